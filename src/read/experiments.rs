//! Experiments and their readouts, in Arial's names.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::score_test;
use super::params::{TEXT, parameters};
use super::query::has_event;
use super::{Question, Reader};
use crate::access::experiments::named;
use crate::error::{Error, Result};
use crate::model::experiment::{ArmTotals, Decision, Experiment, Plan, ScoreMean};
use crate::model::text::non_empty;
use crate::model::{Event, Timestamp};
use crate::pipe::{Range, Step, parse_step};
use crate::statistics::Interval;
use crate::statistics::rates::{self, Sample};
use crate::store::{Conversion, Exposure, ScoreQuery};

parameters! {
    /// Experiments, newest first
    pub struct ListExperiments {}

    /// One experiment, with its readout
    pub struct GetExperiment {
        /// The experiment's key
        key: String = TEXT,
    }

    /// Each arm's conversion, cost, latency and errors
    pub struct GetReadout {
        /// The experiment's key
        key: String = TEXT,
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Experiment)]
pub struct ExperimentView {
    #[serde(flatten)]
    pub plan: Plan,
    /// `running` or `concluded`.
    pub status: String,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    pub decision: Option<Decision>,
    pub note: Option<String>,
    #[schema(value_type = Option<String>)]
    pub concluded_at: Option<Timestamp>,
    /// Not in a list.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub readout: Option<Readout>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ExperimentList {
    pub experiments: Vec<ExperimentView>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Readout {
    pub control: Arm,
    pub treatment: Arm,
    /// The treatment's rate less the control's.
    pub absolute_lift: Option<f64>,
    pub relative_lift: Option<f64>,
    /// Of the absolute lift, at 95%.
    pub confidence_interval: Option<Interval>,
    /// For one look, at a time that was fixed beforehand.
    pub p_value: Option<f64>,
    /// For any number of looks. `significant` and `recommendation` follow it.
    pub sequential_p_value: Option<f64>,
    pub significant: bool,
    /// The people that each arm needs for one look to find an effect of `mde` four times in five.
    pub required_per_arm: Option<u64>,
    pub recommendation: Recommendation,
    /// The variant with the higher rate.
    pub observed_leader: Option<String>,
    /// `significant`, `not_significant` or `too_few_people`.
    pub confidence_label: String,
    /// `live`, or `conclusion` for the figures that it was concluded with.
    pub source: String,
    pub is_final: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Arm {
    pub variant_id: String,
    /// People, as are the next four.
    pub exposures: u64,
    /// Only where the target is a score: those who have it. The rate is then of them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scored: Option<u64>,
    pub conversions: u64,
    /// Those who have not converted and still can.
    pub open: u64,
    /// Those who later saw the other arm too.
    pub crossed: u64,
    pub rate: Option<f64>,
    /// Of the rate, at 95%.
    pub interval: Option<Interval>,
    pub runs: u64,
    /// Null where there are calls and none has a price.
    pub cost_usd: Option<f64>,
    pub cost_per_person_usd: Option<f64>,
    pub cost_per_run_usd: Option<f64>,
    pub unpriced_calls: u64,
    pub approximate_calls: u64,
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    /// The share of runs that failed.
    pub error_rate: Option<f64>,
    pub scores: Vec<ScoreMean>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Recommendation {
    Ship,
    Revert,
    ContinueRunning,
    Underpowered,
}

impl From<&Experiment> for ExperimentView {
    fn from(Experiment { plan, created_at, conclusion }: &Experiment) -> Self {
        Self {
            plan: plan.clone(),
            status: if conclusion.is_some() { "concluded" } else { "running" }.into(),
            created_at: *created_at,
            decision: conclusion.as_ref().map(|conclusion| conclusion.decision),
            note: conclusion.as_ref().and_then(|conclusion| conclusion.note.clone()),
            concluded_at: conclusion.as_ref().map(|conclusion| conclusion.concluded_at),
            readout: None,
        }
    }
}

impl From<ArmTotals> for Arm {
    fn from(totals: ArmTotals) -> Self {
        let sample = Sample { converted: totals.converted, people: totals.scored.unwrap_or(totals.people) };
        let cost_usd = Some(totals.cost_usd).filter(|cost| *cost > 0.0 || totals.unpriced_calls == 0);
        let each = |amount: Option<f64>, count: u64| amount.filter(|_| count > 0).map(|amount| amount / count as f64);
        Self {
            exposures: totals.people,
            scored: totals.scored,
            conversions: totals.converted,
            open: totals.open,
            crossed: totals.crossed,
            rate: sample.rate(),
            interval: sample.interval(),
            runs: totals.runs,
            cost_usd,
            cost_per_person_usd: each(cost_usd, totals.people),
            cost_per_run_usd: each(cost_usd, totals.runs),
            unpriced_calls: totals.unpriced_calls,
            approximate_calls: totals.approximate_calls,
            p50_ms: totals.p50_ms,
            p95_ms: totals.p95_ms,
            error_rate: each(Some(totals.failed_runs as f64), totals.runs),
            scores: totals.scores,
            variant_id: totals.variant,
        }
    }
}

impl Question for ListExperiments {
    type Answer = ExperimentList;

    async fn answer(self, reader: &Reader) -> Result<ExperimentList> {
        let newest_first = reader.definitions.experiments.iter().rev();
        Ok(ExperimentList { experiments: newest_first.map(|experiment| experiment.as_ref().into()).collect() })
    }
}

impl Question for GetExperiment {
    type Answer = ExperimentView;

    async fn answer(self, reader: &Reader) -> Result<ExperimentView> {
        let view = named(&reader.definitions, &self.key)?.into();
        Ok(ExperimentView { readout: Some(GetReadout { key: self.key }.answer(reader).await?), ..view })
    }
}

impl Question for GetReadout {
    type Answer = Readout;

    async fn answer(self, reader: &Reader) -> Result<Readout> {
        let Experiment { plan, conclusion, .. } = named(&reader.definitions, &self.key)?;
        Ok(match conclusion {
            Some(conclusion) => {
                Readout { source: "conclusion".into(), is_final: true, ..compare(plan, &conclusion.arms) }
            }
            None => compare(plan, &arms(reader, plan).await?),
        })
    }
}

/// An event of that very name comes first, and a score's bare name will do. Without a test, the better half from 0 to 1
/// passes.
pub async fn target(reader: &Reader, metric: &str) -> Result<Conversion> {
    let step = parse_step(metric);
    if !matches!(&step, Step::Event(name) if !has_event(reader, name).await?) {
        return Ok(Conversion::Step(step));
    }
    let stated = ["score.", "score:"].into_iter().find_map(|prefix| metric.strip_prefix(prefix));
    let with_name = ScoreQuery { name: Some(metric.to_owned()), ..ScoreQuery::default() };
    if stated.is_none() && reader.store.scores(&with_name, None, 1).await?.items.is_empty() {
        return Ok(Conversion::Step(step));
    }
    let (name, test) =
        stated.map_or((metric, ""), |text| text.split_at(text.find(['<', '>', '=']).unwrap_or(text.len())));
    let usual = if reader.site.is_higher_better(name) == Some(false) { "<0.5" } else { ">=0.5" };
    let test = score_test(non_empty(test.trim_start_matches('=').trim()).unwrap_or(usual));
    let test = test.ok_or_else(|| Error::invalid("`targetMetric` must have a number after its sign"))?;
    Ok(Conversion::Score(name.trim().to_owned(), test))
}

/// As of now.
pub async fn arms(reader: &Reader, plan: &Plan) -> Result<Vec<ArmTotals>> {
    let own_key = format!("{}{}", Event::EXPERIMENT_PREFIX, plan.key);
    let exposure = Exposure {
        key: plan.metadata_key.as_ref().unwrap_or(&own_key),
        is_of_runs: plan.metadata_key.is_some(),
        variants: &plan.variants,
        range: Range { from: plan.started_at, to: None },
        target: &target(reader, &plan.target_metric).await?,
        window: i64::from(plan.conversion_window_hours) * 3600 * Timestamp::SECOND,
    };
    Ok(reader.store.arms(&exposure, Timestamp::now()).await?)
}

fn compare(plan: &Plan, arms: &[ArmTotals]) -> Readout {
    let [control, treatment] = plan.variants.clone().map(|variant| {
        let found = arms.iter().find(|arm| arm.variant == variant).cloned();
        Arm::from(found.unwrap_or(ArmTotals { variant, ..ArmTotals::default() }))
    });
    let [before, after] = [&control, &treatment]
        .map(|arm| Sample { converted: arm.conversions, people: arm.scored.unwrap_or(arm.exposures) });
    let lift = treatment.rate.zip(control.rate).map(|(after, before)| after - before);
    let is_sound = rates::is_test_sound(before, after);
    let against = |assumed| rates::sequential_p_value(before, after, assumed, plan.mde);
    let rules_out = |assumed| is_sound && against(assumed).is_some_and(|p_value| p_value < plan.alpha);
    let significant = rules_out(0.0);
    // Where hardly anybody converts, or nearly all do, enough people show by themselves that there is no such effect.
    let may_gain = is_sound && (lift >= Some(plan.mde) || !rules_out(plan.mde));
    let required = control.rate.map(|baseline| rates::required_people(baseline, plan.mde, plan.alpha));
    let has_enough = required.is_some_and(|required| before.people.min(after.people) >= required);
    let is_better = lift.is_some_and(|lift| lift > 0.0);
    let leader = if is_better { &treatment } else { &control };
    Readout {
        absolute_lift: lift,
        relative_lift: lift.zip(control.rate.filter(|rate| *rate > 0.0)).map(|(lift, rate)| lift / rate),
        confidence_interval: rates::lift_interval(before, after),
        p_value: rates::p_value(before, after),
        sequential_p_value: against(0.0),
        significant,
        required_per_arm: required,
        recommendation: match (significant, has_enough) {
            (true, _) if is_better => Recommendation::Ship,
            (false, false) => Recommendation::Underpowered,
            (false, true) if may_gain || control.open + treatment.open > 0 => Recommendation::ContinueRunning,
            _ => Recommendation::Revert,
        },
        observed_leader: lift.filter(|lift| *lift != 0.0).map(|_| leader.variant_id.clone()),
        confidence_label: match (significant, is_sound) {
            (true, _) => "significant",
            (false, true) => "not_significant",
            (false, false) => "too_few_people",
        }
        .into(),
        source: "live".into(),
        is_final: false,
        control,
        treatment,
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};
    use serde_json::json;

    use super::*;

    #[test]
    fn a_recommendation_needs_a_sound_test_or_enough_people() {
        let plan = json!({"key": "k", "hypothesis": "h", "targetMetric": "paid", "mde": 0.1});
        let plan: Plan = serde_json::from_value(plan).unwrap();
        // Conversions of the control and the treatment, the people in each, and those whose window is open.
        let cases = [
            (0, 3, 3, 0, Recommendation::Underpowered),
            (20, 25, 100, 0, Recommendation::Underpowered),
            (20, 35, 100, 50, Recommendation::Underpowered),
            (20, 45, 100, 50, Recommendation::Ship),
            (45, 20, 100, 50, Recommendation::Revert),
            (60, 80, 300, 0, Recommendation::ContinueRunning),
            (200, 205, 1000, 1, Recommendation::ContinueRunning),
            (200, 205, 1000, 0, Recommendation::Revert),
        ];
        for (control, treatment, people, open, expected) in cases {
            let arm = |variant: &str, converted| ArmTotals {
                variant: variant.into(),
                people,
                converted,
                open,
                ..ArmTotals::default()
            };
            let readout = compare(&plan, &[arm("control", control), arm("treatment", treatment)]);
            assert_eq!(readout.recommendation, expected, "{control} and {treatment} of {people}");
        }
        assert_eq!(compare(&plan, &[]).recommendation, Recommendation::Underpowered);
    }

    #[test]
    fn looking_often_finds_no_more_false_effects_than_alpha_says() {
        let plan = json!({"key": "k", "hypothesis": "h", "targetMetric": "paid", "mde": 0.1});
        let (plan, mut random) = (serde_json::from_value(plan).unwrap(), StdRng::seed_from_u64(7));
        let (mut by_one_look, mut significant) = (0, 0);
        for _ in 0..400 {
            let mut arms = ["control", "treatment"].map(|arm| ArmTotals { variant: arm.into(), ..Default::default() });
            let looks = [(); 40].map(|()| {
                for arm in &mut arms {
                    arm.people += 20;
                    arm.converted += (0..20).filter(|_| random.random_bool(0.3)).count() as u64;
                }
                compare(&plan, &arms)
            });
            by_one_look += usize::from(looks.iter().any(|look| look.p_value.is_some_and(|p_value| p_value < 0.05)));
            significant += usize::from(looks.iter().any(|look| look.significant));
        }
        assert!(significant <= 20 && by_one_look > 80, "{significant} and {by_one_look} of 400");
    }
}
