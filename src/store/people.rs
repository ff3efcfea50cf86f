//! Reading and writing people, groups and product events.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::codec::{Column, write_text};
use super::filter::{in_group, is_user, page_sql};
use super::rows::EVENT;
use super::runs::nanos;
use super::scope::Query;
use super::{Page, Position, Result, SiteStore};
use crate::model::{Change, Event, Operation, Profile, Subject, Timestamp, id_hash};

/// With `join_people`: the id that the row's user resolves to.
pub(super) const PERSON: &str = "if(p.person = '', r.distinct_id, p.person)";
/// Rounds of following sign-ins outward from an id.
const MAX_CHAIN: usize = 64;
/// An id's later sign-ins never link it. A shared device may have thousands, which are not worth following.
const SIGN_INS_FOLLOWED: usize = 4;

/// Joins the rows `r` to their users' profiles `p`.
pub(super) fn join_people(query: &mut Query<'_>) -> String {
    let profiles = query.rows_of("profiles");
    format!(
        "LEFT JOIN (SELECT id, person, hidden, properties, memberships FROM {profiles} AND group_key = '') AS p ON p.id = r.distinct_id"
    )
}

/// With `join_people`: the groups under `key` that the user belonged to at `time`, or `['']`.
pub(super) fn groups_at(time: &str, key: &str, query: &mut Query<'_>) -> String {
    let (key, time) = (query.text(key), format!("toUnixTimestamp64Nano({time})"));
    format!(
        "emptyArrayToSingle(arrayMap(m -> m.group_id, arrayFilter(m -> m.group_key = {key} AND m.since <= {time} AND {time} < m.until, p.memberships)))"
    )
}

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
    /// The changes of the subjects with these hashes, and of every id linked to them.
    pub async fn linked_changes(&self, hashes: &[u64]) -> Result<Vec<Change>> {
        let mut seen: HashSet<u64> = hashes.iter().copied().collect();
        let (mut frontier, mut changes) = (hashes.to_vec(), Vec::new());
        for _ in 0..MAX_CHAIN {
            if frontier.is_empty() {
                break;
            }
            let mut query = self.query();
            let rows = format!("{} AND id_hash IN {}", query.rows_of("changes"), query.hashes(frontier.drain(..)));
            let sql = format!(
                "SELECT group_key, id, change_id, received_at, operation FROM {rows} ORDER BY id_hash, received_at"
            );
            let mut sign_ins = (String::new(), 0);
            for ((group_key, id), change_id, at, operation) in
                query.decode::<((String, String), String, Timestamp, String)>(&sql).await?
            {
                let Ok(operation) = serde_json::from_str(&operation) else { continue };
                let linked = match &operation {
                    Operation::IdentifiedFrom { alias } => Some(alias),
                    Operation::IdentifiedAs { user, .. } => {
                        sign_ins = (id.clone(), if sign_ins.0 == id { sign_ins.1 + 1 } else { 1 });
                        (sign_ins.1 <= SIGN_INS_FOLLOWED).then_some(user)
                    }
                    _ => None,
                };
                frontier.extend(linked.map(|id| id_hash(id)).filter(|hash| seen.insert(*hash)));
                changes.push(Change { subject: Subject { group_key, id }, change_id, at, operation });
            }
        }
        Ok(changes)
    }

    /// ClickHouse's clock. Taken before reading, it versions profiles: a read that starts later knows no less.
    /// All collectors ask one node, since nodes' clocks differ.
    pub async fn clock(&self) -> Result<u64> {
        let query = self.query().on(self.store.view().first_current());
        Ok(query
            .decode("SELECT toUInt64(toUnixTimestamp64Nano(now64(9))) WHERE {site:String} != ''")
            .await?
            .pop()
            .unwrap_or(0))
    }

    pub async fn write_profiles(&self, profiles: &[Profile], version: u64) -> Result<()> {
        let mut out = Vec::new();
        for profile in profiles {
            let properties = serde_json::to_string(&profile.properties).unwrap_or_default();
            let memberships: Vec<_> = profile
                .memberships
                .iter()
                .map(|m| (m.group_key.clone(), m.group_id.clone(), m.since, m.until))
                .collect();
            for id in profile.ids() {
                for text in [self.site.as_str(), &profile.subject.group_key, &id, &profile.subject.id, &properties] {
                    write_text(text, &mut out);
                }
                (version, profile.hidden, profile.updated_at).write(&mut out);
                memberships.write(&mut out);
            }
        }
        let columns = "site_id, group_key, id, person, properties, version, hidden, updated_at, memberships";
        self.store.insert("profiles", columns, out).await
    }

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
        let (activity, people) = (activity(&mut query), join_people(&mut query));
        let mut wanted = "NOT p.hidden".to_owned();
        if let Some(Subject { group_key, id }) = group {
            let (key, id, lasting) = (query.text(group_key), query.text(id), Timestamp::MAX.0);
            wanted += &format!(
                " AND arrayExists(m -> m.group_key = {key} AND m.group_id = {id} AND m.until = {lasting}, p.memberships)"
            );
        }
        let found = search.map_or("true".to_owned(), |search| {
            format!(
                "max(positionCaseInsensitiveUTF8(concat(r.distinct_id, ' ', p.properties), {})) > 0",
                query.text(search)
            )
        });
        let page = page_sql(["last_active_at", "user"], false, after, limit, &mut query);
        let sql = format!(
            "SELECT user AS distinct_id, runs, events, cost_usd, unpriced_calls, last_active_at FROM ( \
                 SELECT {PERSON} AS user, {ACTIVITY_TOTALS} FROM {activity} AS r {people} WHERE {wanted} GROUP BY user HAVING {found} {page})"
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
        let (activity, people, profiles) = (activity(&mut query), join_people(&mut query), query.rows_of("profiles"));
        let wanted = group_key.map_or("true".to_owned(), |key| format!("r.group_key = {}", query.text(key)));
        let page =
            page_sql(["last_active_at", "concat(r.group_key, ' ', r.group_id)"], false, after, limit, &mut query);
        let sql = format!(
            "SELECT r.group_key AS group_key, r.group_id AS group_id, uniqExactIf(r.member, r.member != '') AS members, {ACTIVITY_TOTALS} FROM ( \
                 SELECT m.group_key AS group_key, m.group_id AS group_id, '' AS member, r.is_run AS is_run, r.is_event AS is_event, r.cost AS cost, r.unpriced AS unpriced, r.at AS at \
                 FROM {activity} AS r {people} ARRAY JOIN p.memberships AS m WHERE m.since <= r.at AND r.at < m.until \
                 UNION ALL SELECT m.group_key, m.group_id, if(m.until = {lasting}, person, ''), 0, 0, 0, 0, m.since \
                 FROM (SELECT person, memberships FROM {profiles}) ARRAY JOIN memberships AS m \
                 UNION ALL SELECT toString(group_key), id, '', 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at) FROM {profiles} AND group_key != '' AND NOT hidden \
             ) AS r WHERE {wanted} GROUP BY r.group_key, r.group_id HAVING true {page}",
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
    let [runs, events, spans, profiles] = ["runs", "events", "spans", "profiles"].map(|table| query.rows_of(table));
    format!(
        "(SELECT distinct_id, 1 AS is_run, 0 AS is_event, ifNull(cost_usd, 0) AS cost, unpriced_calls AS unpriced, toUnixTimestamp64Nano(started_at) AS at FROM {runs} AND distinct_id != '' \
          UNION ALL SELECT distinct_id, 0, 1, 0, 0, toUnixTimestamp64Nano(time) FROM {events} AND distinct_id != '' \
          UNION ALL SELECT distinct_id, 0, 0, 0, 0, toUnixTimestamp64Nano(started_at) FROM {spans} AND run_hash = {runless} AND distinct_id != '' \
          UNION ALL SELECT id, 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at) FROM {profiles} AND group_key = '')",
        runless = id_hash(""),
    )
}
