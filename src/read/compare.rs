//! The runs with one value of a key beside those with another.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::key::Key;
use super::measures::{self, Figures, Measure};
use super::params::{Parser, TEXT, parameters};
use super::{Question, Reader};
use crate::error::{Error, Result};
use crate::model::text::quoted;
use crate::store::{Filter, SiteStore, Totals};

parameters! {
    /// The runs with one value of a key beside those with another
    pub struct CompareValues {
        #[flatten] selection: Selection,
        /// agent_name, model, environment, prompt_name, prompt_version, release, tag, attributes.<key> or a metadata
        /// key
        by: Key = Parser::text("a key", |text| Some(Key::named(text))),
        /// Its first value. By default the two most frequent are compared, with v9 before v10.
        a: Option<String> = TEXT,
        /// Its second value
        b: Option<String> = TEXT,
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Comparison {
    /// As the name of a filter.
    pub by: String,
    /// The 30 most frequent, sorted.
    pub values: Vec<String>,
    pub a: Side,
    pub b: Side,
    pub measures: Vec<Measure>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Side {
    pub value: String,
    pub totals: Totals,
}

impl Question for CompareValues {
    type Answer = Comparison;

    async fn answer(self, reader: &Reader) -> Result<Comparison> {
        let (store, by) = (&reader.store, self.by.filter_name());
        let all = self.by.set(self.selection.into_bounded_filter(reader).await?, None);
        let mut values = self.by.values(store, &all).await?;
        let given = [self.a.as_deref(), self.b.as_deref()];
        let wanted = given.iter().filter(|side| side.is_none()).count();
        let mut usual: Vec<_> = values.iter().filter(|value| !given.contains(&Some(value))).take(wanted).collect();
        alphanumeric_sort::sort_str_slice(&mut usual);
        let mut usual = usual.into_iter().map(String::as_str);
        let [Some(a), Some(b)] = given.map(|side| side.or_else(|| usual.next())) else {
            return Err(Error::NotFound(format!("the runs in this range do not have two values of {}", quoted(&by))));
        };
        let [of_a, of_b] = [a, b].map(|value| self.by.set(all.clone(), Some(value.to_owned())));
        let (of_a, of_b) = tokio::try_join!(figures(store, of_a), figures(store, of_b))?;
        let is_higher_better = |name: &str| reader.site.is_higher_better(name);
        let measures = tokio::task::block_in_place(|| measures::compare([&of_a, &of_b], &is_higher_better));
        let [a, b] = [(a, of_a), (b, of_b)].map(|(value, of)| Side { value: value.to_owned(), totals: of.totals });
        alphanumeric_sort::sort_str_slice(&mut values);
        Ok(Comparison { by, values, a, b, measures })
    }
}

async fn figures(store: &SiteStore, filter: Filter) -> Result<Figures> {
    let (totals, scores, run_samples) =
        tokio::try_join!(store.totals(&filter), store.score_totals(&filter, &[]), store.sample_runs(&filter))?;
    let score_samples = store.sample_scores(&filter, &scores).await?;
    let priced = match totals.unpriced_calls {
        0 => totals.clone(),
        _ => store.totals(&Filter { is_priced: Some(true), ..filter }).await?,
    };
    Ok(Figures { totals, priced, scores, run_samples, score_samples })
}
