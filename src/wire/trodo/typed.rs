//! Keys that people type when they append a span by hand, and that are not its fields.

use super::{loose_duration, loose_start};
use crate::model::Value;
use crate::model::text::quoted;
use crate::wire::Fields;
use crate::wire::fields::same_key;

#[rustfmt::skip]
const FIELDS: [&str; 33] = [
    "run_id", "span_id", "parent_span_id", "name", "kind", "status", "error", "error_message", "started_at", "ended_at",
    "duration_ms", "timestamp", "duration", "distinct_id", "user_id", "conversation_id", "session_id", "agent_name",
    "tool", "tool_name", "model", "provider", "input", "output", "input_tokens", "output_tokens", "usage",
    "usage_details", "cost", "cost_usd", "cost_details", "client_label", "attributes",
];
/// What else people call a field.
const SYNONYMS: [(&str, &[&str]); 15] = [
    ("run_id", &["trace_id", "run"]),
    ("parent_span_id", &["parent_id", "parent"]),
    ("kind", &["type", "span_type"]),
    ("status", &["success", "ok", "is_error"]),
    ("started_at", &["start", "start_time", "time", "ts", "created_at"]),
    ("ended_at", &["end", "end_time", "finished_at"]),
    ("duration_ms", &["latency", "latency_ms", "elapsed", "elapsed_ms", "duration_seconds"]),
    ("distinct_id", &["user", "customer_id"]),
    ("conversation_id", &["session", "conversation", "thread_id", "chat_id"]),
    ("agent_name", &["agent"]),
    ("model", &["model_name", "model_id"]),
    ("input", &["prompt", "messages", "args", "arguments", "params", "request"]),
    ("output", &["completion", "response", "result", "answer"]),
    ("usage", &["tokens", "total_tokens", "prompt_tokens", "completion_tokens", "cached_tokens", "token_usage"]),
    ("cost_usd", &["price", "total_cost"]),
];
/// Every provider's usage has one of these.
#[rustfmt::skip]
const COUNTS: [&str; 9] = [
    "input", "input_tokens", "prompt_tokens", "prompt_token_count", "output", "output_tokens", "completion_tokens",
    "total_tokens", "billed_units",
];
const MAX_KEY_BYTES: usize = 32;
const MAX_NAMED: usize = 5;

/// What the sender of this span should be told, if anything was probably not meant to be a mere attribute.
pub fn doubts(fields: &Fields<'_>) -> Option<String> {
    let is_unread = |name, is_read: bool| fields.peek(name).is_some() && !is_read;
    let unread = [
        (is_unread("timestamp", loose_start(fields).is_some()), "`timestamp` is not a time"),
        (
            is_unread("duration", loose_duration(fields).is_some()),
            "`duration` is not milliseconds, or such as \"1.5s\"",
        ),
        (is_unread("usage", fields.peek("usage").is_some_and(has_counts)), "`usage` has no `input_tokens` or the like"),
    ];
    let unread = unread.into_iter().filter(|(is_so, _)| *is_so).map(|(_, doubt)| doubt.to_owned());
    let look_alikes = fields.keys().filter_map(|key| {
        let field = meant(key).filter(|field| fields.peek(field).is_none())?;
        Some(format!("{} is no field (did you mean `{field}`?)", quoted(key)))
    });
    let doubts: Vec<_> = unread.chain(look_alikes).take(MAX_NAMED).collect();
    (!doubts.is_empty()).then(|| format!("stored only as an attribute: {}", doubts.join("; ")))
}

pub(super) fn has_counts(usage: &Value<'_>) -> bool {
    usage.entries().iter().any(|(key, _)| COUNTS.iter().any(|count| same_key(key, count)))
}

fn meant(key: &str) -> Option<&'static str> {
    if key.len() > MAX_KEY_BYTES || FIELDS.iter().any(|field| same_key(key, field)) {
        return None;
    }
    let synonym = SYNONYMS.iter().find(|(_, others)| others.iter().any(|other| same_key(key, other)));
    let key = key.to_ascii_lowercase();
    let is_typo = |field: &&str| {
        let allowed = field.len().min(key.len()) / 5;
        key.len().abs_diff(field.len()) <= allowed && strsim::osa_distance(&key, field) <= allowed.min(2)
    };
    synonym.map(|(field, _)| *field).or_else(|| FIELDS.into_iter().find(is_typo))
}
