//! Listing and adding up product events.

use serde::Deserialize;

use super::columns::{is_user, nanos};
use super::page::page_sql;
use super::profiles::in_group;
use super::scope::Query;
use super::select::Select;
use crate::model::{Event, Level, Timestamp, id_hash};
use crate::pipe::Range;
use crate::store::write::rows::EVENT;
use crate::store::{Page, Position, Result, SiteStore, StoreError, Table};

/// As in the definition of `product_events`.
const PERIOD: i64 = 28 * Timestamp::DAY;
/// What an event adds to a total. A test purchase adds nothing.
pub(super) const REVENUE: &str = "if(environment = 'sandbox', 0, ifNull(revenue_usd, 0))";
pub(super) const IS_UNPRICED_SALE: &str = "toUInt8(is_sale AND revenue_usd IS NULL AND environment != 'sandbox')";

#[derive(Clone, Debug, Default)]
pub struct EventFilter {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    /// Columns, and the text that each must have.
    pub equal: Vec<(&'static str, String)>,
    /// With none, any.
    pub levels: Vec<Level>,
    pub is_sale: Option<bool>,
    pub bots: Bots,
    pub user_ids: Option<Vec<String>>,
    pub group: Option<(String, String)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Bots {
    #[default]
    Exclude,
    Include,
    Only,
}

#[derive(Debug, Deserialize)]
pub struct EventTotals {
    pub events: u64,
    pub revenue: f64,
    pub unpriced_sales: u64,
    #[serde(deserialize_with = "nanos")]
    pub first_at: Timestamp,
}

/// An event, and when it reached us.
pub type Received = (Event, Timestamp);

/// Conditions that also spare the rest of the table.
pub(super) fn is_in(Range { from, to }: Range, query: &mut Query<'_>) -> Vec<String> {
    let mut bound = |time: Option<Timestamp>, of_period, of_time| {
        Some(format!("period {of_period} {} AND time {of_time} {}", time?.0.max(0) / PERIOD, query.time(time?)))
    };
    [bound(from, ">=", ">="), bound(to, "<=", "<")].into_iter().flatten().collect()
}

/// It spares the rest of the table, and may let other names through.
pub(super) fn may_be_named<'n>(names: impl IntoIterator<Item = &'n str>, query: &mut Query<'_>) -> String {
    format!("name_hash IN {}", query.hashes(names.into_iter().map(id_hash)))
}

impl EventFilter {
    fn rows(&self, query: &mut Query<'_>) -> Select {
        let mut conditions = is_in(Range { from: self.from, to: self.to }, query);
        let name = self.equal.iter().find(|(column, _)| *column == "name");
        conditions.extend(name.map(|(_, name)| may_be_named([name.as_str()], query)));
        conditions.extend(self.equal.iter().map(|(column, text)| query.equals(column, text)));
        let levels = Vec::from_iter(self.levels.iter().map(|level| format!("'{}'", level.as_str())));
        conditions.extend((!levels.is_empty()).then(|| format!("level IN ({})", levels.join(", "))));
        conditions.extend(self.is_sale.map(|wanted| format!("is_sale = {wanted}")));
        conditions.extend((self.bots != Bots::Include).then(|| format!("is_bot = {}", self.bots == Bots::Only)));
        conditions.extend(self.user_ids.as_deref().map(|ids| is_user(ids, query)));
        conditions.extend(self.group.as_ref().map(|(key, id)| in_group("time", key, id, query)));
        query.select(Table::Events).and_all(conditions)
    }
}

impl SiteStore {
    /// Newest first.
    pub async fn events(&self, filter: &EventFilter, after: Option<&Position>, limit: usize) -> Result<Page<Event>> {
        let to = after.map(|after| Timestamp(after.value.saturating_add(1))).into_iter().chain(filter.to).min();
        let older = EventFilter { to, ..filter.clone() };
        // `FINAL` reads all that the key allows before it sorts, and the latest rows mostly fill the page.
        if let Some(start) = self.time_of_event(&older, 4 * (limit + 1)).await? {
            let recent = EventFilter { from: older.from.max(Some(start)), ..older.clone() };
            let page = self.page_of_events(&recent, after, limit).await?;
            if page.next.is_some() {
                return Ok(page);
            }
        }
        self.page_of_events(&older, after, limit).await
    }

    /// The time of the row so many rows back in the filter's range, if there are as many.
    async fn time_of_event(
        &self,
        &EventFilter { from, to, .. }: &EventFilter,
        rows: usize,
    ) -> Result<Option<Timestamp>> {
        let mut query = self.query();
        let events = query.select_raw(Table::Events).and_all(is_in(Range { from, to }, &mut query));
        let sql = format!("SELECT time FROM {events} ORDER BY period DESC, time DESC LIMIT 1 OFFSET {rows}");
        Ok(query.decode(&sql).await?.pop())
    }

    async fn page_of_events(
        &self,
        filter: &EventFilter,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<Event>> {
        let read = |store: Self, limit| async move {
            let mut query = store.query();
            let (is_after, order) =
                page_sql(["toUnixTimestamp64Nano(time)", "event_id"], false, after, limit, &mut query);
            let rows = filter.rows(&mut query).and(is_after);
            let events = query.decode(&format!("SELECT {EVENT} FROM {rows} {order}")).await?;
            Ok(Page::new(events, limit, |last: &Event| Position { value: last.time.0, id: last.event_id.clone() }))
        };
        self.fitting(limit, read).await
    }

    /// The last to arrive first.
    pub async fn latest_events(&self, limit: usize) -> Result<Vec<Received>> {
        let read = |store: Self, limit| async move {
            let query = store.query();
            let rows = query.select(Table::Events);
            let sql =
                format!("SELECT {EVENT}, received_at FROM {rows} ORDER BY received_at DESC, time DESC LIMIT {limit}");
            query.decode(&sql).await
        };
        self.fitting(limit, read).await
    }

    pub async fn event_totals(&self, filter: &EventFilter) -> Result<EventTotals> {
        let mut query = self.query();
        let sql = format!(
            "SELECT count() AS events, round(sum({REVENUE}), 10) AS revenue, sum({IS_UNPRICED_SALE}) AS unpriced_sales,
                 toUnixTimestamp64Nano(min(time)) AS first_at
             FROM {}",
            filter.rows(&mut query)
        );
        query.fetch(&sql).await?.pop().ok_or_else(StoreError::misfit)
    }
}
