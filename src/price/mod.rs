//! What a call cost: the sender's figure, else the site's own price, else the published price at the time.

mod feed;
mod list;
mod own;
mod seller;
#[cfg(test)]
mod tests;

pub use list::PriceList;
pub use own::{ModelPrice, put};

use crate::model::{Caveat, Facts, Text, Usage};

/// Providers cache no shorter prompt.
const CACHEABLE_TOKENS: u64 = 1024;

/// Sets the cost, and what follows from the prices beside it.
pub fn apply(facts: &mut Facts<'_>, cost_usd: Option<f64>, site_prices: &[ModelPrice], list: &PriceList) {
    facts.cost_usd = cost_usd;
    facts.cache_saving_usd = cache_saving(facts, site_prices, list);
    if !facts.service_tier.is_empty() && matches!(facts.caveat, Caveat::None | Caveat::UnknownTier) {
        let is_known = cost_usd == Some(0.0) || own_price(facts, site_prices).is_some() || list.knows_tier(facts);
        facts.caveat = if is_known { Caveat::None } else { Caveat::UnknownTier };
    }
}

/// `None` for a call without usage, or of a model with no known price.
pub fn cost(facts: &Facts<'_>, site_prices: &[ModelPrice], list: &PriceList) -> Option<f64> {
    if facts.cost_stated {
        return facts.cost_usd;
    }
    let is_free = || [&facts.model, &facts.response_model].iter().any(|model| model.ends_with(":free"));
    if facts.usage.is_empty() {
        return (facts.role.is_model() && is_free()).then_some(0.0);
    }
    match own_price(facts, site_prices) {
        Some(own) => Some(own.cost(facts.usage) + list.search_fee(facts).unwrap_or(0.0)),
        None if is_free() => Some(0.0),
        None => list.cost(facts),
    }
}

pub fn own_price<'p>(facts: &Facts<'_>, site_prices: &'p [ModelPrice]) -> Option<&'p ModelPrice> {
    site_prices.iter().find(|price| price.matches(&facts.model) || price.matches(&facts.response_model))
}

/// What a long prompt that had no cache hit would have saved with one. Zero for any other call, and where unknown.
fn cache_saving(facts: &Facts<'_>, site_prices: &[ModelPrice], list: &PriceList) -> f64 {
    if facts.usage.input < CACHEABLE_TOKENS || facts.usage.cache_read > 0 {
        return 0.0;
    }
    let cost_of = |usage| {
        let [model, response_model, provider, service_tier] =
            [&facts.model, &facts.response_model, &facts.provider, &facts.service_tier].map(|name| Text::from(&**name));
        let (started_at, role, kind) = (facts.started_at, facts.role, Text::from(&*facts.kind));
        let call =
            Facts { model, response_model, provider, service_tier, started_at, role, kind, usage, ..Facts::default() };
        cost(&call, site_prices, list)
    };
    let as_sent = if facts.cost_stated { cost_of(facts.usage) } else { facts.cost_usd };
    let cached = Usage { cache_read: facts.usage.input, cache_write: 0, cache_write_1h: 0, ..facts.usage };
    let saving = as_sent.and_then(|as_sent| Some(as_sent - cost_of(cached)?));
    // Less is a rounding error, or the sender's own lower figure.
    saving.map(|saving| saving.min(facts.cost_usd.unwrap_or(0.0))).filter(|saving| *saving > 1e-9).unwrap_or(0.0)
}
