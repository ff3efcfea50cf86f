use crate::dialect;
use crate::model::{Part, Span, Value};

/// Removes prompts, answers, and tools' arguments and results, wherever a known library puts them.
pub fn drop_content(span: &mut Span<'_>) {
    (span.input, span.output) = Default::default();
    span.attributes.retain(|(key, _)| !dialect::is_content(key));
    if span.facts.part == Part::Content {
        span.attributes.clear();
    }
    for event in &mut span.events {
        let is_message = event.get("name").and_then(Value::as_str).is_some_and(|name| name.starts_with("gen_ai."));
        if let Value::Map(fields) = event
            && let Some((_, Value::Map(attributes))) = fields.last_mut()
        {
            attributes.retain(|(key, _)| !is_message && !dialect::is_content(key));
        }
    }
}
