//! Product events, and a session with its runs.

use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, flag, text};
use super::scores::{Comments, with_scores};
use super::views::{RunView, present, raw};
use crate::error::{Error, Result};
use crate::model::{Event, Level, Run, Timestamp};
use crate::store::{Bots, EventFilter, Filter, Sort, history};

/// Each is a column, and must have the given text.
const COLUMNS: &[Param] = &[
    text("name", "The event's name"),
    text("category", "Such as navigation or revenue"),
    text("session_id", "The session's id"),
    text("device_id", "The id of a browser or an installation"),
    text("page", "A path such as /pricing"),
    text("source", "Where the visit came from, such as google"),
    text("medium", "Such as paid, organic, social or referral"),
    text("campaign", "The visit's utm_campaign"),
    text("environment", "Such as production, development or sandbox"),
];
const OTHERS: &[Param] = &[
    text("distinct_id", "A user's id or alias"),
    text("group.<key>", "A group that the user belonged to at the time"),
    text("level", "debug, info, warn or error; several with commas"),
    flag("has_revenue", "Whether it is a sale or a refund"),
    text("bots", "exclude (the default), include or only"),
];
pub const FILTERS: [&[Param]; 2] = [COLUMNS, OTHERS];
const MAX_IN_SESSION: usize = 1000;
/// A run may start so long after the last event that its page sent.
const SESSION_TAIL: i64 = 30 * 60 * Timestamp::SECOND;

#[derive(Serialize, ToSchema)]
#[schema(as = Event)]
pub struct EventView {
    pub event_id: String,
    pub name: String,
    pub category: String,
    pub level: Level,
    pub distinct_id: Option<String>,
    pub device_id: Option<String>,
    pub session_id: Option<String>,
    #[schema(value_type = String)]
    pub time: Timestamp,
    pub page: Option<String>,
    pub source: Option<String>,
    pub medium: Option<String>,
    pub campaign: Option<String>,
    /// The number of the rule that found the source.
    pub source_rule: Option<u8>,
    pub environment: Option<String>,
    pub browser: Option<String>,
    pub os: Option<String>,
    pub device_type: Option<String>,
    pub is_bot: bool,
    pub is_sale: bool,
    /// Below zero for a refund. Null also for a sale whose amount in dollars is not known.
    pub revenue_usd: Option<f64>,
    #[schema(value_type = Object)]
    pub properties: Box<RawValue>,
}

#[derive(Serialize, ToSchema)]
pub struct EventList {
    pub events: Vec<EventView>,
    pub next_cursor: Option<String>,
}

/// Both lists are oldest first.
#[derive(Serialize, ToSchema)]
#[schema(as = Session)]
pub struct SessionView {
    pub session_id: String,
    pub events: Vec<EventView>,
    /// Those that name the session as their conversation or in `metadata.session_id`, and its user's at the time.
    pub runs: Vec<RunView>,
    /// Whether earlier events or runs are left out. Each list has up to 1,000.
    pub is_cut: bool,
}

impl From<Event> for EventView {
    fn from(event: Event) -> Self {
        Self {
            distinct_id: present(&event.distinct_id),
            device_id: present(&event.device_id),
            session_id: present(&event.session_id),
            page: present(&event.page),
            source: present(&event.touch.source),
            medium: present(&event.touch.medium),
            campaign: present(&event.touch.campaign),
            source_rule: Some(event.touch.rule).filter(|rule| *rule > 0),
            environment: present(&event.environment),
            browser: present(&event.client.browser),
            os: present(&event.client.os),
            device_type: present(&event.client.device_type),
            is_bot: event.client.is_bot,
            is_sale: event.is_sale,
            revenue_usd: event.revenue_usd,
            properties: raw(&event.properties, "{}"),
            event_id: event.event_id,
            name: event.name,
            category: event.category,
            level: event.level,
            time: event.time,
        }
    }
}

pub async fn list(Reader { store, params, .. }: &Reader) -> Result<EventList> {
    let (from, to) = params.window()?;
    let levels = |text: &str| text.split(',').map(|word| Level::named(word.trim())).collect();
    let bots = [("exclude", Bots::Exclude), ("include", Bots::Include), ("only", Bots::Only)];
    let filter = EventFilter {
        from,
        to,
        equal: COLUMNS.iter().filter_map(|column| Some((column.name, params.owned(column.name)?))).collect(),
        levels: params.read("level", "debug, info, warn or error", levels)?.unwrap_or_default(),
        is_sale: params.flag("has_revenue")?,
        bots: params.one_of("bots", &bots)?.unwrap_or_default(),
        group: params.group()?,
        user_ids: params.user_ids(store).await?,
    };
    let page = store.events(&filter, params.after()?.as_ref(), params.number("limit", 50, 1000)?).await?;
    let events = page.items.into_iter().map(EventView::from).collect();
    Ok(EventList { next_cursor: params.cursor(page.next.as_ref()), events })
}

pub async fn session(Reader { store, .. }: &Reader, session_id: String) -> Result<SessionView> {
    let equal = vec![("session_id", session_id.clone())];
    let filter = EventFilter { equal, bots: Bots::Include, ..EventFilter::default() };
    let events = store.events(&filter, None, MAX_IN_SESSION).await?;
    let (Some(last), Some(first)) = (events.items.first(), events.items.last()) else {
        return Err(Error::NotFound("there is no such session".into()));
    };
    let during = Filter { from: Some(first.time), to: Some(last.time.plus(SESSION_TAIL)), ..Filter::default() };
    // A run that names the session is its own, whatever two clocks say.
    let near = Filter {
        from: Some(first.time.plus(-Timestamp::DAY)),
        to: Some(last.time.plus(Timestamp::DAY)),
        ..Filter::default()
    };
    let mut filters = vec![
        Filter { conversation_id: Some(session_id.clone()), ..near.clone() },
        Filter { metadata: vec![("session_id".to_owned(), session_id.clone())], ..near },
    ];
    if let Some(user) = events.items.iter().rev().map(|event| &event.distinct_id).find(|user| !user.is_empty()) {
        filters.push(Filter { user_ids: Some(history::ids(store, user).await?), is_ai: Some(true), ..during });
    }
    let pages = filters.iter().map(|filter| store.runs(filter, Sort::default(), None, MAX_IN_SESSION));
    let pages = futures_util::future::try_join_all(pages).await?;
    let is_cut = events.next.is_some() || pages.iter().any(|page| page.next.is_some());
    let mut runs: Vec<Run> = pages.into_iter().flat_map(|page| page.items).collect();
    runs.sort_by(|one, other| (one.started_at, &one.run_id).cmp(&(other.started_at, &other.run_id)));
    runs.dedup_by(|one, other| one.run_id == other.run_id);
    let events = events.items.into_iter().rev().map(EventView::from).collect();
    Ok(SessionView { session_id, events, runs: with_scores(store, &runs, Comments::Previews).await?, is_cut })
}
