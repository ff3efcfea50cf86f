//! Reading a site's rows for an export, a page at a time and in the order of their tables.
//!
//! `GLOBAL` is spelt out, since ClickHouse 26.7 fails to add it by itself to a subquery that stands twice.

use super::age;
use super::profiles::user_ids;
use super::records::{ROWS_PER_PAGE, RecordKey};
use super::scope::Query;
use super::select::Select;
use crate::model::{Event, Timestamp, id_hash};
use crate::store::client::codec::{Column, columns};
use crate::store::write::rows::EVENT;
use crate::store::{Filter, Result, SiteStore, Table};

const CHANGE: &str = "cityHash64(group_key, id, change_id)";

pub struct ExportScope {
    filter: Filter,
    /// Unless it takes everybody's: the hashes of all ids of the users whose profiles and events it takes.
    users: Option<Vec<u64>>,
}

#[derive(Clone)]
pub struct ExportedChange {
    id_hash: u64,
    change: u64,
    pub group_key: String,
    pub id: String,
    pub change_id: String,
    pub received_at: Timestamp,
    pub operation: String,
}
columns!(EXPORTED_CHANGE: ExportedChange { id_hash, change, group_key, id, change_id, received_at, operation });

fn within(column: &str, filter: &Filter, query: &mut Query<'_>) -> String {
    let (from, to) = (filter.from.unwrap_or_default(), filter.to.unwrap_or(Timestamp(Timestamp::MAX.0 + 1)));
    format!("{column} >= {} AND {column} < {}", query.time(from), query.time(to))
}

impl ExportScope {
    /// Runs, runless spans and events in the filter's range, if it has one, and all profiles.
    pub fn range(filter: Filter) -> Self {
        Self { filter, users: None }
    }

    /// The runs and runless spans that match, and the profiles and events of their users. The users are read apart,
    /// since as a subquery they would repeat the filter a dozen times, and planning that takes seconds.
    pub async fn matching(filter: Filter, store: &SiteStore) -> Result<Self> {
        let mut query = store.query();
        let named = [filter.runs(&mut query), filter.spans(Some(""), &mut query)]
            .map(|rows| format!("SELECT DISTINCT xxh3(distinct_id) FROM {}", rows.and("distinct_id != ''")));
        let mut users: Vec<u64> = query.decode(&named.join(" UNION ALL ")).await?;
        users.extend(filter.user_ids.iter().flatten().map(|id| id_hash(id)));

        let mut query = store.query();
        let named = query.hashes(users.iter().copied());
        let persons = user_ids(&query).and(format!("xxh3(id) IN {named}")).subquery("person");
        let ids = user_ids(&query).and(format!("person GLOBAL IN {persons}"));
        users.extend(query.decode::<u64>(&format!("SELECT xxh3(id) FROM {ids}")).await?);
        users.sort_unstable();
        users.dedup();
        Ok(Self { filter, users: Some(users) })
    }

    /// An import finds the shared calls again, among the runs that it has.
    fn records(&self, query: &mut Query<'_>) -> Select {
        let records = query.select(Table::Spans).and("part != 'shared_call'");
        let runless = match self {
            Self { filter: Filter { from: None, to: None, .. }, users: None } => return records,
            Self { filter, users: None } => within("started_at", filter, query),
            Self { filter, users: Some(_) } => {
                format!("part = 'span' AND span_id GLOBAL IN {}", filter.spans(Some(""), query).subquery("span_id"))
            }
        };
        let conversations = self.filter.runs(query).subquery("conversation_id");
        let runless = format!("({runless} OR part = 'feedback' AND conversation_id GLOBAL IN {conversations})");
        let runs = self.filter.runs(query).subquery("run_hash");
        records.and(format!("run_hash GLOBAL IN {runs} OR run_id = '' AND {runless}"))
    }

    /// With the hidden ones that say who holds a device.
    fn events(&self, kept_since: Timestamp, query: &mut Query<'_>) -> Select {
        query
            .select_raw(Table::Events)
            .deduplicated()
            .and(format!("NOT superseded AND NOT {}", age::is_before(Table::Events, kept_since)))
            .and(format!("is_handover OR {}", within("time", &self.filter, query)))
            .and_all(self.user_list(query).map(|users| format!("xxh3(distinct_id) IN {users}")))
    }

    fn changes(&self, query: &mut Query<'_>) -> Select {
        let rows = query.select(Table::Changes);
        let Some(users) = self.user_list(query) else { return rows };
        // A shared device's other sign-ins are somebody else's.
        rows.and(format!("group_key = '' AND id_hash IN {users}"))
            .and(format!("linked_hash = 0 OR linked_hash IN {users}"))
    }

    fn user_list(&self, query: &mut Query<'_>) -> Option<String> {
        self.users.as_ref().map(|users| query.hashes(users.iter().copied()))
    }
}

/// An event's place in its table.
#[derive(Clone)]
pub struct EventKey {
    period: i32,
    name_hash: u64,
    time: Timestamp,
    id_hash: u64,
}
columns!(EVENT_KEY: EventKey { period, name_hash, time, id_hash });

pub type ExportedEvent = (Event, Timestamp, EventKey);

/// Each page follows the last item of the one before, and the last page is empty.
impl SiteStore {
    pub async fn count_to_export(&self, scope: &ExportScope) -> Result<u64> {
        let mut query = self.query();
        let tables = [scope.records(&mut query), scope.events(self.kept_since, &mut query), scope.changes(&mut query)];
        let counts = tables.map(|rows| format!("SELECT count() FROM {rows}"));
        Ok(query.decode::<u64>(&counts.join(" UNION ALL ")).await?.into_iter().sum())
    }

    pub async fn keys_to_export(&self, scope: &ExportScope, after: Option<&RecordKey>) -> Result<Vec<RecordKey>> {
        let mut query = self.query();
        let rows = scope.records(&mut query);
        query.record_keys(rows, after).await
    }

    /// With the times of their receipt, in the order of their table.
    pub async fn events_to_export(&self, scope: &ExportScope, after: Option<&EventKey>) -> Result<Vec<ExportedEvent>> {
        let read = |store: Self, limit| async move {
            let mut query = store.query();
            let is_after = after.map(|EventKey { period, name_hash, time, id_hash }| {
                format!(
                    "period >= {period} AND ({EVENT_KEY}) > ({period}, {name_hash}, {}, {id_hash})",
                    query.time(*time)
                )
            });
            let rows = scope.events(store.kept_since, &mut query).and_all(is_after);
            let sql =
                format!("SELECT {EVENT}, received_at, {EVENT_KEY} FROM {rows} ORDER BY {EVENT_KEY} LIMIT {limit}");
            query.decode(&sql).await
        };
        self.fitting(ROWS_PER_PAGE, read).await
    }

    pub async fn changes_to_export(
        &self,
        scope: &ExportScope,
        after: Option<&ExportedChange>,
    ) -> Result<Vec<ExportedChange>> {
        let read = |store: Self, limit| async move {
            let mut query = store.query();
            let mut rows = scope.changes(&mut query);
            if let Some(ExportedChange { id_hash, change, .. }) = after {
                rows = rows.and(format!("id_hash >= {id_hash} AND (id_hash, {CHANGE}) > ({id_hash}, {change})"));
            }
            let sql = format!(
                "WITH {CHANGE} AS change SELECT {EXPORTED_CHANGE} FROM {rows} ORDER BY id_hash, change LIMIT {limit}"
            );
            query.decode(&sql).await
        };
        self.fitting(ROWS_PER_PAGE, read).await
    }
}
