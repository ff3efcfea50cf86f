//! The runs with one value of a key beside those with another.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::key::Key;
use super::params::{Parser, TEXT, parameters};
use super::{Question, Reader};
use crate::error::{Error, Result};
use crate::format::units::Unit;
use crate::model::text::quoted;
use crate::store::{Filter, ScoreTotals, Totals};

parameters! {
    /// The runs with one value of a key beside those with another
    pub struct CompareValues {
        #[flatten] selection: Selection,
        /// agent_name, model, environment, prompt_name, prompt_version, release, tag, attributes.<key> or a metadata key
        by: Key = Parser::text("a key", |text| Some(Key::named(text))),
        /// Its first value. By default the two most frequent are compared, in alphabetical order.
        a: Option<String> = TEXT,
        /// Its second value
        b: Option<String> = TEXT,
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Comparison {
    /// As the name of a filter.
    pub by: String,
    /// The most frequent ones.
    pub values: Vec<String>,
    pub a: Side,
    pub b: Side,
    pub measures: Vec<Measure>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Side {
    pub value: String,
    pub totals: Totals,
    /// Of the runs whose calls all have a price. The others would make the side look cheap.
    #[serde(skip)]
    priced: Totals,
    #[serde(skip)]
    scores: Vec<ScoreTotals>,
}

/// One figure on both sides. It is null where it is unknown, or where a side has no run.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Measure {
    pub name: String,
    pub unit: Unit,
    pub a: Option<f64>,
    pub b: Option<f64>,
    /// From `a` to `b`: -0.25 is a quarter less.
    pub change: Option<f64>,
}

impl Measure {
    pub(super) fn of<T>(sides: [&T; 2], name: &str, unit: Unit, figure: impl Fn(&T) -> Option<f64>) -> Self {
        let [a, b] = sides.map(figure);
        let change = a.zip(b).filter(|(a, b)| *a > 0.0 || a == b).map(|(a, b)| if a == b { 0.0 } else { b / a - 1.0 });
        Self { name: name.to_owned(), unit, a, b, change }
    }
}

fn per_run(amount: f64, totals: &Totals) -> Option<f64> {
    (totals.runs > 0).then(|| amount / totals.runs as f64)
}

fn measures(both: [&Side; 2]) -> Vec<Measure> {
    let sides = both.map(|side| &side.totals);
    let each = |name, unit, count: fn(&Totals) -> u64| {
        Measure::of(sides, name, unit, |totals| per_run(count(totals) as f64, totals))
    };
    let unpriced = Measure::of(both, "Unpriced runs, not in that cost", Unit::Share, |side| {
        per_run(side.totals.runs.saturating_sub(side.priced.runs) as f64, &side.totals)
    });
    let mut measures = vec![
        Measure::of(both, "Cost per run", Unit::Usd, |side| per_run(side.priced.cost_usd?, &side.priced)),
        Measure::of(sides, "Median duration", Unit::Ms, |totals| totals.p50_ms),
        Measure::of(sides, "p95 duration", Unit::Ms, |totals| totals.p95_ms),
        each("Failed", Unit::Share, |totals| totals.failed_runs),
        each("With errors", Unit::Share, |totals| totals.runs_with_errors),
        each("Input tokens per run", Unit::Count, |totals| totals.input_tokens),
        each("Output tokens per run", Unit::Count, |totals| totals.output_tokens),
        each("Model calls per run", Unit::Count, |totals| totals.llm_calls),
        each("Tool calls per run", Unit::Count, |totals| totals.tool_calls),
    ];
    if sides.iter().any(|totals| totals.unpriced_calls > 0) {
        measures.insert(1, unpriced);
    }
    measures.extend(score_measures(both));
    measures
}

/// For each score: the runs that have it, and its mean or else the share of each label.
fn score_measures(both: [&Side; 2]) -> Vec<Measure> {
    let all = || both.into_iter().flat_map(|side| &side.scores);
    let mut measures = Vec::new();
    for name in BTreeSet::from_iter(all().map(|score| &score.name)) {
        let sides = both.map(|side| side.scores.iter().find(|score| score.name == *name));
        let mut add = |title: String, unit, figure: &dyn Fn(&ScoreTotals) -> Option<f64>| {
            measures.push(Measure::of(sides.each_ref(), &title, unit, |side| figure((*side)?)));
        };
        if sides.iter().flatten().any(|score| score.mean.is_some()) {
            add(format!("Score {name}, mean"), Unit::Number, &|score| score.mean);
        } else {
            for label in
                BTreeSet::from_iter(sides.iter().flatten().flat_map(|score| &score.labels).map(|one| &one.label))
            {
                add(format!("Score {name}: {label}"), Unit::Share, &|score| score.share_of(label));
            }
        }
        add(format!("Scored for {name}"), Unit::Count, &|score| Some(score.judged() as f64));
    }
    measures
}

impl Question for CompareValues {
    type Answer = Comparison;

    async fn answer(self, reader: &Reader) -> Result<Comparison> {
        let (store, by) = (&reader.store, self.by.filter_name());
        let all = self.by.set(self.selection.into_bounded_filter(reader).await?, None);
        let values = self.by.values(store, &all).await?;
        let given = [self.a.as_deref(), self.b.as_deref()];
        let wanted = given.iter().filter(|side| side.is_none()).count();
        let mut usual: Vec<_> = values.iter().filter(|value| !given.contains(&Some(value))).take(wanted).collect();
        usual.sort();
        let mut usual = usual.into_iter().map(String::as_str);
        let [Some(a), Some(b)] = given.map(|side| side.or_else(|| usual.next())) else {
            return Err(Error::NotFound(format!("the runs in this range do not have two values of {}", quoted(&by))));
        };
        let side = async |value: &str| {
            let filter = self.by.set(all.clone(), Some(value.to_owned()));
            let (totals, scores) = tokio::try_join!(store.totals(&filter), store.score_totals(&filter, &[]))?;
            let priced = match totals.unpriced_calls {
                0 => totals.clone(),
                _ => store.totals(&Filter { is_priced: Some(true), ..filter }).await?,
            };
            Ok::<_, Error>(Side { value: value.to_owned(), totals, priced, scores })
        };
        let (a, b) = tokio::try_join!(side(a), side(b))?;
        Ok(Comparison { measures: measures([&a, &b]), by, values, a, b })
    }
}
