//! Totals: whole, by group, over time, and beside those of the period before.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{FLAG, Parser, count, parameters};
use super::views::present;
use super::{Question, Reader};
use crate::error::{Error, Result};
use crate::format::zone::Zone;
use crate::model::Timestamp;
use crate::pipe;
use crate::store::{Driver, Filter, Grouping, Keyed, Label, Series, Totals};

const GROUPING: Parser<Grouping> = Parser::text(
    "agent, model, tool, user, status, environment, prompt_name, prompt_version, release, tag, metadata.<key>, \
     attributes.<key> or group.<key>",
    grouping,
);
pub(super) const INTERVAL: Parser<i64> =
    Parser::text("minute, hour, day, week, or a length of time such as 15m", interval);
const MAX_BUCKETS: i64 = 11_000;

/// With `stacked`.
const MAX_STACKED: usize = 20;

parameters! {
    /// Totals over runs, by default of the last 7 days
    pub struct GetStats {
        #[flatten] selection: Selection,
        /// agent, model, tool, user, status, environment, prompt_name, prompt_version, release, tag, metadata.<key>,
        /// attributes.<key> or group.<key>
        group_by: Option<Grouping> = GROUPING,
        /// minute, hour, day, week, or a length of time such as 15m
        interval: Option<i64> = INTERVAL,
        /// With both of those, gives each of the 20 most expensive groups a series of its own
        stacked: bool = FLAG.or("false"),
        /// The number of groups, the most expensive first
        limit: usize = count::<10_000>().or("100"),
    }

    /// Totals beside those of the period before, and what drove the change in cost
    pub struct GetChange {
        #[flatten] selection: Selection,
        /// As for the totals, such as agent, user or metadata.<key>
        group_by: Grouping = GROUPING.or("model"),
        /// The number of groups, by the size of their change
        limit: usize = count::<1000>().or("10"),
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Stats {
    #[schema(value_type = String)]
    pub from: Timestamp,
    #[schema(value_type = Option<String>)]
    pub to: Option<Timestamp>,
    pub totals: Totals,
    /// Null without `group_by`. By tool, only `tool_calls` are the tool's own; the rest is of the runs that called it.
    pub groups: Option<Vec<Group>>,
    /// Null without `interval`. Empty stretches are included.
    pub series: Option<Vec<Bucket>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Group {
    /// Null for the runs that have no value.
    pub key: Option<String>,
    #[serde(flatten)]
    pub totals: Totals,
    /// Only with `stacked`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Vec<Bucket>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Bucket {
    #[schema(value_type = String)]
    pub start: Timestamp,
    #[serde(flatten)]
    pub totals: Totals,
}

/// A period beside the one of the same length before it.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Change {
    #[schema(value_type = String)]
    pub from: Timestamp,
    #[schema(value_type = String)]
    pub previous_from: Timestamp,
    /// Before `from` while the period is not over, so that both have had the same time.
    #[schema(value_type = String)]
    pub previous_to: Timestamp,
    pub totals: Totals,
    pub previous: Totals,
    /// By model, unless `group_by` says otherwise.
    pub drivers: Vec<Driver>,
}

fn grouping(text: &str) -> Option<Grouping> {
    Some(match (text, text.split_once('.').filter(|(_, key)| !key.is_empty())) {
        ("agent", _) => Grouping::Agent,
        ("model", _) => Grouping::Model,
        ("tool", _) => Grouping::Tool,
        ("user", _) => Grouping::User,
        ("status", _) => Grouping::Status,
        (_, Some(("metadata", key))) => Grouping::Metadata(key.to_owned()),
        (_, Some(("group", key))) => Grouping::Group(key.to_owned()),
        (_, Some(("attributes", key))) => Grouping::Attribute(key.to_owned()),
        _ => Grouping::Label(Label::named(text)?),
    })
}

fn interval(text: &str) -> Option<i64> {
    let named =
        [("minute", "1m"), ("hour", "1h"), ("day", "1d"), ("week", "1w")].into_iter().find(|(name, _)| *name == text);
    pipe::duration(named.map_or(text, |(_, length)| length))
}

/// Buckets lie on the zone's round times, and weeks start on Monday.
pub(super) fn bucket_starts(
    from: Timestamp,
    to: Timestamp,
    step: i64,
    zone: &Zone,
    max: i64,
) -> Result<Vec<Timestamp>> {
    const A_MONDAY: i64 = 4 * Timestamp::DAY;
    let origin = if step % (7 * Timestamp::DAY) == 0 { A_MONDAY } else { 0 };
    let clock = zone.to_clock(from).0;
    let into_first = (clock - origin).rem_euclid(step);
    // Where clocks change, a day has 23 or 25 hours. Shorter buckets keep their length.
    let start = |index: i64| {
        let later = step.saturating_mul(index) - into_first;
        if step % Timestamp::DAY == 0 {
            zone.at_clock(Timestamp(clock.saturating_add(later)))
        } else {
            from.plus(later)
        }
    };
    let count = (to.0 - from.0).saturating_add(into_first).saturating_sub(1).max(0) / step + 1;
    if count > max {
        return Err(Error::invalid(format!("this `interval` gives {count} buckets, more than the limit of {max}")));
    }
    Ok(std::iter::once(start(0)).chain((1..=count).map(start).take_while(|start| *start < to)).collect())
}

pub(super) fn group((key, totals): Keyed) -> Group {
    Group { key: present(&key), totals, series: None }
}

fn buckets(starts: &[Timestamp], series: Vec<Totals>) -> Vec<Bucket> {
    starts.iter().zip(series).map(|(&start, totals)| Bucket { start, totals }).collect()
}

impl Question for GetStats {
    type Answer = Stats;

    async fn answer(self, reader: &Reader) -> Result<Stats> {
        let (store, Self { selection, group_by: grouping, interval, stacked, limit }) = (&reader.store, self);
        if stacked && (grouping.is_none() || interval.is_none()) {
            return Err(Error::invalid("`stacked` needs both `group_by` and `interval`"));
        }
        let (zone, filter) = (selection.window.tz.clone(), selection.into_bounded_filter(reader).await?);
        let (from, end) = (filter.from.unwrap_or_default(), filter.to.unwrap_or_else(Timestamp::now));
        let starts = interval.map(|step| bucket_starts(from, end, step, &zone, MAX_BUCKETS)).transpose()?;
        if let (Some(grouping), None) = (&grouping, &starts) {
            let (totals, groups) = store.totals_and_groups(&filter, grouping, limit).await?;
            let groups = Some(groups.into_iter().map(group).collect());
            return Ok(Stats { from, to: filter.to, totals, groups, series: None });
        }
        let groups = async {
            let Some(grouping) = &grouping else { return Ok(None) };
            let (Some(starts), true) = (&starts, stacked) else {
                return Ok(Some(store.totals_by(&filter, grouping, limit).await?.into_iter().map(group).collect()));
            };
            let leading = store.groups_over_time(&filter, grouping, starts, limit.min(MAX_STACKED)).await?;
            let with_series = |one: Series| Group { series: Some(buckets(starts, one.stretches)), ..group(one.group) };
            let mut groups = Vec::from_iter(leading.into_iter().map(with_series));
            if groups.len() == MAX_STACKED && limit > MAX_STACKED {
                let all = store.totals_by(&filter, grouping, limit).await?.into_iter().map(group);
                let rest = Vec::from_iter(all.filter(|one| groups.iter().all(|known| known.key != one.key)));
                groups.extend(rest.into_iter().take(limit - MAX_STACKED));
            }
            Ok(Some(groups))
        };
        let whole = store.totals_over_time(&filter, starts.as_deref().unwrap_or_default());
        let (Series { group: (_, totals), stretches }, groups) = tokio::try_join!(whole, groups)?;
        Ok(Stats { from, to: filter.to, totals, groups, series: starts.map(|starts| buckets(&starts, stretches)) })
    }
}

impl GetStats {
    /// The answer's `groups`, without the query for its totals.
    pub async fn groups(self, reader: &Reader) -> Result<Vec<Group>> {
        let Some(grouping) = self.group_by else { return Ok(Vec::new()) };
        let filter = self.selection.into_bounded_filter(reader).await?;
        Ok(reader.store.totals_by(&filter, &grouping, self.limit).await?.into_iter().map(group).collect())
    }
}

impl Question for GetChange {
    type Answer = Change;

    async fn answer(self, reader: &Reader) -> Result<Change> {
        self.answer_with(reader, |filter| async move { reader.store.totals(&filter).await }).await
    }
}

impl GetChange {
    /// The answer but for its `totals`, for a caller who has those.
    pub async fn earlier(self, reader: &Reader) -> Result<Change> {
        self.answer_with(reader, |_| async { Ok(Totals::none()) }).await
    }

    async fn answer_with<F>(self, reader: &Reader, totals: impl FnOnce(Filter) -> F) -> Result<Change>
    where
        F: Future<Output = crate::store::Result<Totals>>,
    {
        let (store, zone) = (&reader.store, self.selection.window.tz.clone());
        let filter = self.selection.into_bounded_filter(reader).await?;
        let totals = totals(filter.clone());
        let from = filter.from.unwrap_or_default();
        let (now, to) = (Timestamp::now(), filter.to.unwrap_or_else(Timestamp::now).max(from));
        let [start, end] = [from, to].map(|at| zone.to_clock(at).0);
        // Whole days are compared with whole days, also where the clocks change.
        let previous_from = match [start, end].map(|clock| clock % Timestamp::DAY) {
            [0, 0] => zone.at_clock(Timestamp(start - (end - start))),
            _ => from.plus(from.0 - to.0),
        };
        let is_over = filter.to.is_none_or(|to| to <= now);
        let previous_to = if is_over { from } else { previous_from.plus((now.0 - from.0).max(0)).min(from) };
        let both = Filter { from: Some(previous_from), ..filter };
        let earlier = Filter { to: Some(previous_to), ..both.clone() };
        let (totals, previous, drivers) = tokio::try_join!(
            totals,
            store.totals(&earlier),
            store.drivers(&both, previous_to..from, &self.group_by, self.limit)
        )?;
        Ok(Change { from, previous_from, previous_to, totals, previous, drivers })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_follow_the_zone_s_clock() {
        let starts = |zone, from, to, step| {
            let [from, to] = [from, to].map(|time| Timestamp::parse(time).unwrap());
            let starts = bucket_starts(from, to, interval(step).unwrap(), &Zone::named(zone).unwrap(), 10).unwrap();
            Vec::from_iter(starts.iter().map(|start| start.to_string()[5..16].to_owned()))
        };
        let spring = starts("Europe/Berlin", "2026-03-28T12:00", "2026-03-29T22:01", "day");
        assert_eq!(spring, ["03-27T23:00", "03-28T23:00", "03-29T22:00"]);
        let autumn = starts("Europe/Berlin", "2026-10-24T22:00", "2026-10-25T23:00", "day");
        assert_eq!(autumn, ["10-24T22:00"]);
        assert_eq!(
            starts("Asia/Kolkata", "2026-01-01T00:10", "2026-01-01T01:00", "hour"),
            ["12-31T23:30", "01-01T00:30"]
        );
        assert_eq!(
            starts("America/New_York", "2026-01-05T03:00", "2026-01-05T06:00", "week"),
            ["12-29T05:00", "01-05T05:00"]
        );
    }
}
