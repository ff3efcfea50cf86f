//! A tool's result, without what libraries put around it.

use std::iter::successors;
use std::sync::LazyLock;

use regex::Regex;

use crate::model::Value;
use crate::wire::json;

const MAX_LAYERS: usize = 12;
/// A message from a tool has one of these.
const MESSAGE_KEYS: [&str; 6] = ["role", "tool_call_id", "toolUseId", "tool_use_id", "isError", "is_error"];
const CONTENT_KEYS: [&str; 6] = ["content", "parts", "raw_output", "response", "result", "text"];
/// LangChain's message, as Python prints it.
static PRINTED: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r#"(?s)^content=['"](.*)['"] name=.* tool_call_id="#).ok());

/// The result as it was sent, then what is inside that, and so on.
pub(super) fn layers(result: &str) -> Vec<Value<'_>> {
    successors(Some(Value::from(result)), inside).take(MAX_LAYERS).collect()
}

/// What the tool itself returned.
pub(super) fn unwrapped(result: &str) -> String {
    match &layers(result)[..] {
        // Writing it again could round its numbers.
        [.., Value::Text(written), Value::Map(_) | Value::List(_)] => written.to_string(),
        [.., innermost] => innermost.clone().into_text().into_owned(),
        [] => String::new(),
    }
}

/// Whether it is a message or a part of one, and not the tool's own data.
pub(super) fn is_envelope(value: &Value<'_>) -> bool {
    let kind = value.get("type").and_then(Value::as_str).unwrap_or_default();
    let is_part = kind == "text" || kind.starts_with("tool");
    let is_mcp = value.get("content").is_some_and(|parts| parts.items().iter().any(is_envelope));
    let is_marked = is_part || is_mcp || MESSAGE_KEYS.iter().any(|key| value.get(key).is_some());
    matches!(value.entries(), [(key, _)] if key == "text") || (is_marked && content(value).is_some())
}

fn content<'v, 'a>(value: &'v Value<'a>) -> Option<&'v Value<'a>> {
    CONTENT_KEYS.iter().find_map(|key| value.get(key))
}

fn inside<'a>(value: &Value<'a>) -> Option<Value<'a>> {
    let kind = value.get("type").and_then(Value::as_str);
    match (value, value.items(), value.entries()) {
        (Value::Text(text), ..) if text.trim_start().starts_with(['{', '[', '"']) => {
            json::parse_text(text).ok().map(Value::into_owned)
        }
        (Value::Text(text), ..) => {
            let printed = PRINTED.as_ref().filter(|_| text.starts_with("content="))?.captures(text)?;
            Some(printed[1].replace("\\n", "\n").replace("\\'", "'").into())
        }
        (_, [only], _) if is_envelope(only) => Some(only.clone()),
        (.., [(key, only)]) if matches!(&**key, "output" | "result" | "response") => Some(only.clone()),
        (.., [(key, output), (other, _)]) if key == "output" && other == "kwargs" => Some(output.clone()),
        _ if value.get("lc").is_some() => value.get("kwargs").cloned(),
        _ if is_envelope(value) => content(value).cloned(),
        _ => value.get("data").filter(|_| kind == Some("tool")).cloned(),
    }
}
