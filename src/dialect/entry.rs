//! Whether a span is where its app's work begins, so that a parent which it names may never come.

use crate::model::{Origin, Role, Span, Value, kind};

/// In OTLP's span flags.
const HAS_REMOTE_PARENT: i64 = 0x200;
const LANGFUSE_ROOTS: [&str; 2] = ["langfuse.internal.as_root", "langfuse.internal.is_app_root"];

pub(super) fn is_nested(span: &Span<'_>) -> bool {
    span.facts.origin == Origin::Otlp && !span.facts.parent_span_id.is_empty() && !is_entry(span)
}

fn is_entry(span @ Span { facts, otel, .. }: &Span<'_>) -> bool {
    // A wrapper such as `ai.generateText` is a whole agent loop.
    let is_agent = facts.kind == kind::AGENT || (facts.role == Role::Wrapper && facts.kind != kind::GENERIC);
    let is_called = otel.iter().any(|(key, value)| match (&**key, value) {
        ("kind", kind) => matches!(kind.as_str(), Some("server" | "consumer")),
        ("flags", Value::Int(flags)) => flags & HAS_REMOTE_PARENT != 0,
        _ => false,
    });
    is_agent || is_called || is_langfuse_root(span)
}

pub(super) fn is_langfuse_root(span: &Span<'_>) -> bool {
    let is_true = |value: &Value<'_>| *value == Value::Bool(true) || value.as_str() == Some("true");
    span.attributes.iter().any(|(key, value)| is_true(value) && LANGFUSE_ROOTS.contains(&&**key))
}
