//! An alert's query as one value for each group.

use std::collections::HashSet;

use serde_json::{Map, Value as Json};

use crate::error::{Error, Result};
use crate::format::zone::Zone;
use crate::model::alert::Alert;
use crate::model::{RunStatus, Timestamp};
use crate::pipe::{self, Clock, Condition, FieldKind, Measure, Pipeline, Source, Test};
use crate::read::query::MAX_ROWS;
use crate::store::{SiteStore, Slice};

/// A group that had rows so lately, and has none now, counts as zero.
const REMEMBERED: i64 = Timestamp::DAY;

pub struct Reading {
    /// The values of `by`, under their names.
    pub group: Map<String, Json>,
    /// `None` where there is nothing to measure, as for the mean of no runs.
    pub value: Option<f64>,
    /// Whether it has an amount, and none of that has a price.
    pub is_unknown: bool,
}

pub struct Readings {
    pub pipeline: Pipeline,
    pub at: Timestamp,
    pub groups: Vec<Reading>,
    /// That of a group without rows.
    pub absent_value: Option<f64>,
}

pub fn parse(query: &str, now: Timestamp) -> Result<Pipeline> {
    let pipeline = pipe::parse(query, &Clock { now, zone: Zone::default() });
    let pipeline = pipeline.map_err(|error| Error::invalid(format!("`query`: {error}")))?;
    let is_never = |word: &String| RunStatus::ALL.iter().all(|known| known.as_str() != word);
    for Condition { field, test, .. } in pipeline.filters.iter().flatten().flatten() {
        if field.kind == FieldKind::Text("status") && matches!(test, Test::OneOf(words) if words.iter().any(is_never)) {
            return Err(Error::invalid("`query`: a `status` is ok, error, running or incomplete"));
        }
    }
    let is_one_measure = pipeline.source.is_plain() && pipeline.measures.len() == 1 && !pipeline.compares;
    if is_one_measure || matches!(pipeline.source, Source::Formula(_)) {
        return Ok(pipeline);
    }
    Err(Error::invalid("`query` must give one figure, as `runs | last 1h | sum cost_usd` or a formula does"))
}

pub async fn measure(store: &SiteStore, alert: &Alert) -> Result<Readings> {
    let at = Timestamp::now();
    let mut pipeline = parse(&alert.query, at)?;
    let first = pipeline.measures.first();
    let absent_value = matches!(first, Some(Measure::Count | Measure::Unique(_) | Measure::Sum(_))).then_some(0.0);
    let unpriced = unpriced(&pipeline);
    let counts_unpriced = matches!(unpriced, Some(Measure::Sum(_)));
    pipeline.measures.extend(unpriced);
    let (keys, rows) = (pipeline.by.len(), rows(store, &pipeline, at).await?);
    let is_unknown = |row: &[Json]| {
        let is_nothing = row[keys].as_f64().is_none_or(|amount| amount == 0.0 && counts_unpriced);
        is_nothing && row.get(keys + 1).and_then(Json::as_f64).is_some_and(|count| count > 0.0)
    };
    let group = |pipeline: &Pipeline, row: &[Json]| {
        Map::from_iter(pipeline.by.iter().zip(row).map(|(field, key)| (field.label.clone(), key.clone())))
    };
    let reading = |row: &Vec<Json>| Reading {
        group: group(&pipeline, row),
        value: row[keys].as_f64().or(absent_value).filter(|_| !is_unknown(row)),
        is_unknown: is_unknown(row),
    };
    let mut groups = Vec::from_iter(rows.iter().map(reading));
    let zero_crosses = absent_value.is_some_and(|zero| alert.threshold.is_crossed_by(zero));
    // The greatest come first, so where only those can cross, the rest need not be read.
    let last_crosses =
        groups.last().and_then(|last| last.value).is_some_and(|last| alert.threshold.is_crossed_by(last));
    let is_whole_enough = alert.threshold.is_crossed_by(f64::MAX) && pipeline.sort.is_none() && !last_crosses;
    if rows.len() == MAX_ROWS as usize && !is_whole_enough {
        return Err(Error::invalid(format!("the query has more than the limit of {MAX_ROWS} groups")));
    }
    if let Some(from) = pipeline.range.from.filter(|_| keys > 0 && zero_crosses && pipeline.top.is_none()) {
        let mut earlier = parse(&alert.query, at)?;
        earlier.range.from = Some(from.plus(-REMEMBERED));
        let present: HashSet<_> = rows.iter().map(|row| &row[..keys]).collect();
        let gone = self::rows(store, &earlier, at).await?.into_iter().filter(|row| !present.contains(&row[..keys]));
        groups.extend(gone.map(|row| Reading { group: group(&earlier, &row), value: absent_value, is_unknown: false }));
    }
    Ok(Readings { pipeline, at, groups, absent_value })
}

/// For a measure of money, how much of it has no price. That tells an amount that is unknown from one that is zero.
fn unpriced(pipeline: &Pipeline) -> Option<Measure> {
    let count = match pipeline.measures.first()?.field()?.kind {
        FieldKind::Number("cost_usd" | "margin_usd") => "unpriced_calls",
        FieldKind::Number("revenue_usd") => "unpriced_sales",
        _ => return None,
    };
    // Events have no such field, but the sum of theirs is null if it is unknown.
    Some(pipeline.source.rows().resolve(count).map_or(Measure::Count, Measure::Sum))
}

async fn rows(store: &SiteStore, pipeline: &Pipeline, now: Timestamp) -> Result<Vec<Vec<Json>>> {
    let clock = Clock { now, zone: Zone::default() };
    Ok(store.run_pipeline(pipeline, &clock, Slice { offset: 0, limit: MAX_ROWS }).await?.rows)
}
