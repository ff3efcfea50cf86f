//! Listing people and groups, with what they did, cost and paid.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::columns::{nanos, within};
use super::events::{IS_UNPRICED_SALE, REVENUE};
use super::page::{counted_page, page_sql};
use super::profiles::{PERSON, People, persons, stays, user_ids};
use super::runless::{IS_APPROXIMATE, IS_UNPRICED};
use super::scope::Query;
use crate::model::{Subject, Timestamp, id_hash};
use crate::pipe::Range;
use crate::store::{Page, Position, Result, SiteStore, Table};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Balance {
    /// Of the calls that have a price.
    pub cost_usd: f64,
    pub unpriced_calls: u64,
    pub approximate_calls: u64,
    /// Of the sales whose amount in dollars is known, less refunds.
    pub revenue_usd: f64,
    pub unpriced_sales: u64,
    /// Revenue less cost. Null where nothing is known of one of them, or where unpriced sales may undo a loss.
    pub margin_usd: Option<f64>,
}

impl Balance {
    /// `cost_usd` is `None` where no call has a price.
    pub fn margin(revenue_usd: f64, unpriced_sales: u64, cost_usd: Option<f64>) -> Option<f64> {
        cost_usd.map(|cost| revenue_usd - cost).filter(|margin| unpriced_sales == 0 || *margin > 0.0)
    }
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

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ActivitySort {
    #[default]
    Time,
    Runs,
    Events,
    Cost,
    Revenue,
    Margin,
}

/// Which users or groups to list, and in which order.
#[derive(Default)]
pub struct ActivityQuery {
    /// Text in their ids or properties.
    pub search: Option<String>,
    /// Those who did something in it, with their totals of it.
    pub range: Range,
    pub sort: ActivitySort,
    pub ascending: bool,
    pub after: Option<Position>,
    pub limit: usize,
}

impl ActivityQuery {
    /// One page of `rows`, which have the `totals_among` and the unique `id`.
    fn page_of(&self, rows: &str, id: &str, query: &mut Query<'_>) -> String {
        let millionths = |dollars| format!("greatest(least({dollars}, 9e12), -9e12) * 1e6");
        let value = match self.sort {
            ActivitySort::Time => "last_active_at".to_owned(),
            ActivitySort::Runs => "runs".to_owned(),
            ActivitySort::Events => "events".to_owned(),
            ActivitySort::Cost => millionths("cost_usd"),
            ActivitySort::Revenue => millionths("revenue_usd"),
            ActivitySort::Margin => millionths("ifNull(margin_usd, 0)"),
        };
        let (is_after, order) = page_sql(["sort_value", id], self.ascending, self.after.as_ref(), self.limit, query);
        format!(
            "SELECT * FROM (SELECT *, toInt64({value}) AS sort_value, count() OVER () AS total FROM ({rows}))
             WHERE {is_after} {order}"
        )
    }
}

impl SiteStore {
    /// With the number of all that match.
    pub async fn users(&self, wanted: &ActivityQuery, group: Option<&Subject>) -> Result<(Page<UserActivity>, u64)> {
        let mut query = self.query();
        let (activity, people) = (contributions(&mut query), People::default().join(&query));
        let mut is_listed = "NOT p.hidden".to_owned();
        if let Some(Subject { group_key, id }) = group {
            let (key, id, lasting) = (query.text(group_key), query.text(id), Timestamp::MAX.0);
            let is_member = format!(
                "arrayExists(m -> m.group_key = {key} AND m.group_id = {id} AND m.until = {lasting}, memberships)"
            );
            is_listed += &format!(" AND p.person IN {}", persons(&query).and(is_member).subquery("id"));
        }
        let found = wanted.search.as_ref().map_or("true".to_owned(), |search| {
            let search = query.text(search);
            let by_property = persons(&query).and(format!("positionCaseInsensitiveUTF8(properties, {search}) > 0"));
            format!(
                "max(positionCaseInsensitiveUTF8(r.distinct_id, {search})) > 0 OR user IN {}",
                by_property.subquery("id")
            )
        });
        let in_range = is_active_in(wanted.range);
        let rows = format!(
            "SELECT user AS distinct_id, * EXCEPT user
             FROM (
                 SELECT {PERSON} AS user, {}
                 FROM {activity} AS r {people}
                 WHERE {is_listed}
                 GROUP BY user
                 HAVING ({found}) AND max({in_range})
             )",
            totals_among(&in_range)
        );
        let sql = wanted.page_of(&rows, "distinct_id", &mut query);
        Ok(counted_page(query.fetch(&sql).await?, wanted.limit, |last: &UserActivity| last.distinct_id.clone()))
    }

    /// Likewise. A run or event counts for the groups that its user belonged to at the time.
    pub async fn groups(&self, wanted: &ActivityQuery, group_key: Option<&str>) -> Result<(Page<GroupActivity>, u64)> {
        let mut query = self.query();
        let (activity, people) = (contributions(&mut query), People::default().join(&query));
        let groups = query.select(Table::Profiles).and("group_key != '' AND NOT hidden");
        let (stays, in_range) = (stays(&query), is_active_in(wanted.range));
        let has_key = query.equals_given("r.group_key", group_key);
        let found = wanted.search.as_ref().map_or("true".to_owned(), |search| {
            let search = query.text(search);
            let by_property = groups.clone().and(format!("positionCaseInsensitiveUTF8(properties, {search}) > 0"));
            format!(
                "positionCaseInsensitiveUTF8(r.group_id, {search}) > 0 OR (r.group_key, r.group_id) IN {}",
                by_property.subquery("toString(group_key), id")
            )
        });
        let rows = format!(
            "SELECT
                 r.group_key AS group_key,
                 r.group_id AS group_id,
                 uniqExactIf(r.member, r.member != '') AS members,
                 {}
             FROM (
                 SELECT s.key AS group_key, s.id AS group_id, '' AS member, r.is_run AS is_run, r.is_event AS is_event,
                     r.is_profile AS is_profile, r.cost AS cost, r.unpriced AS unpriced, r.approximate AS approximate,
                     r.revenue AS revenue, r.unknown AS unknown, r.at AS at
                 FROM {activity} AS r {people}
                 JOIN {stays} AS s ON s.person = p.person
                 WHERE s.since <= r.at AND r.at < s.until AND r.is_profile = 0
                 UNION ALL
                 SELECT key, id, if(until = {lasting}, person, ''), 0, 0, 1, 0, 0, 0, 0, 0, if(since < until, since, 0)
                 FROM {stays}
                 UNION ALL
                 SELECT toString(group_key), id, '', 0, 0, 1, 0, 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at)
                 FROM {groups}
             ) AS r
             WHERE {has_key} AND ({found})
             GROUP BY r.group_key, r.group_id
             HAVING max({in_range})",
            totals_among(&in_range),
            lasting = Timestamp::MAX.0,
        );
        let sql = wanted.page_of(&rows, "concat(group_key, ' ', group_id)", &mut query);
        let id = |last: &GroupActivity| format!("{} {}", last.group_key, last.group_id);
        Ok(counted_page(query.fetch(&sql).await?, wanted.limit, id))
    }
}

/// For one of the `contributions` `r`. With no range, a mere profile counts too.
pub(super) fn is_active_in(range: Range) -> String {
    match range {
        Range { from: None, to: None } => "true".to_owned(),
        _ => format!("r.is_profile = 0 AND {}", within("r.at", range)),
    }
}

/// The same as `Balance::margin`, over the four columns' totals.
pub(super) fn margin(total: impl Fn(&str) -> String) -> String {
    let [revenue, cost, sales, calls] = ["revenue_usd", "cost_usd", "unpriced_sales", "unpriced_calls"].map(total);
    format!(
        "if({calls} > 0 AND {cost} = 0 OR {sales} > 0 AND {revenue} <= {cost}, NULL, round({revenue} - {cost}, 10))"
    )
}

/// Over those of the `contributions` `r` for which `among` holds. A change to a profile is no activity, and gives its
/// time only to somebody who has none.
pub(super) fn totals_among(among: &str) -> String {
    format!(
        "sumIf(r.is_run, {among}) AS runs,
         sumIf(r.is_event, {among}) AS events,
         sumIf(r.cost, {among}) AS cost_usd,
         sumIf(r.unpriced, {among}) AS unpriced_calls,
         sumIf(r.approximate, {among}) AS approximate_calls,
         round(sumIf(r.revenue, {among}), 10) AS revenue_usd,
         sumIf(r.unknown, {among}) AS unpriced_sales,
         {} AS margin_usd,
         if(min(r.is_profile), max(r.at), maxIf(r.at, r.is_profile = 0)) AS last_active_at",
        margin(str::to_owned)
    )
}

/// One row for each run, runless span, event and profile that has a user. ClickHouse 25.8 gets `NOT` of its flags
/// wrong, as they are constants in a union.
pub(super) fn contributions(query: &mut Query<'_>) -> String {
    let sources =
        [query.select(Table::Runs), query.select(Table::Events).and("NOT is_bot"), query.records_of([id_hash("")])];
    let [runs, events, runless] = sources.map(|rows| rows.and("distinct_id != ''"));
    let profiles = user_ids(query);
    format!(
        "(SELECT distinct_id, 1 AS is_run, 0 AS is_event, 0 AS is_profile, ifNull(cost_usd, 0) AS cost,
             unpriced_calls AS unpriced, approximate_calls AS approximate, toFloat64(0) AS revenue, 0 AS unknown,
             toUnixTimestamp64Nano(started_at) AS at
         FROM {runs}
         UNION ALL
         SELECT distinct_id, 0, 1, 0, 0, 0, 0, {REVENUE}, {IS_UNPRICED_SALE}, toUnixTimestamp64Nano(time)
         FROM {events}
         UNION ALL
         SELECT distinct_id, 0, 0, 0, ifNull(cost_usd, 0), {IS_UNPRICED}, {IS_APPROXIMATE}, 0, 0,
             toUnixTimestamp64Nano(started_at)
         FROM {runless}
         UNION ALL
         SELECT id, 0, 0, 1, 0, 0, 0, 0, 0, toUnixTimestamp64Nano(updated_at)
         FROM {profiles})"
    )
}
