//! Totals and tool activity.

use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, number, text};
use super::views::present;
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::pipe;
use crate::store::{Grouping, Keyed, ToolActivity, Totals};

const GROUPINGS: &str = "agent, model, tool, user, status, metadata.<key> or group.<key>";
const INTERVALS: &str = "minute, hour, day, week, or a length of time such as 15m";
const MAX_BUCKETS: i64 = 11_000;

pub const SPLITS: &[Param] =
    &[text("group_by", GROUPINGS), text("interval", INTERVALS), number("limit", "The number of groups, dearest first")];
pub const ACTIVITY: &[Param] = &[number("window_days", "Days to look back; 7 by default")];

#[derive(Serialize, ToSchema)]
pub struct Stats {
    #[schema(value_type = String)]
    pub from: Timestamp,
    #[schema(value_type = Option<String>)]
    pub to: Option<Timestamp>,
    pub totals: Totals,
    /// Null without `group_by`.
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
}

#[derive(Serialize, ToSchema)]
pub struct Bucket {
    #[schema(value_type = String)]
    pub start: Timestamp,
    #[serde(flatten)]
    pub totals: Totals,
}

#[derive(Serialize, ToSchema)]
pub struct Activity {
    pub tools: Vec<ToolActivity>,
}

fn grouping(text: &str) -> Option<Grouping> {
    Some(match (text, text.split_once('.').filter(|(_, key)| !key.is_empty())) {
        ("agent" | "agent_name", _) => Grouping::Agent,
        ("model", _) => Grouping::Model,
        ("tool" | "tool_name", _) => Grouping::Tool,
        ("user" | "distinct_id", _) => Grouping::User,
        ("status", _) => Grouping::Status,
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

/// Buckets lie on round times in UTC, and weeks start on Monday.
fn bucket_starts(from: Timestamp, to: Timestamp, step: i64) -> Result<Vec<Timestamp>> {
    const A_MONDAY: i64 = 4 * Timestamp::DAY;
    let origin = if step % (7 * Timestamp::DAY) == 0 { A_MONDAY } else { 0 };
    let first = from.0 - (from.0 - origin).rem_euclid(step);
    let count = to.0.saturating_sub(first).saturating_sub(1).max(0) / step + 1;
    if count > MAX_BUCKETS {
        return Err(Error::invalid(format!(
            "this `interval` gives {count} buckets, more than the limit of {MAX_BUCKETS}"
        )));
    }
    Ok((0..count).map(|index| Timestamp(first + index * step)).collect())
}

pub(super) fn group((key, totals): Keyed) -> Group {
    Group { key: present(&key), totals }
}

pub async fn compute(Reader { store, params, .. }: &Reader) -> Result<Stats> {
    let (grouping, step) =
        (params.read("group_by", GROUPINGS, grouping)?, params.read("interval", INTERVALS, interval)?);
    let limit = params.number("limit", 100, 10_000)?;
    let mut filter = params.filter(store).await?;
    let end = filter.to.unwrap_or_else(Timestamp::now);
    let from = *filter.from.get_or_insert(end.plus(-7 * Timestamp::DAY));
    let groups = async {
        let Some(grouping) = &grouping else { return Ok(None) };
        Ok(Some(store.totals_by(&filter, grouping, limit).await?.into_iter().map(group).collect()))
    };
    let series = async {
        let Some(step) = step else { return Ok(None) };
        let starts = bucket_starts(from, end, step)?;
        let series = store.totals_over_time(&filter, &starts, step).await?;
        Ok::<_, Error>(Some(starts.into_iter().zip(series).map(|(start, totals)| Bucket { start, totals }).collect()))
    };
    let (totals, groups, series) = tokio::try_join!(async { Ok(store.totals(&filter).await?) }, groups, series)?;
    Ok(Stats { from, to: filter.to, totals, groups, series })
}

pub async fn tool_activity(Reader { store, params, .. }: &Reader) -> Result<Activity> {
    let days = params.number("window_days", 7, 36_500)? as i64;
    let mut filter = params.filter(store).await?;
    filter.from.get_or_insert(filter.to.unwrap_or_else(Timestamp::now).plus(-days * Timestamp::DAY));
    Ok(Activity { tools: store.tool_activity(&filter).await? })
}
