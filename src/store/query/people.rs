//! Listing people and groups, with what they did, cost and paid.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::columns::nanos;
use super::events::{IS_UNPRICED_SALE, REVENUE};
use super::page::page_sql;
use super::profiles::{PERSON, People, persons, stays, user_ids};
use super::runless::IS_UNPRICED;
use super::scope::Query;
use crate::model::{Subject, Timestamp, id_hash};
use crate::store::{Page, Position, Result, SiteStore, Table};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Balance {
    /// Of the calls that have a price.
    pub cost_usd: f64,
    pub unpriced_calls: u64,
    /// Of the sales whose amount in dollars is known, less refunds.
    pub revenue_usd: f64,
    pub unpriced_sales: u64,
    /// Revenue less cost. Null where nothing is known of one of them.
    pub margin_usd: Option<f64>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct UserActivity {
    pub distinct_id: String,
    pub runs: u64,
    pub events: u64,
    #[serde(flatten)]
    pub balance: Balance,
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
    #[serde(flatten)]
    pub balance: Balance,
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub last_active_at: Timestamp,
}

impl SiteStore {
    /// Users by last activity. `search` looks in their ids and properties.
    pub async fn users(
        &self,
        search: Option<&str>,
        group: Option<&Subject>,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<UserActivity>> {
        let mut query = self.query();
        let (activity, people) = (contributions(&mut query), People::default().join(&query));
        let totals = totals_among("true");

        let mut wanted = "NOT p.hidden".to_owned();
        if let Some(Subject { group_key, id }) = group {
            let (key, id, lasting) = (query.text(group_key), query.text(id), Timestamp::MAX.0);
            let is_member = format!(
                "arrayExists(m -> m.group_key = {key} AND m.group_id = {id} AND m.until = {lasting}, memberships)"
            );
            wanted += &format!(" AND p.person IN {}", persons(&query).and(is_member).subquery("id"));
        }
        let found = search.map_or("true".to_owned(), |search| {
            let search = query.text(search);
            let by_property = persons(&query).and(format!("positionCaseInsensitiveUTF8(properties, {search}) > 0"));
            format!(
                "max(positionCaseInsensitiveUTF8(r.distinct_id, {search})) > 0 OR user IN {}",
                by_property.subquery("id")
            )
        });
        let (is_after, order) = page_sql(["last_active_at", "user"], false, after, limit, &mut query);
        let sql = format!(
            "SELECT user AS distinct_id, * EXCEPT user
             FROM (
                 SELECT {PERSON} AS user, {totals}
                 FROM {activity} AS r {people}
                 WHERE {wanted}
                 GROUP BY user
                 HAVING ({found}) AND {is_after}
                 {order}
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
        let (activity, people) = (contributions(&mut query), People::default().join(&query));
        let totals = totals_among("true");
        let groups = query.select(Table::Profiles).and("group_key != '' AND NOT hidden");
        let stays = stays(&query);
        let wanted = query.equals_given("r.group_key", group_key);
        let (is_after, order) =
            page_sql(["last_active_at", "concat(r.group_key, ' ', r.group_id)"], false, after, limit, &mut query);
        let sql = format!(
            "SELECT
                 r.group_key AS group_key,
                 r.group_id AS group_id,
                 uniqExactIf(r.member, r.member != '') AS members,
                 {totals}
             FROM (
                 SELECT s.key AS group_key, s.id AS group_id, '' AS member, r.is_run AS is_run, r.is_event AS is_event,
                     r.cost AS cost, r.unpriced AS unpriced, r.revenue AS revenue, r.unknown AS unknown, r.at AS at
                 FROM {activity} AS r {people}
                 JOIN {stays} AS s ON s.person = p.person
                 WHERE s.since <= r.at AND r.at < s.until
                 UNION ALL
                 SELECT key, id, if(until = {lasting}, person, ''), 0, 0, 0, 0, 0, 0, if(since < until, since, 0)
                 FROM {stays}
                 UNION ALL
                 SELECT toString(group_key), id, '', 0, 0, 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at)
                 FROM {groups}
             ) AS r
             WHERE {wanted}
             GROUP BY r.group_key, r.group_id
             HAVING {is_after}
             {order}",
            lasting = Timestamp::MAX.0,
        );
        let position = |last: &GroupActivity| Position {
            value: last.last_active_at.0,
            id: format!("{} {}", last.group_key, last.group_id),
        };
        Ok(Page::new(query.fetch(&sql).await?, limit, position))
    }
}

/// Over those of the `contributions` `r` for which `among` holds.
pub(super) fn totals_among(among: &str) -> String {
    format!(
        "sumIf(r.is_run, {among}) AS runs,
         sumIf(r.is_event, {among}) AS events,
         sumIf(r.cost, {among}) AS cost_usd,
         sumIf(r.unpriced, {among}) AS unpriced_calls,
         round(sumIf(r.revenue, {among}), 10) AS revenue_usd,
         sumIf(r.unknown, {among}) AS unpriced_sales,
         if(
             unpriced_calls > 0 AND cost_usd = 0 OR unpriced_sales > 0 AND revenue_usd = 0,
             NULL,
             round(revenue_usd - cost_usd, 10)
         ) AS margin_usd,
         max(r.at) AS last_active_at"
    )
}

/// One row for each run, runless span, event and profile that has a user.
pub(super) fn contributions(query: &mut Query<'_>) -> String {
    let sources =
        [query.select(Table::Runs), query.select(Table::Events).and("NOT is_bot"), query.records_of([id_hash("")])];
    let [runs, events, runless] = sources.map(|rows| rows.and("distinct_id != ''"));
    let profiles = user_ids(query);
    format!(
        "(SELECT distinct_id, 1 AS is_run, 0 AS is_event, 0 AS is_profile, ifNull(cost_usd, 0) AS cost,
             unpriced_calls AS unpriced, toFloat64(0) AS revenue, 0 AS unknown, toUnixTimestamp64Nano(started_at) AS at
         FROM {runs}
         UNION ALL
         SELECT distinct_id, 0, 1, 0, 0, 0, {REVENUE}, {IS_UNPRICED_SALE}, toUnixTimestamp64Nano(time)
         FROM {events}
         UNION ALL
         SELECT distinct_id, 0, 0, 0, ifNull(cost_usd, 0), {IS_UNPRICED}, 0, 0, toUnixTimestamp64Nano(started_at)
         FROM {runless}
         UNION ALL
         SELECT id, 0, 0, 1, 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at)
         FROM {profiles})"
    )
}
