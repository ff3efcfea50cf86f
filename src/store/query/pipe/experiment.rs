//! What the people in each arm of an experiment did after they were first exposed.

use serde::Deserialize;

use super::compiler::{Compiler, NANOS};
use crate::format::zone::Zone;
use crate::model::Timestamp;
use crate::model::experiment::{ArmTotals, ScoreMean};
use crate::pipe::{Clock, Pipeline, Range, Source, Step};
use crate::store::query::score_sql;
use crate::store::{Label, Result, ScoreTest, SiteStore};

const MAX_SCORES: usize = 20;

/// What counts as a conversion.
pub enum Conversion {
    Step(Step),
    /// The first score with this name that a person's runs or conversations get passes the test.
    Score(String, ScoreTest),
}

pub struct Exposure<'e> {
    /// The property, or the key of runs' metadata, that holds the variant.
    pub key: &'e str,
    /// Whether the key is runs' own. Then only the runs that have it count for cost and latency.
    pub is_of_runs: bool,
    pub variants: &'e [String; 2],
    /// Of exposures. Nothing after its end counts.
    pub range: Range,
    pub target: &'e Conversion,
    /// From the exposure, in nanoseconds.
    pub window: i64,
}

impl SiteStore {
    /// An arm with nobody in it is left out.
    pub async fn arms(&self, exposure: &Exposure<'_>, now: Timestamp) -> Result<Vec<ArmTotals>> {
        let (pipeline, clock) = (Pipeline::new(Source::ActiveUsers), Clock { now, zone: Zone::default() });
        let mut compiler = Compiler::new(self.query(), &pipeline, &clock);
        compiler.has_conversations = matches!(exposure.target, Conversion::Step(Step::Conversation(_)));
        let sql = compiler.arms_sql(exposure);
        let mut arms: Vec<ArmTotals> = compiler.query.fetch(&sql).await?;
        if let Conversion::Score(..) = exposure.target {
            let mut compiler = Compiler::new(self.query(), &pipeline, &clock);
            let sql = compiler.scored_sql(exposure);
            let scored: Vec<(String, u64, u64)> = compiler.query.decode(&sql).await?;
            for arm in &mut arms {
                let own = scored.iter().find(|(variant, ..)| *variant == arm.variant);
                let (people, passed) = own.map_or((0, 0), |(_, people, passed)| (*people, *passed));
                (arm.scored, arm.converted, arm.open) = (Some(people), passed, 0);
            }
        }
        let mut compiler = Compiler::new(self.query(), &pipeline, &clock);
        if arms.iter().all(|arm| arm.runs == 0) {
            return Ok(arms);
        }
        let sql = compiler.scores_sql(exposure);
        for ArmScore { variant, score } in compiler.query.fetch(&sql).await? {
            if let Some(arm) = arms.iter_mut().find(|arm| arm.variant == variant) {
                arm.scores.push(score);
            }
        }
        Ok(arms)
    }
}

#[derive(Deserialize)]
struct ArmScore {
    variant: String,
    #[serde(flatten)]
    score: ScoreMean,
}

impl Exposure<'_> {
    fn counts_as_run(&self) -> &'static str {
        if self.is_of_runs { "s.is_run AND s.variant = x.arm" } else { "s.is_run" }
    }
}

impl Compiler<'_> {
    fn arms_sql(&mut self, exposure: &Exposure<'_>) -> String {
        let (Exposure { target, window, .. }, counts_as_run) = (exposure, exposure.counts_as_run());
        // The run that exposes somebody is not also their conversion.
        let is_run = matches!(target, Conversion::Step(Step::Run(_) | Step::Conversation(_)));
        let is_later = if is_run { "s.nanos > x.nanos" } else { "true" };
        let quantile = |level: f64| format!("quantileExactInclusiveIf({level})(s.duration_ms, {counts_as_run})");
        format!(
            "SELECT
                 x.arm AS variant,
                 uniqExact(s.who) AS people,
                 uniqExactIf(s.who, s.is_target AND {is_later}) AS converted,
                 uniqExactIf(s.who, x.nanos > {open_from})
                     - uniqExactIf(s.who, x.nanos > {open_from} AND s.is_target AND {is_later}) AS open,
                 uniqExactIf(s.who, x.is_crossed) AS crossed,
                 countIf({counts_as_run}) AS runs,
                 countIf({counts_as_run} AND s.status = 'error') AS failed_runs,
                 sumIf(s.unpriced, {counts_as_run}) AS unpriced_calls,
                 sumIf(s.approximate, {counts_as_run}) AS approximate_calls,
                 sumIf(ifNull(s.cost, 0), {counts_as_run}) AS cost_usd,
                 {p50} AS p50_ms,
                 {p95} AS p95_ms
             FROM {}
             GROUP BY x.arm",
            self.exposed(exposure),
            open_from = self.clock.now.plus(-window).0,
            p50 = quantile(0.5),
            p95 = quantile(0.95),
        )
    }

    /// Only a person's first score counts, or whoever came back more often would have more chances.
    fn scored_sql(&mut self, exposure: &Exposure<'_>) -> String {
        format!(
            "SELECT variant, count(), countIf(has_passed)
             FROM (
                 SELECT x.arm AS variant, argMin(s.is_target, (s.nanos, s.targets)) AS has_passed
                 FROM {} AND {} AND s.is_scored
                 GROUP BY x.arm, s.who
             )
             GROUP BY variant",
            self.exposed(exposure),
            exposure.counts_as_run(),
        )
    }

    fn scores_sql(&mut self, exposure: &Exposure<'_>) -> String {
        format!(
            "SELECT e.arm AS variant, c.name AS name, count() AS runs, round(avg(c.value), 10) AS mean
             FROM (SELECT DISTINCT x.arm AS arm, arrayJoin(s.targets) AS own_target FROM {} AND {}) AS e
             JOIN {} AS c ON c.target = e.own_target
             WHERE c.value IS NOT NULL
             GROUP BY variant, name
             ORDER BY runs DESC, name
             LIMIT {MAX_SCORES} BY variant",
            self.exposed(exposure),
            exposure.counts_as_run(),
            score_sql::by_target(&self.query),
        )
    }

    /// `… WHERE …` for each row `s` within the window after its person's first exposure `x`.
    fn exposed(&mut self, Exposure { key, is_of_runs, variants, range, target, window }: &Exposure<'_>) -> String {
        let stated = match Label::named(key).filter(|_| *is_of_runs) {
            Some(Label::PromptName | Label::PromptVersion | Label::Release) => format!("CAST(r.{key} AS String)"),
            _ => self.query.json_text("r.properties", key),
        };
        let variant = if *is_of_runs { format!("if(r.is_run, {stated}, '')") } else { stated };
        let [control, treatment] = variants.each_ref().map(|variant| self.query.text(variant));
        let (rows, person) = (self.activity(*range), self.person());
        let (is_target, is_scored) = match target {
            Conversion::Step(step) => (self.step(step), "false".to_owned()),
            Conversion::Score(name, test) => {
                (test.on_run(name, &mut self.query), ScoreTest::Any.on_run(name, &mut self.query))
            }
        };
        let (joins, targets) = (self.joins(), score_sql::targets_of_run());
        format!(
            "(
                 SELECT
                     cityHash64({person}) AS who, {NANOS} AS nanos, {variant} AS variant, {is_target} AS is_target,
                     r.is_run AS is_run, r.status AS status, r.cost_usd AS cost, r.unpriced_calls AS unpriced,
                     r.approximate_calls AS approximate,
                     r.duration_ms AS duration_ms, {targets} AS targets, {is_scored} AS is_scored
                 FROM ({rows}) AS r {joins}
                 WHERE r.distinct_id != '' AND (r.is_run OR {is_target} OR {variant} != '')
             ) AS s
             JOIN (
                 SELECT
                     cityHash64({person}) AS who,
                     min({NANOS}) AS nanos,
                     argMin({variant}, ({NANOS}, {variant})) AS arm,
                     min({variant}) != max({variant}) AS is_crossed
                 FROM ({rows}) AS r {joins}
                 WHERE r.distinct_id != '' AND {variant} IN ({control}, {treatment})
                 GROUP BY who
             ) AS x ON x.who = s.who
             WHERE s.nanos - x.nanos BETWEEN 0 AND {window}"
        )
    }
}
