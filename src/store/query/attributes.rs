//! Spans' attributes as properties of their runs.

use super::columns::{as_key, received_for_runs_from};
use super::scope::Query;
use super::select::Select;
use crate::model::Timestamp;
use crate::pipe::Range;
use crate::store::Table;

/// Different values of one attribute that a run is grouped under.
pub(super) const MAX_VALUES_OF_RUN: usize = 100;

/// The records of the runs that start in the range, and some more.
pub(super) fn records_of_runs_in(Range { from, to }: Range, query: &mut Query<'_>) -> Select {
    // A span starts no earlier than its run, and we take it to start within a day of it.
    let [first, last] = [from.unwrap_or_default(), to.unwrap_or(Timestamp::MAX).plus(Timestamp::DAY)];
    query
        .select_raw(Table::Spans)
        .and(received_for_runs_from(from, query))
        .and(format!("minute BETWEEN {} AND {}", first.minute(), last.minute()))
        .and("part NOT IN ('media', 'shared_call')")
}

/// For a row of `spans`: its own value and its resource's. A list gives each of its items.
pub(super) fn attribute_values(key: &str, query: &mut Query<'_>) -> String {
    let [own, shared] = ["attributes", "resource"].map(|column| query.json_member(column, key));
    let key = query.text(key);
    format!(
        "arrayMap(value -> {}, arrayFilter(value -> value != '', arrayPushBack(
             if(JSONType(attributes, {key}) = 'Array', JSONExtract(attributes, {key}, 'Array(String)'), [{own}]),
             {shared}
         )))",
        as_key("value")
    )
}

pub(super) fn has_attribute(key: &str, wanted: &str, query: &mut Query<'_>) -> String {
    let (whole, values) = (query.json_member("attributes", key), attribute_values(key, query));
    format!("{whole} = {0} OR has({values}, {0})", query.text(wanted))
}
