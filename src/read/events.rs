//! Product events, and a session with its runs.

use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::filters::one_group;
use super::params::{
    ByKey, FLAG, Moment, Paging, Parameters, Params, Parser, TEXT, Window, count, next_cursor, one_of, parameters,
};
use super::scores::{Comments, with_scores};
use super::views::{RunView, present, raw};
use super::{Question, Reader};
use crate::error::{Error, Result};
use crate::model::{Event, Level, Run, Timestamp};
use crate::pipe::Range;
use crate::store::{Bots, EventFilter, EventTotals, Filter, Sort, history};

const BOTS: [(&str, Bots); 3] = [("exclude", Bots::Exclude), ("include", Bots::Include), ("only", Bots::Only)];
const MAX_IN_SESSION: usize = 1000;
/// A run may start so long after the last event that its page sent.
const SESSION_TAIL: i64 = 30 * 60 * Timestamp::SECOND;

parameters! {
    pub struct EventFilters {
        /// The event's name
        name: Option<String> = TEXT,
        /// Such as navigation or revenue
        category: Option<String> = TEXT,
        /// The session's id
        session_id: Option<String> = TEXT,
        /// The id of a browser or an installation
        device_id: Option<String> = TEXT,
        /// A path such as /pricing
        page: Option<String> = TEXT,
        /// Where the visit came from, such as google
        source: Option<String> = TEXT,
        /// Such as paid, organic, social or referral
        medium: Option<String> = TEXT,
        /// The visit's utm_campaign
        campaign: Option<String> = TEXT,
        /// Such as production, development or sandbox
        environment: Option<String> = TEXT,
        /// A user's id or alias
        distinct_id: Option<String> = TEXT,
        /// A group that the user belonged to at the time
        group: ByKey<String> = TEXT,
        /// debug, info, warn or error; several with commas
        level: Option<Vec<Level>> = Parser::text("debug, info, warn or error", levels),
        /// Whether it is a sale or a refund
        has_revenue: Option<bool> = FLAG,
        /// What to do with the events of bots
        bots: Bots = one_of!(BOTS).or("exclude"),
    }

    /// Product events, newest first
    pub struct ListEvents {
        #[flatten] window: Window,
        #[flatten] paging: Paging,
        #[flatten] filters: EventFilters,
        /// Events in a page
        limit: usize = count::<1000>().or("50"),
    }

    /// A session's events and runs
    pub struct GetSession {
        /// The session's id
        session_id: String = TEXT,
    }
}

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
    /// Those left out included.
    pub event_count: u64,
    #[schema(value_type = String)]
    pub started_at: Timestamp,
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

fn levels(text: &str) -> Option<Vec<Level>> {
    text.split(',').map(|word| Level::named(word.trim())).collect()
}

impl ListEvents {
    /// The latest in a range, with no filter yet.
    pub(super) fn latest(Range { from, to }: Range, limit: usize) -> Result<Self> {
        let mut list = Self { limit, ..Self::from_params(&Params::default())? };
        (list.window.from, list.window.to) = (from.map(Moment::At), to.map(Moment::At));
        Ok(list)
    }
}

impl Question for ListEvents {
    type Answer = EventList;

    async fn answer(self, reader: &Reader) -> Result<EventList> {
        let (Range { from, to }, filters) = (self.window.range()?, self.filters);
        let columns = [
            ("name", filters.name),
            ("category", filters.category),
            ("session_id", filters.session_id),
            ("device_id", filters.device_id),
            ("page", filters.page),
            ("source", filters.source),
            ("medium", filters.medium),
            ("campaign", filters.campaign),
            ("environment", filters.environment),
        ];
        let filter = EventFilter {
            from,
            to,
            equal: columns.into_iter().filter_map(|(column, wanted)| Some((column, wanted?))).collect(),
            levels: filters.level.unwrap_or_default(),
            is_sale: filters.has_revenue,
            bots: filters.bots,
            group: one_group(filters.group)?,
            user_ids: reader.user_ids(filters.distinct_id).await?,
        };
        let page = reader.store.events(&filter, self.paging.cursor.as_ref(), self.limit).await?;
        let events = page.items.into_iter().map(EventView::from).collect();
        Ok(EventList { events, next_cursor: next_cursor(page.next) })
    }
}

impl Question for GetSession {
    type Answer = SessionView;

    async fn answer(self, Reader { store, .. }: &Reader) -> Result<SessionView> {
        let session_id = self.session_id;
        let equal = vec![("session_id", session_id.clone())];
        let filter = EventFilter { equal, bots: Bots::Include, ..EventFilter::default() };
        let (events, EventTotals { events: event_count, first_at: started_at, .. }) =
            tokio::try_join!(store.events(&filter, None, MAX_IN_SESSION), store.event_totals(&filter))?;
        let Some(last) = events.items.first() else {
            return Err(Error::NotFound("there is no such session".into()));
        };
        let during = Filter { from: Some(started_at), to: Some(last.time.plus(SESSION_TAIL)), ..Filter::default() };
        // A run that names the session is its own, whatever two clocks say.
        let near = Filter {
            from: Some(started_at.plus(-Timestamp::DAY)),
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
        let runs = with_scores(store, &runs, Comments::Previews).await?;
        Ok(SessionView { session_id, events, runs, is_cut, event_count, started_at })
    }
}
