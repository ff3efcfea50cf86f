//! Published prices, from the data bundled in `genai-prices`.

use genai_prices::{Calculator, PriceRequest, UsageKey};

use crate::model::Facts;

/// Servers that run a model on the user's own hardware, where its maker's price does not apply.
const SELF_HOSTED: [&str; 5] = ["ollama", "vllm", "lmstudio", "llama.cpp", "llamacpp"];
/// A word in a provider's name as libraries write it, and the price list's id. The first match wins.
const PROVIDERS: [(&str, &str); 9] = [
    ("bedrock", "aws"),
    ("azure", "azure"),
    ("az.", "azure"),
    ("vertex", "google"),
    ("gemini", "google"),
    ("gcp", "google"),
    ("google", "google"),
    ("x_ai", "x-ai"),
    ("mistral", "mistral"),
];
/// Bedrock's ids are `[region.]maker.model`.
const BEDROCK_MAKERS: [&str; 8] = ["anthropic", "amazon", "meta", "mistral", "cohere", "ai21", "deepseek", "openai"];

/// Decodes the price list now, so that the first request does not wait for it.
pub fn load() {
    let _ = Calculator::bundled();
}

pub(super) fn cost(facts: &Facts<'_>, service_tier: &str) -> Option<f64> {
    if SELF_HOSTED.iter().any(|server| facts.provider.starts_with(server) || facts.model.starts_with(server)) {
        return None;
    }
    let counts = [
        (UsageKey::INPUT_TOKENS, facts.usage.input),
        (UsageKey::OUTPUT_TOKENS, facts.usage.output),
        (UsageKey::CACHE_READ_TOKENS, facts.usage.cache_read),
        (UsageKey::CACHE_WRITE_TOKENS, facts.usage.cache_write),
        (UsageKey::CACHE_WRITE_1H_TOKENS, facts.usage.cache_write_1h.min(facts.usage.cache_write)),
    ];
    let mut usage = genai_prices::Usage::new();
    for (key, count) in counts.into_iter().filter(|(_, count)| *count > 0) {
        usage.insert(key, count as f64);
    }
    candidates(facts).find_map(|(provider, model)| {
        let mut request = PriceRequest::new(model, &usage).with_timestamp(facts.started_at.to_system_time());
        request.provider_id = provider.as_deref();
        if !service_tier.is_empty() {
            request = request.with_price_context("service_tier", service_tier);
        }
        Calculator::bundled().calculate(&request).ok().map(|price| price.total_price)
    })
}

/// The provider and model pairs to look up, most exact first.
fn candidates<'f>(facts: &'f Facts<'_>) -> impl Iterator<Item = (Option<String>, &'f str)> {
    let models = || [&*facts.response_model, &*facts.model].into_iter().filter(|model| !model.is_empty());
    let bare = |model: &'f str| model.rsplit('/').next().unwrap_or(model);
    let is_on_bedrock = |model: &&str| model.split('.').rev().skip(1).any(|part| BEDROCK_MAKERS.contains(&part));
    let on_bedrock = models().map(bare).filter(is_on_bedrock).map(|model| (Some("aws".to_owned()), model));
    let as_named = models().filter(|_| !facts.provider.is_empty());
    let as_named = as_named.map(|model| (Some(provider_id(&facts.provider)), model));
    // Gateways write `provider/model`.
    let prefixed = models().filter_map(|model| model.split_once('/'));
    let prefixed = prefixed.map(|(provider, model)| (Some(provider_id(provider)), model));
    on_bedrock.chain(as_named).chain(prefixed).chain(models().map(move |model| (None, bare(model))))
}

fn provider_id(name: &str) -> String {
    let has = |word: &str| name.as_bytes().windows(word.len()).any(|part| part.eq_ignore_ascii_case(word.as_bytes()));
    let known = PROVIDERS.iter().find(|(word, _)| has(word)).map(|(_, id)| *id);
    known.or(name.split('.').next()).unwrap_or_default().to_ascii_lowercase()
}
