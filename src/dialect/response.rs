//! What a provider's response says of its bill, wherever a library has wrapped it.

use super::provider_usage::{gateway_cost, plain_counts, total, usage_from_details};
use super::usage_parts::{Parts, tier};
use crate::model::names::label;
use crate::model::{Payload, Text, Usage, Value};
use crate::wire::json;

/// Members that hold a response or its metadata. Messages are not searched, since the model writes those.
const WRAPPERS: [&str; 12] = [
    "raw",
    "custom",
    "response",
    "llm_output",
    "llmOutput",
    "generations",
    "generation_info",
    "message",
    "kwargs",
    "response_metadata",
    "replies",
    "meta",
];
const USAGE: [&str; 5] = ["usage", "usage_metadata", "usageMetadata", "token_usage", "tokenUsage"];
/// What shows a response that has no usage.
const ANSWERS: [&str; 7] = ["choices", "candidates", "generations", "replies", "stop_reason", "finishReason", "raw"];
const MODEL: [&str; 4] = ["model", "model_name", "model_version", "modelVersion"];
const ID: [&str; 3] = ["id", "response_id", "responseId"];
const TIER: [&str; 4] = ["service_tier", "serviceTier", "traffic_type", "trafficType"];
/// LangChain's ids for its own runs, which stand where a response's would.
const OWN_IDS: [&str; 3] = ["run-", "lc_", "null"];

#[derive(Default)]
pub(super) struct Response {
    pub usage: Usage,
    pub total_tokens: Option<u64>,
    pub id: Option<String>,
    pub model: Option<String>,
    pub tier: Option<&'static str>,
    pub cost: Option<f64>,
    /// Whether it has a count for the cache, or is a provider's own, which would have one.
    pub knows_cache: bool,
    /// Whether it is open if the input has the cache in it.
    pub is_unsplit: bool,
    /// Whether only its keys, which are Anthropic's, say that the input leaves out the cache.
    pub has_added_cache: bool,
    /// Whether it is the first in a list.
    pub is_one_of_many: bool,
}

impl Response {
    pub fn of(response: &Value<'_>) -> Self {
        let mut found = Self::default();
        found.search(response);
        // Else it is the model's own answer in JSON, whose `id` and `model` are content.
        let is_response = !found.usage.is_empty() || ANSWERS.iter().any(|key| response.get(key).is_some());
        found.knows_cache |= found.id.is_some() && !found.usage.is_empty();
        if is_response { found } else { Self::default() }
    }

    pub fn of_usage(usage: &Value<'_>) -> Self {
        let mut found = Self::default();
        found.add_usage(usage);
        found
    }

    /// The outer object speaks first.
    fn search(&mut self, object: &Value<'_>) {
        if let Some(first) = object.items().first() {
            return self.search(first);
        }
        let word = |key: &&str| label(object.get(key)?).filter(|word| !word.contains(char::is_whitespace));
        let text = |keys: &[&str]| keys.iter().find_map(word).map(Text::into_owned);
        let id = || text(&ID).filter(|id| !OWN_IDS.iter().any(|own| id.starts_with(own)));
        self.id = self.id.take().or_else(id);
        self.model = self.model.take().or_else(|| text(&MODEL));
        self.tier = self.tier.or_else(|| tier_in(object));
        USAGE.iter().filter_map(|key| object.get(key)).for_each(|usage| self.add_usage(usage));
        self.usage.web_searches = self.usage.web_searches.max(self.searches_in(object));
        WRAPPERS.iter().filter_map(|key| object.get(key)).for_each(|inner| self.search(inner));
    }

    fn add_usage(&mut self, usage: &Value<'_>) {
        let billed = usage_from_details(usage, Usage::default()).unwrap_or_default();
        self.usage.merge(billed);
        let plain =
            plain_counts(usage).filter(|&[input, _]| billed.input > input && (1..=input).contains(&billed.cached()));
        self.has_added_cache |= plain.is_some() && total(usage).is_none();
        self.is_unsplit |= plain.is_some_and(|[input, output]| total(usage) == input.checked_add(output));
        self.total_tokens = self.total_tokens.max(total(usage));
        let parts = Parts::of(usage);
        // Gemini's own usage has no count for a cache that was not hit.
        self.knows_cache |=
            parts.names_cache || ["promptTokenCount", "prompt_token_count"].iter().any(|key| usage.get(key).is_some());
        self.tier = self.tier.or_else(|| tier_in(usage).or(parts.tier));
        self.cost = self.cost.or_else(|| gateway_cost(usage));
    }

    /// OpenAI and Gemini list their searches, and do not count them.
    fn searches_in(&self, response: &Value<'_>) -> u64 {
        let is = |item: &Value<'_>, path: &[&str], word| item.at(path).and_then(Value::as_str).map(|said| said == word);
        let calls = response.get("output").map_or(&[][..], Value::items).iter().filter(|item| {
            is(item, &["type"], "web_search_call") == Some(true)
                && is(item, &["action", "type"], "search") != Some(false)
        });
        let queries = response.get("candidates").and_then(|all| all.items().first()).and_then(|answer| {
            let camel_case = answer.at(&["groundingMetadata", "webSearchQueries"]);
            camel_case.or(answer.at(&["grounding_metadata", "web_search_queries"]))
        });
        // Before its third generation Gemini bills a grounded prompt, however many queries that took.
        let most = if self.model.as_ref().is_some_and(|model| model.contains("gemini-2")) { 1 } else { usize::MAX };
        (calls.count() + queries.map_or(0, |queries| queries.items().len().min(most))) as u64
    }
}

pub(super) fn tier_in(object: &Value<'_>) -> Option<&'static str> {
    // Anthropic's fast mode stands beside the standard tier.
    let is_fast = object.get("speed").and_then(Value::as_str) == Some("fast");
    is_fast.then_some("fast").or_else(|| TIER.iter().find_map(|key| tier(object.get(key)?)))
}

/// For a call that an earlier version priced by its tier without keeping it.
pub fn stored_tier(payload: &Payload<'_>) -> &'static str {
    let attributes = json::parse_deep(&payload.attributes).unwrap_or_default();
    let in_json = |text: &str| {
        let object = json::embedded(text)?;
        // Vercel's metadata has an object for each provider.
        tier_in(&object).or_else(|| object.entries().iter().find_map(|(_, provider)| tier_in(provider)))
    };
    let found = attributes.entries().iter().find_map(|(key, value)| match &**key {
        "output.value" | "ai.response.providerMetadata" => in_json(value.as_str()?),
        _ => tier(value).filter(|_| key.ends_with("response.service_tier")),
    });
    found.or_else(|| in_json(&payload.output)).unwrap_or_default()
}
