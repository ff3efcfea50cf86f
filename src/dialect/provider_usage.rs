//! Usage objects in the providers' own shapes, as several libraries and SDKs pass them on.

use crate::model::{Usage, Value};

/// The keys whose count includes the cache, in OpenAI's and Gemini's shapes.
const INCLUSIVE_INPUT: [&str; 4] = ["prompt_tokens", "promptTokens", "promptTokenCount", "prompt_token_count"];
const OTHER_INPUT: [&str; 3] = ["input_tokens", "inputTokens", "input"];
/// Gemini's count, which leaves out thoughts.
const CANDIDATES: [&str; 2] = ["candidatesTokenCount", "candidates_token_count"];
const OUTPUT: [&str; 5] = ["completion_tokens", "completionTokens", "output_tokens", "outputTokens", "output"];
const TOTAL: [&str; 5] = ["total_tokens", "totalTokens", "totalTokenCount", "total_token_count", "total"];
/// Anthropic's and Bedrock's keys. Beside them, the input count leaves out the cache.
const EXCLUDED_READ: [&str; 2] = ["cache_read_input_tokens", "cacheReadInputTokens"];
const EXCLUDED_WRITE: [&str; 3] = ["cache_creation_input_tokens", "cacheCreationInputTokens", "cacheWriteInputTokens"];
const READ: [&str; 10] = [
    "cached_tokens",
    "cache_read",
    "cacheReadTokens",
    "cachedInputTokens",
    "cachedPromptTokens",
    "cachedContentTokenCount",
    "cached_content_token_count",
    "prompt_cache_hit_tokens",
    "promptCacheHitTokens",
    "cachedTokens",
];
const WRITE: [&str; 4] = ["cache_write", "cache_creation", "cache_write_tokens", "cacheCreationTokens"];
const REASONING: [&str; 6] = [
    "reasoning_tokens",
    "reasoningTokens",
    "reasoning",
    "thinking_tokens",
    "thoughtsTokenCount",
    "thoughts_token_count",
];

/// The first of `keys` that holds a count, in the object or one level below it.
fn count(details: &Value<'_>, keys: &[&str]) -> Option<u64> {
    let objects = || std::iter::once(details).chain(details.entries().iter().map(|(_, nested)| nested));
    keys.iter().find_map(|key| objects().find_map(|object| object.get(key)?.as_tokens()))
}

/// The cache and reasoning counts alone, which some libraries give apart from input and output.
pub(super) fn breakdown(details: &Value<'_>) -> Usage {
    let count = |keys: &[&str]| count(details, keys);
    Usage {
        cache_read: count(&EXCLUDED_READ).or_else(|| count(&READ)).unwrap_or(0),
        cache_write: count(&EXCLUDED_WRITE).or_else(|| count(&WRITE)).unwrap_or(0),
        cache_write_1h: count(&["ephemeral_1h_input_tokens"]).unwrap_or(0),
        reasoning: count(&REASONING).unwrap_or(0),
        ..Usage::default()
    }
}

/// Usage as billed. `stated` gives the input and output where `details` has none of its own.
pub(super) fn usage_from_details(details: &Value<'_>, stated: Usage) -> Option<Usage> {
    let count = |keys: &[&str]| count(details, keys);
    let (inclusive, candidates, total) = (count(&INCLUSIVE_INPUT), count(&CANDIDATES), count(&TOTAL));
    let mut usage = Usage {
        input: inclusive.or_else(|| count(&OTHER_INPUT)).unwrap_or(stated.input),
        output: candidates.or_else(|| count(&OUTPUT)).unwrap_or(stated.output),
        ..breakdown(details)
    };
    if usage.is_empty() && usage.cached() == 0 {
        // An embedding call, or a sender that knows no more.
        usage.input = total?;
    }
    let beside_excluded = count(&EXCLUDED_READ).or_else(|| count(&EXCLUDED_WRITE)).is_some();
    if inclusive.is_none() && beside_excluded {
        usage.add_cache_to_input();
    }
    if candidates.is_some() {
        usage.add_reasoning_to_output();
    }
    usage.settle(total);
    Some(usage)
}

/// The `total` of a map of costs, or else the sum of its parts.
pub(super) fn cost_from_details(details: &Value<'_>) -> Option<f64> {
    let parts = details.entries().iter().filter_map(|(_, cost)| cost.as_cost());
    details.get("total").and_then(Value::as_cost).or_else(|| parts.reduce(|sum, cost| sum + cost))
}
