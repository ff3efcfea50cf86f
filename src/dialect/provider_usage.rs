//! Usage objects in the providers' own shapes, as several libraries and SDKs pass them on.

use super::usage_parts::Parts;
use crate::model::{Usage, Value};

/// OpenAI's and Gemini's keys, whose count includes the cache.
const PROMPT: [&str; 5] =
    ["prompt_tokens", "promptTokens", "promptTokenCount", "prompt_token_count", "total_input_tokens"];
const INPUT: [&str; 4] = ["input_tokens", "inputTokens", "input_token_count", "input"];
/// Those of both lists that can be nothing else.
#[rustfmt::skip]
pub(super) const INPUT_COUNTS: [&str; 7] = [
    "prompt_tokens", "promptTokens", "promptTokenCount", "prompt_token_count", "input_tokens", "inputTokens",
    "input_token_count",
];
/// What Gemini's own tools found. It is billed as input, and left out of that count.
const TOOL_PROMPT: [&str; 3] = ["toolUsePromptTokenCount", "tool_use_prompt_token_count", "total_tool_use_tokens"];
/// Gemini's count, which leaves out thoughts.
const CANDIDATES: [&str; 5] = [
    "candidatesTokenCount",
    "candidates_token_count",
    "responseTokenCount",
    "response_token_count",
    "total_output_tokens",
];
const OUTPUT: [&str; 6] =
    ["completion_tokens", "completionTokens", "output_tokens", "outputTokens", "output_token_count", "output"];
const TOTAL: [&str; 5] = ["total_tokens", "totalTokens", "totalTokenCount", "total_token_count", "total"];
/// Anthropic's and Bedrock's keys. Beside them, the input count leaves out the cache.
const EXCLUDED_CACHE: [&str; 5] = [
    "cache_read_input_tokens",
    "cacheReadInputTokens",
    "cache_creation_input_tokens",
    "cacheCreationInputTokens",
    "cacheWriteInputTokens",
];
/// xAI states its cost in these.
const TICKS_PER_DOLLAR: f64 = 1e10;

/// The first of `keys` that holds a count, in the object or one level below it.
fn count(details: &Value<'_>, keys: &[&str]) -> Option<u64> {
    let objects = || std::iter::once(details).chain(details.entries().iter().map(|(_, nested)| nested));
    // The Vercel AI SDK's providers give each side as an object.
    let whole = |count: &Value<'_>| count.get("total").unwrap_or(count).as_tokens();
    keys.iter().find_map(|key| objects().find_map(|object| whole(object.get(key)?)))
}

/// The input and the output as they were sent. An embedding has a total in place of the output.
pub(super) fn plain_counts(details: &Value<'_>) -> Option<[u64; 2]> {
    let own = |keys: &[&str]| keys.iter().find_map(|key| details.get(key)?.as_tokens());
    Some([own(&INPUT_COUNTS)?, own(&CANDIDATES).or(own(&OUTPUT)).or(total(details).and(Some(0)))?])
}

pub(super) fn total(details: &Value<'_>) -> Option<u64> {
    TOTAL.iter().find_map(|key| details.get(key)?.as_tokens())
}

/// Usage as billed. `stated` gives the input and output where `details` has none of its own.
pub(super) fn usage_from_details(details: &Value<'_>, stated: Usage) -> Option<Usage> {
    // Cohere's other counts include its own instructions.
    let details = details.get("billed_units").or(details.get("billedUnits")).unwrap_or(details);
    let count = |keys: &[&str]| count(details, keys);
    let (prompt, candidates, total) = (count(&PROMPT), count(&CANDIDATES), total(details));
    let mut usage = Usage {
        input: prompt.or_else(|| count(&INPUT)).unwrap_or(stated.input),
        output: candidates.or_else(|| count(&OUTPUT)).unwrap_or(stated.output),
        ..Parts::of(details).usage()
    };
    if usage.is_empty() && usage.cached() == 0 {
        // An embedding call, or a sender that knows no more.
        usage.input = total?.saturating_sub(usage.reasoning);
    }
    usage.input = usage.input.saturating_add(count(&TOOL_PROMPT).unwrap_or(0));
    // Whoever turns Anthropic's usage into OpenAI's adds a total or details. Without them the keys were only renamed.
    let is_converted = prompt.is_some() && (total.is_some() || details.get("prompt_tokens_details").is_some());
    if !is_converted && count(&EXCLUDED_CACHE).is_some() {
        usage.add_cache_to_input();
    }
    if candidates.is_some() {
        usage.add_reasoning_to_output();
    }
    usage.settle(total);
    // Anthropic bills the summing up of a long context, and leaves it out of the counts.
    let passes = details.get("iterations").map_or(&[][..], Value::items).iter();
    let compactions = passes.filter(|pass| pass.get("type").and_then(Value::as_str) == Some("compaction"));
    compactions.filter_map(|pass| usage_from_details(pass, Usage::default())).for_each(|more| usage.add(more));
    Some(usage)
}

/// The total of a map of costs, or else the sum of its parts.
pub(super) fn cost_from_details(details: &Value<'_>) -> Option<f64> {
    let parts = details.entries().iter().filter_map(|(_, cost)| cost.as_cost());
    let total = details.get("total").or(details.get("total_cost"));
    total.and_then(Value::as_cost).or_else(|| parts.reduce(|sum, cost| sum + cost))
}

/// What a gateway or a provider says in its usage object that the call cost.
pub(super) fn gateway_cost(usage: &Value<'_>) -> Option<f64> {
    let first = |paths: &[&[&str]]| paths.iter().find_map(|path| usage.at(path)?.as_cost());
    let ticks = || Some(usage.get("cost_in_usd_ticks")?.as_cost()? / TICKS_PER_DOLLAR);
    let charged: [&[&str]; 5] =
        [&["cost"], &["cost", "total_cost"], &["total_cost"], &["estimated_cost"], &["logfire_ai_gateway", "cost"]];
    let charged = first(&charged).or_else(ticks)?;
    let upstream: [&[&str]; 3] =
        [&["cost_details", "upstream_inference_cost"], &["costDetails", "upstreamInferenceCost"], &["marketCost"]];
    // With the user's own key the gateway charges at most a small fee, and the provider bills the rest.
    match (usage.get("is_byok").or(usage.get("isByok")), first(&upstream)) {
        (Some(Value::Bool(true)), upstream) => Some(charged + upstream?),
        (None, Some(upstream)) if charged <= upstream / 10.0 => Some(charged + upstream),
        _ => Some(charged),
    }
}
