//! Totals: whole, by group, over time, and beside those of the period before.

use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, flag, number, text};
use super::views::present;
use crate::error::{Error, Result};
use crate::format::zone::Zone;
use crate::model::Timestamp;
use crate::pipe;
use crate::store::{Driver, Filter, Grouping, Keyed, Totals};

const GROUPINGS: &str = "agent, model, tool, user, status, environment, metadata.<key> or group.<key>";
const INTERVALS: &str = "minute, hour, day, week, or a length of time such as 15m";
const MAX_BUCKETS: i64 = 11_000;

/// With `stacked`.
const MAX_STACKED: usize = 20;

pub const SPLITS: &[Param] = &[
    text("group_by", GROUPINGS),
    text("interval", INTERVALS),
    flag("stacked", "With group_by and interval: gives each of the 20 dearest groups a series of its own"),
    number("limit", "The number of groups, dearest first"),
];
pub const DRIVERS: &[Param] =
    &[text("group_by", GROUPINGS), number("limit", "The number of groups, by the size of their change")];

#[derive(Serialize, ToSchema)]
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

#[derive(Serialize, ToSchema)]
pub struct Group {
    /// Null for the runs that have no value.
    pub key: Option<String>,
    #[serde(flatten)]
    pub totals: Totals,
    /// Only with `stacked`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Vec<Bucket>>,
}

#[derive(Serialize, ToSchema)]
pub struct Bucket {
    #[schema(value_type = String)]
    pub start: Timestamp,
    #[serde(flatten)]
    pub totals: Totals,
}

/// A period beside the one of the same length before it.
#[derive(Serialize, ToSchema)]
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
        ("agent" | "agent_name", _) => Grouping::Agent,
        ("model", _) => Grouping::Model,
        ("tool" | "tool_name", _) => Grouping::Tool,
        ("user" | "distinct_id", _) => Grouping::User,
        ("status", _) => Grouping::Status,
        ("environment", _) => Grouping::Environment,
        (_, Some(("metadata", key))) => Grouping::Metadata(key.to_owned()),
        (_, Some(("group", key))) => Grouping::Group(key.to_owned()),
        _ => return None,
    })
}

fn interval(text: &str) -> Option<i64> {
    let named =
        [("minute", "1m"), ("hour", "1h"), ("day", "1d"), ("week", "1w")].into_iter().find(|(name, _)| *name == text);
    pipe::duration(named.map_or(text, |(_, length)| length))
}

/// Buckets lie on the zone's round times, and weeks start on Monday.
fn bucket_starts(from: Timestamp, to: Timestamp, step: i64, zone: &Zone) -> Result<Vec<Timestamp>> {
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
    if count > MAX_BUCKETS {
        return Err(Error::invalid(format!(
            "this `interval` gives {count} buckets, more than the limit of {MAX_BUCKETS}"
        )));
    }
    Ok(std::iter::once(start(0)).chain((1..=count).map(start).take_while(|start| *start < to)).collect())
}

pub(super) fn group((key, totals): Keyed) -> Group {
    Group { key: present(&key), totals, series: None }
}

fn buckets(starts: &[Timestamp], series: Vec<Totals>) -> Vec<Bucket> {
    starts.iter().zip(series).map(|(&start, totals)| Bucket { start, totals }).collect()
}

pub async fn compute(Reader { store, params, .. }: &Reader) -> Result<Stats> {
    let (grouping, step) =
        (params.read("group_by", GROUPINGS, grouping)?, params.read("interval", INTERVALS, interval)?);
    let (limit, is_stacked) = (params.number("limit", 100, 10_000)?, params.flag("stacked")? == Some(true));
    if is_stacked && (grouping.is_none() || step.is_none()) {
        return Err(Error::invalid("`stacked` needs both `group_by` and `interval`"));
    }
    let filter = params.bounded_filter(store).await?;
    let (from, end) = (filter.from.unwrap_or_default(), filter.to.unwrap_or_else(Timestamp::now));
    let starts = step.map(|step| bucket_starts(from, end, step, &params.zone()?)).transpose()?;
    let groups = async {
        let Some(grouping) = &grouping else { return Ok(None) };
        let mut groups: Vec<_> = store.totals_by(&filter, grouping, limit).await?.into_iter().map(group).collect();
        if let Some(starts) = starts.as_ref().filter(|_| is_stacked && !groups.is_empty()) {
            let keys: Vec<_> = groups.iter().take(MAX_STACKED).map(|one| one.key.as_deref().unwrap_or("")).collect();
            let each = store.groups_over_time(&filter, grouping, &keys, starts).await?;
            groups.iter_mut().zip(each).for_each(|(group, series)| group.series = Some(buckets(starts, series)));
        }
        Ok(Some(groups))
    };
    let series = async {
        let Some(starts) = &starts else { return Ok(None) };
        Ok::<_, Error>(Some(buckets(starts, store.totals_over_time(&filter, starts).await?)))
    };
    let (totals, groups, series) = tokio::try_join!(async { Ok(store.totals(&filter).await?) }, groups, series)?;
    Ok(Stats { from, to: filter.to, totals, groups, series })
}

pub async fn change(reader: &Reader) -> Result<Change> {
    let filter = reader.params.bounded_filter(&reader.store).await?;
    change_to(reader, reader.store.totals(&filter).await?, filter).await
}

/// For a caller who has the filter's totals.
pub async fn change_to(Reader { store, params, .. }: &Reader, totals: Totals, filter: Filter) -> Result<Change> {
    let grouping = params.read("group_by", GROUPINGS, grouping)?.unwrap_or(Grouping::Model);
    let (zone, from) = (params.zone()?, filter.from.unwrap_or_default());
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
    let limit = params.number("limit", 10, 1000)?;
    let (previous, drivers) =
        tokio::try_join!(store.totals(&earlier), store.drivers(&both, previous_to..from, &grouping, limit))?;
    Ok(Change { from, previous_from, previous_to, totals, previous, drivers })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_follow_the_zone_s_clock() {
        let starts = |zone, from, to, step| {
            let [from, to] = [from, to].map(|time| Timestamp::parse(time).unwrap());
            let starts = bucket_starts(from, to, interval(step).unwrap(), &Zone::named(zone).unwrap()).unwrap();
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
