//! What people did right after the first time that they took a step, or right before it.

use serde::Deserialize;
use serde_json::json;

use super::compiler::{Compiler, MAX_GROUPS, NANOS, is_page_view};
use crate::format::table::Table;
use crate::pipe::{Direction, Paths, Range};
use crate::store::Result;

const USUAL_PATHS: u32 = 20;
const MAX_ROWS_OF_PERSON: u32 = 10_000;
/// What a library sends by itself is no step of anybody's.
const IS_PASSIVE: &str = "(r.is_run = false AND (startsWith(r.name, 'sdk:') OR r.name IN (
    '$error', '$scroll_depth', '$web_vitals', '$performance', '$consent', '$experiment_exposure',
    'experiment.exposed', 'js_error', 'page_scroll', 'page_summary', 'campaign_visit'
)))";

#[derive(Deserialize)]
struct Path {
    /// From the anchor outward.
    steps: Vec<String>,
    people: u64,
}

impl Compiler<'_> {
    pub(super) async fn paths(mut self, paths: &Paths) -> Result<Table> {
        let sql = self.paths_sql(paths);
        let row = |Path { mut steps, people }| {
            if paths.direction == Direction::To {
                steps.reverse();
            }
            vec![json!(steps.join(Paths::ARROW)), json!(people)]
        };
        Ok(Table::new(&["path", "people"], self.query.fetch(&sql).await?.into_iter().map(row)))
    }

    fn paths_sql(&mut self, Paths { anchor, direction, window, depth }: &Paths) -> String {
        let (range, is_anchor, person) = (self.pipeline.range, self.step(anchor), self.person());
        let anchors = format!(
            "SELECT cityHash64({person}) AS who, min({NANOS}) AS nanos
             FROM ({rows}) AS r {joins}
             WHERE r.distinct_id != '' AND {is_anchor} AND {passes}
             GROUP BY who",
            passes = self.filters(),
            joins = self.joins(),
            rows = self.activity_of_steps(range),
        );
        let usual = format!(
            "multiIf(r.is_run, concat('run:', r.name), {} AND r.page != '', r.page, r.name)",
            is_page_view("r")
        );
        let label = self
            .pipeline
            .by
            .first()
            .map_or(usual.clone(), |field| format!("coalesce(nullIf({}, ''), {usual})", self.single_key(field)));
        let around = Range { from: range.from.map(|from| from.plus(-window)), to: range.to.map(|to| to.plus(*window)) };
        let distance = if *direction == Direction::From { "s.nanos - a.nanos" } else { "a.nanos - s.nanos" };
        format!(
            "SELECT steps, count() AS people
             FROM (
                 SELECT arraySlice(arrayCompact(arrayMap(
                     step -> step.3,
                     arraySort(groupArray({MAX_ROWS_OF_PERSON})(({distance}, NOT s.is_anchor, s.label)))
                 )), 1, {depth}) AS steps
                 FROM (
                     SELECT cityHash64({person}) AS who, {NANOS} AS nanos, {is_anchor} AS is_anchor, {label} AS label
                     FROM ({rows}) AS r {joins}
                     WHERE r.distinct_id != '' AND ({is_anchor} OR NOT {IS_PASSIVE})
                 ) AS s
                 JOIN ({anchors}) AS a ON a.who = s.who
                 WHERE {distance} BETWEEN 0 AND {window}
                 GROUP BY s.who
             )
             GROUP BY steps
             ORDER BY people DESC, steps
             LIMIT {top}",
            person = self.person(),
            joins = self.joins(),
            rows = self.activity(around),
            top = self.pipeline.top.unwrap_or(USUAL_PATHS).min(MAX_GROUPS),
        )
    }
}
