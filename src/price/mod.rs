//! What a call cost: the sender's figure, else the site's own price, else the published price at the time.

mod list;
mod own;
mod seller;
#[cfg(test)]
mod tests;

pub use list::PriceList;
pub use own::{ModelPrice, put};

use crate::model::Facts;

/// `None` for a call without usage, or of a model with no known price.
pub fn cost(facts: &Facts<'_>, site_prices: &[ModelPrice], list: &PriceList) -> Option<f64> {
    if facts.cost_stated {
        return facts.cost_usd;
    }
    let is_free = || [&facts.model, &facts.response_model].iter().any(|model| model.ends_with(":free"));
    if facts.usage.is_empty() {
        return (facts.role.is_model() && is_free()).then_some(0.0);
    }
    match site_prices.iter().find(|price| price.matches(&facts.model) || price.matches(&facts.response_model)) {
        Some(own) => Some(own.cost(facts.usage) + list.search_fee(facts).unwrap_or(0.0)),
        None if is_free() => Some(0.0),
        None => list.cost(facts),
    }
}
