//! Listing people, groups and product events.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filter::{is_user, page_sql};
use super::profiles::{PERSON, People, in_group, persons, stays};
use super::rows::EVENT;
use super::runless::IS_UNPRICED;
use super::runs::nanos;
use super::scope::Query;
use super::{Page, Position, Result, SiteStore};
use crate::model::{Event, Subject, Timestamp, id_hash};

#[derive(Debug, Default)]
pub struct EventFilter {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub name: Option<String>,
    pub user_ids: Option<Vec<String>>,
    pub group: Option<(String, String)>,
}

impl EventFilter {
    fn rows(&self, query: &mut Query<'_>) -> String {
        let mut conditions = vec![query.rows_of("events")];
        conditions.extend(self.from.map(|from| format!("time >= {}", query.time(from))));
        conditions.extend(self.to.map(|to| format!("time < {}", query.time(to))));
        conditions.extend(self.name.as_ref().map(|name| format!("name = {}", query.text(name))));
        conditions.extend(self.user_ids.as_deref().map(|ids| is_user(ids, query)));
        conditions.extend(self.group.as_ref().map(|(key, id)| in_group("time", key, id, query)));
        conditions.join(" AND ")
    }
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct UserActivity {
    pub distinct_id: String,
    pub runs: u64,
    pub events: u64,
    /// Of the calls that have a price.
    pub cost_usd: f64,
    pub unpriced_calls: u64,
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub last_active_at: Timestamp,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct GroupActivity {
    pub group_key: String,
    pub group_id: String,
    /// Those who belong to it now.
    pub members: u64,
    pub runs: u64,
    pub events: u64,
    /// Of the calls that have a price.
    pub cost_usd: f64,
    pub unpriced_calls: u64,
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub last_active_at: Timestamp,
}

impl SiteStore {
    /// Newest first.
    pub async fn events(&self, filter: &EventFilter, after: Option<&Position>, limit: usize) -> Result<Page<Event>> {
        let read = |store: Self, limit| async move {
            let mut query = store.query();
            let rows = filter.rows(&mut query);
            let page = page_sql(["toUnixTimestamp64Nano(time)", "event_id"], false, after, limit, &mut query);
            let events = query.decode(&format!("SELECT {EVENT} FROM {rows} {page}")).await?;
            Ok(Page::new(events, limit, |last: &Event| Position { value: last.time.0, id: last.event_id.clone() }))
        };
        self.fitting(limit, read).await
    }

    pub async fn count_events(&self, filter: &EventFilter) -> Result<u64> {
        let mut query = self.query();
        let rows = filter.rows(&mut query);
        Ok(query.decode(&format!("SELECT count() FROM {rows}")).await?.pop().unwrap_or(0))
    }

    /// Users by last activity. `search` looks in their ids and properties.
    pub async fn users(
        &self,
        search: Option<&str>,
        group: Option<&Subject>,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<UserActivity>> {
        let mut query = self.query();
        let (activity, people) = (activity(&mut query), People::default().join(&mut query));
        let persons = persons(&mut query);
        let mut wanted = "NOT p.hidden".to_owned();
        if let Some(Subject { group_key, id }) = group {
            let (key, id, lasting) = (query.text(group_key), query.text(id), Timestamp::MAX.0);
            wanted += &format!(
                " AND p.person IN (
                    SELECT id
                    FROM {persons}
                    AND arrayExists(m -> m.group_key = {key} AND m.group_id = {id} AND m.until = {lasting}, memberships)
                )"
            );
        }
        let found = search.map_or("true".to_owned(), |search| {
            let search = query.text(search);
            format!(
                "(max(positionCaseInsensitiveUTF8(r.distinct_id, {search})) > 0
                  OR user IN (SELECT id FROM {persons} AND positionCaseInsensitiveUTF8(properties, {search}) > 0))"
            )
        });
        let page = page_sql(["last_active_at", "user"], false, after, limit, &mut query);
        let sql = format!(
            "SELECT user AS distinct_id, runs, events, cost_usd, unpriced_calls, last_active_at
             FROM (
                 SELECT {PERSON} AS user, {ACTIVITY_TOTALS}
                 FROM {activity} AS r {people}
                 WHERE {wanted}
                 GROUP BY user
                 HAVING {found} {page}
             )"
        );
        let position = |last: &UserActivity| Position { value: last.last_active_at.0, id: last.distinct_id.clone() };
        Ok(Page::new(query.fetch(&sql).await?, limit, position))
    }

    /// Groups by last activity. A run or event counts for the groups that its user belonged to at the time.
    pub async fn groups(
        &self,
        group_key: Option<&str>,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<GroupActivity>> {
        let mut query = self.query();
        let (activity, people) = (activity(&mut query), People::default().join(&mut query));
        let profiles = query.rows_of("profiles");
        let stays = stays(&mut query);
        let wanted = group_key.map_or("true".to_owned(), |key| format!("r.group_key = {}", query.text(key)));
        let page =
            page_sql(["last_active_at", "concat(r.group_key, ' ', r.group_id)"], false, after, limit, &mut query);
        let sql = format!(
            "SELECT
                 r.group_key AS group_key,
                 r.group_id AS group_id,
                 uniqExactIf(r.member, r.member != '') AS members,
                 {ACTIVITY_TOTALS}
             FROM (
                 SELECT s.key AS group_key, s.id AS group_id, '' AS member, r.is_run AS is_run, r.is_event AS is_event,
                     r.cost AS cost, r.unpriced AS unpriced, r.at AS at
                 FROM {activity} AS r {people}
                 JOIN {stays} AS s ON s.person = p.person
                 WHERE s.since <= r.at AND r.at < s.until
                 UNION ALL
                 SELECT key, id, if(until = {lasting}, person, ''), 0, 0, 0, 0, if(since < until, since, 0)
                 FROM {stays}
                 UNION ALL
                 SELECT toString(group_key), id, '', 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at)
                 FROM {profiles} AND group_key != '' AND NOT hidden
             ) AS r
             WHERE {wanted}
             GROUP BY r.group_key, r.group_id
             HAVING true {page}",
            lasting = Timestamp::MAX.0,
        );
        let position = |last: &GroupActivity| Position {
            value: last.last_active_at.0,
            id: format!("{} {}", last.group_key, last.group_id),
        };
        Ok(Page::new(query.fetch(&sql).await?, limit, position))
    }
}

const ACTIVITY_TOTALS: &str = "sum(r.is_run) AS runs, sum(r.is_event) AS events, sum(r.cost) AS cost_usd, \
     sum(r.unpriced) AS unpriced_calls, max(r.at) AS last_active_at";

/// One row for each run, runless span, event and profile that has a user.
fn activity(query: &mut Query<'_>) -> String {
    let [runs, events, profiles] = ["runs", "events", "profiles"].map(|table| query.rows_of(table));
    let runless = query.records_of([id_hash("")]);
    format!(
        "(SELECT distinct_id, 1 AS is_run, 0 AS is_event, ifNull(cost_usd, 0) AS cost, unpriced_calls AS unpriced,
             toUnixTimestamp64Nano(started_at) AS at
         FROM {runs} AND distinct_id != ''
         UNION ALL
         SELECT distinct_id, 0, 1, 0, 0, toUnixTimestamp64Nano(time)
         FROM {events} AND distinct_id != ''
         UNION ALL
         SELECT distinct_id, 0, 0, ifNull(cost_usd, 0), {IS_UNPRICED}, toUnixTimestamp64Nano(started_at)
         FROM {runless} AND distinct_id != ''
         UNION ALL
         SELECT id, 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at)
         FROM {profiles} AND group_key = '')"
    )
}
