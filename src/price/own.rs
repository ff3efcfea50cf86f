//! A site's own prices.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::Usage;

/// A site's own price for the models that match a pattern, in dollars for a million tokens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ModelPrice {
    /// A model name in any case, where `*` stands for any text.
    #[serde(alias = "pattern")]
    pub model: String,
    pub input_mtok: f64,
    #[serde(default)]
    pub output_mtok: f64,
    /// The input price if absent.
    pub cache_read_mtok: Option<f64>,
    /// The input price if absent.
    pub cache_write_mtok: Option<f64>,
}

impl ModelPrice {
    pub fn is_valid(&self) -> bool {
        let rates = [Some(self.input_mtok), Some(self.output_mtok), self.cache_read_mtok, self.cache_write_mtok];
        !self.model.is_empty() && rates.into_iter().flatten().all(|rate| (0.0..=1e6).contains(&rate))
    }

    pub(super) fn matches(&self, model: &str) -> bool {
        !model.is_empty() && wildmatch::WildMatch::new_case_insensitive(&self.model).matches(model)
    }

    pub(super) fn cost(&self, usage: Usage) -> f64 {
        let parts = [
            (usage.input.saturating_sub(usage.cached()), self.input_mtok),
            (usage.cache_read, self.cache_read_mtok.unwrap_or(self.input_mtok)),
            (usage.cache_write, self.cache_write_mtok.unwrap_or(self.input_mtok)),
            (usage.output, self.output_mtok),
        ];
        parts.into_iter().map(|(tokens, rate)| tokens as f64 * rate).sum::<f64>() / 1e6
    }
}

/// Replaces the price for the same pattern, or else goes before the first one that would hide it.
pub fn put(prices: &mut Vec<ModelPrice>, new: ModelPrice) {
    if let Some(same) = prices.iter_mut().find(|price| price.model.eq_ignore_ascii_case(&new.model)) {
        *same = new;
    } else {
        prices.insert(prices.iter().position(|price| price.matches(&new.model)).unwrap_or(prices.len()), new);
    }
}
