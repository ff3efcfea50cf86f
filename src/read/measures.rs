//! Figures on two sides, and whether they differ by more than chance.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::format::units::Unit;
use crate::model::Score;
use crate::statistics::Interval;
use crate::statistics::means::{self, ALPHA, ALPHA_OF_SCORES, Sum, Verdict};
use crate::store::{RunSample, ScoreSample, ScoreTotals, Totals};

/// One figure on both sides. It is null where it is unknown, or where a side has no run.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Measure {
    pub name: String,
    pub unit: Unit,
    pub a: Option<f64>,
    pub b: Option<f64>,
    /// From `a` to `b`: -0.25 is a quarter less.
    pub change: Option<f64>,
    /// Of `b` less `a`. All intervals of a comparison hold together at 95%. Null with too few conversations.
    pub interval: Option<Interval>,
    /// Null for a figure that is not tested, such as a count.
    pub verdict: Option<Verdict>,
    /// Only for a clear difference, and where one way is better.
    pub is_better: Option<bool>,
}

/// All that is known of one side.
#[derive(Default)]
pub(super) struct Figures {
    pub totals: Totals,
    /// Of the runs whose calls all have a price. The others would make the side look cheap.
    pub priced: Totals,
    pub scores: Vec<ScoreTotals>,
    pub run_samples: Vec<RunSample>,
    pub score_samples: Vec<ScoreSample>,
}

enum Samples<'f> {
    Sums([Vec<Sum>; 2]),
    /// With the level of the quantile.
    Values([Vec<&'f [f32]>; 2], f64),
    /// It is not tested.
    None,
}

struct Untested<'f> {
    measure: Measure,
    samples: Samples<'f>,
    is_higher_better: Option<bool>,
}

impl Measure {
    pub(super) fn of<T>(sides: [&T; 2], name: &str, unit: Unit, figure: impl Fn(&T) -> Option<f64>) -> Self {
        let [a, b] = sides.map(figure);
        let change = a.zip(b).filter(|(a, b)| *a > 0.0 || a == b).map(|(a, b)| if a == b { 0.0 } else { b / a - 1.0 });
        Self { name: name.to_owned(), unit, a, b, change, interval: None, verdict: None, is_better: None }
    }

    /// Such as `−4.0 points (−18.1 points to +10.1 points)`.
    pub fn shown_difference(&self) -> Option<String> {
        let (show, (a, b)) = (|amount| self.unit.show_difference(amount), self.a.zip(self.b)?);
        let bounds = self.interval.map(|Interval { low, high }| format!(" ({} to {})", show(low), show(high)));
        self.verdict.map(|_| show(b - a) + &bounds.unwrap_or_default())
    }

    pub fn shown_verdict(&self) -> &'static str {
        match self.is_better {
            Some(true) => "better",
            Some(false) => "worse",
            None => self.verdict.map_or("", Verdict::as_str),
        }
    }
}

/// Scores come first.
pub(super) fn compare(sides: [&Figures; 2], is_higher_better: &dyn Fn(&str) -> Option<bool>) -> Vec<Measure> {
    let scores = test(of_scores(sides, is_higher_better), ALPHA_OF_SCORES);
    scores.chain(test(of_runs(sides), ALPHA - ALPHA_OF_SCORES)).collect()
}

fn test(untested: Vec<Untested<'_>>, alpha: f64) -> impl Iterator<Item = Measure> {
    let alpha = alpha / untested.iter().filter(|one| !matches!(one.samples, Samples::None)).count() as f64;
    untested.into_iter().map(move |Untested { measure, samples, is_higher_better }| {
        let Some(difference) = measure.a.zip(measure.b).map(|(a, b)| b - a) else { return measure };
        let interval = match samples {
            Samples::Sums([a, b]) => means::interval([&a, &b], difference, measure.unit == Unit::Share, alpha),
            Samples::Values([a, b], level) => means::quantile_interval([&a, &b], difference, level, alpha),
            Samples::None => return measure,
        };
        let verdict = Verdict::of(interval);
        let is_better = is_higher_better.filter(|_| verdict != Verdict::Unclear).map(|is| is == (difference > 0.0));
        Measure { interval, verdict: Some(verdict), is_better, ..measure }
    })
}

fn of_runs(sides: [&Figures; 2]) -> Vec<Untested<'_>> {
    let per_run = |amount: f64, totals: &Totals| (totals.runs > 0).then(|| amount / totals.runs as f64);
    let sums =
        |sum: &dyn Fn(&RunSample) -> Sum| Samples::Sums(sides.map(|side| side.run_samples.iter().map(sum).collect()));
    let each = |name, unit, total: fn(&Totals) -> u64, sampled: fn(&RunSample) -> u64| Untested {
        measure: Measure::of(sides, name, unit, |side| per_run(total(&side.totals) as f64, &side.totals)),
        samples: sums(&|sample| (sampled(sample) as f64, sample.runs as f64)),
        // More tokens or calls are not worse in themselves.
        is_higher_better: (unit == Unit::Share).then_some(false),
    };
    let duration = |name, level, quantile: fn(&Totals) -> Option<f64>| Untested {
        measure: Measure::of(sides, name, Unit::Ms, |side| quantile(&side.totals)),
        samples: Samples::Values(
            sides.map(|side| side.run_samples.iter().map(|one| &*one.durations_ms).collect()),
            level,
        ),
        is_higher_better: Some(false),
    };
    let cost = Untested {
        measure: Measure::of(sides, "Cost per run", Unit::Usd, |side| per_run(side.priced.cost_usd?, &side.priced)),
        samples: sums(&|sample| (sample.priced_cost_usd, sample.priced_runs as f64)),
        is_higher_better: Some(false),
    };
    let unpriced = Measure::of(sides, "Unpriced runs, not in that cost", Unit::Share, |side| {
        per_run(side.totals.runs.saturating_sub(side.priced.runs) as f64, &side.totals)
    });
    let unpriced = sides.iter().any(|side| side.totals.unpriced_calls > 0).then(|| plain(unpriced));
    let approximate = Measure::of(sides, "Calls whose cost is approximate", Unit::Share, |side| {
        (side.totals.llm_calls > 0).then(|| side.totals.approximate_calls as f64 / side.totals.llm_calls as f64)
    });
    let approximate = sides.iter().any(|side| side.totals.approximate_calls > 0).then(|| plain(approximate));
    let others = [
        duration("Median duration", 0.5, |totals| totals.p50_ms),
        duration("p95 duration", 0.95, |totals| totals.p95_ms),
        each("Failed", Unit::Share, |all| all.failed_runs, |one| one.failed_runs),
        each("With errors", Unit::Share, |all| all.runs_with_errors, |one| one.runs_with_errors),
        each("Input tokens per run", Unit::Count, |all| all.input_tokens, |one| one.input_tokens),
        each("Output tokens per run", Unit::Count, |all| all.output_tokens, |one| one.output_tokens),
        each("Model calls per run", Unit::Count, |all| all.llm_calls, |one| one.llm_calls),
        each("Tool calls per run", Unit::Count, |all| all.tool_calls, |one| one.tool_calls),
    ];
    [cost].into_iter().chain(unpriced).chain(approximate).chain(others).collect()
}

fn plain(measure: Measure) -> Untested<'static> {
    Untested { measure, samples: Samples::None, is_higher_better: None }
}

/// For each score: its mean or else the share of each label, and how many have it.
fn of_scores(sides: [&Figures; 2], is_higher_better: &dyn Fn(&str) -> Option<bool>) -> Vec<Untested<'static>> {
    let mut untested = Vec::new();
    for name in BTreeSet::from_iter(sides.iter().flat_map(|side| &side.scores).map(|score| &score.name)) {
        let totals = sides.map(|side| side.scores.iter().find(|score| score.name == *name));
        let measure = |title: String, unit, figure: &dyn Fn(&ScoreTotals) -> Option<f64>| {
            Measure::of(totals.each_ref(), &title, unit, |side| figure((*side)?))
        };
        let sums = |sum: &dyn Fn(&ScoreSample) -> Sum| {
            Samples::Sums(
                sides.map(|side| side.score_samples.iter().filter(|one| one.name == *name).map(sum).collect()),
            )
        };
        let present = || totals.iter().flatten();
        if present().any(|score| score.mean.is_some()) {
            let unit = if present().all(|score| score.is_binary) { Unit::Share } else { Unit::Number };
            untested.push(Untested {
                measure: measure(format!("Score {name}, mean"), unit, &|score| score.mean),
                samples: sums(&|sample| sample.values),
                is_higher_better: is_higher_better(name),
            });
        } else {
            let labels = BTreeSet::from_iter(present().flat_map(|score| &score.labels).map(|one| &one.label));
            untested.extend(labels.into_iter().map(|label| Untested {
                measure: measure(format!("Score {name}: {label}"), Unit::Share, &|score| score.share_of(label)),
                samples: sums(&|one| (one.labels.iter().filter(|own| *own == label).count() as f64, one.judged as f64)),
                is_higher_better: Score::is_praise(label),
            }));
        }
        untested.push(plain(measure(format!("Scored for {name}"), Unit::Count, &|score| Some(score.judged() as f64))));
    }
    untested
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Conversations differ in length, and in how costly and error-prone all their runs are.
    fn conversation(random: &mut StdRng, success: f64) -> (RunSample, ScoreSample) {
        let mut skewed = |spread: f64| ((0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f64>() * spread).exp();
        let (runs, weight) = ((3.0 * skewed(0.8)).ceil() as u64, skewed(1.0));
        let durations_ms = Vec::from_iter((0..runs).map(|_| (900.0 * weight * skewed(0.3)) as f32));
        let trouble = if random.random_bool(0.15) { 0.6 } else { 0.01 };
        let mut count = |chance: f64| (0..runs).filter(|_| random.random_bool(chance)).count() as u64;
        let (failed_runs, troubled, tool_calls) = (count(trouble / 5.0), count(trouble), count(trouble + 0.3));
        let input_tokens = (weight * 800.0 * (runs * runs) as f64) as u64;
        let sample = RunSample {
            runs,
            failed_runs,
            runs_with_errors: failed_runs.max(troubled),
            priced_runs: runs,
            priced_cost_usd: input_tokens as f64 * 2e-6,
            input_tokens,
            output_tokens: (weight * 90.0) as u64 * runs,
            llm_calls: runs + tool_calls,
            tool_calls,
            durations_ms,
        };
        let values = (f64::from(random.random_bool(success)), 1.0);
        (sample, ScoreSample { name: "reward".into(), values, judged: 1, labels: Vec::new() })
    }

    fn side(random: &mut StdRng, conversations: usize, success: f64) -> Figures {
        let (run_samples, score_samples): (Vec<_>, Vec<_>) =
            (0..conversations).map(|_| conversation(random, success)).unzip();
        let sum = |count: fn(&RunSample) -> u64| run_samples.iter().map(count).sum();
        let mut durations = Vec::from_iter(run_samples.iter().flat_map(|one| one.durations_ms.clone()));
        durations.sort_by(f32::total_cmp);
        let quantile = |percent: usize| Some(durations[durations.len() * percent / 100].into());
        let totals = Totals {
            runs: sum(|one| one.runs),
            failed_runs: sum(|one| one.failed_runs),
            runs_with_errors: sum(|one| one.runs_with_errors),
            input_tokens: sum(|one| one.input_tokens),
            output_tokens: sum(|one| one.output_tokens),
            llm_calls: sum(|one| one.llm_calls),
            tool_calls: sum(|one| one.tool_calls),
            cost_usd: Some(run_samples.iter().map(|one| one.priced_cost_usd).sum()),
            p50_ms: quantile(50),
            p95_ms: quantile(95),
            ..Totals::default()
        };
        let mean = score_samples.iter().map(|one| one.values.0).sum::<f64>() / conversations as f64;
        let score = serde_json::json!({
            "name": "reward", "runs": 0, "conversations": conversations, "mean": mean, "is_binary": true,
            "values": [[], [], []], "has_labels": false,
        });
        let scores = vec![serde_json::from_value(score).unwrap()];
        Figures { priced: totals.clone(), totals, scores, run_samples, score_samples }
    }

    #[test]
    fn a_thousand_splits_with_no_effect_give_few_claims_in_any_figure() {
        let mut random = StdRng::seed_from_u64(28);
        let sizes = [(100, 100), (8, 8), (6, 150), (30, 30), (200, 25)];
        let claims = (0..1000).filter(|split| {
            let (a, b) = sizes[split % sizes.len()];
            let measures = compare([&side(&mut random, a, 0.42), &side(&mut random, b, 0.42)], &|_| Some(true));
            assert_eq!(measures.iter().filter(|one| one.verdict.is_some()).count(), 10);
            measures.iter().any(|one| one.verdict.is_some_and(|verdict| verdict != Verdict::Unclear))
        });
        let claims = claims.count();
        assert!(claims <= 70, "{claims} of 1000");
    }

    #[test]
    fn a_real_effect_is_found_and_judged_by_its_direction() {
        let mut random = StdRng::seed_from_u64(28);
        let splits = Vec::from_iter((0..50).map(|_| [0.42, 0.67].map(|success| side(&mut random, 100, success))));
        let verdicts =
            |direction| Vec::from_iter(splits.iter().map(|[a, b]| compare([a, b], &|_| direction)[0].shown_verdict()));
        for (direction, word) in [(Some(true), "better"), (Some(false), "worse"), (None, "higher")] {
            let found = verdicts(direction).into_iter().filter(|verdict| *verdict == word).count();
            assert!(found >= 40, "{word} in {found} of 50");
        }
    }
}
