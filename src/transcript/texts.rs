//! The pieces of text in an input or an output that are new in it, without the JSON around them.

use std::borrow::Cow;

use super::chat::role_of;
use super::message::role;
use super::sides::Side;
use crate::model::{Record, Value};
use crate::wire::json;

/// Of JSON that is written as text inside JSON.
const MAX_LAYERS: usize = 5;
/// A longer list of numbers is an embedding.
const MAX_NUMBERS: usize = 64;
/// Longer Base64 is a file.
const MAX_BASE64_BYTES: usize = 512;
/// Under these keys, the words below give a message its shape. Nearly every span has them.
const SHAPE_KEYS: [&str; 5] = ["role", "type", "finish_reason", "finishReason", "stop_reason"];
#[rustfmt::skip]
const SHAPE_WORDS: [&str; 26] = [
    "user", "assistant", "system", "tool", "developer", "human", "ai", "model", "message", "text", "input_text",
    "output_text", "reasoning", "json", "function", "function_call", "function_call_output", "tool_call", "tool-call",
    "tool_calls", "tool-calls", "tool_call_response", "tool_result", "tool-result", "tool_use", "stop",
];

/// Calls `found` with each. Without a `side`, as for a tool's data, a list of messages is no history.
pub fn new_texts(text: &str, side: Option<Side>, found: &mut dyn FnMut(&str)) {
    Walk { side, found }.text(text, 0);
}

/// Likewise for a record's input, output and error.
pub fn texts_of(Record { facts, payload }: &Record<'_>, found: &mut dyn FnMut(&str)) {
    let side = |side| (!facts.role.is_tool()).then_some(side);
    new_texts(&payload.input, side(Side::Question), found);
    new_texts(&payload.output, side(Side::Answer), found);
    new_texts(&payload.error_message, None, found);
}

struct Walk<'f> {
    side: Option<Side>,
    found: &'f mut dyn FnMut(&str),
}

impl Walk<'_> {
    fn text(&mut self, text: &str, layer: usize) {
        let may_be_json = layer < MAX_LAYERS && text.trim_start().starts_with(['{', '[', '"']);
        match may_be_json.then(|| json::parse_text(text)) {
            Some(Ok(value)) => self.value(&value, layer + 1),
            _ if text.is_empty() || is_file(text) => {}
            _ => (self.found)(&unescaped(text)),
        }
    }

    fn value(&mut self, value: &Value<'_>, layer: usize) {
        match value {
            Value::Text(text) => self.text(text, layer),
            Value::Int(_) | Value::Float(_) | Value::Bool(_) => (self.found)(&value.to_json()),
            Value::List(items) if items.len() > MAX_NUMBERS && matches!(items[0], Value::Float(_)) => {}
            Value::List(items) => {
                let (question, first_new) = self.side.map_or((None, 0), |side| history(items, side));
                question.into_iter().chain(&items[first_new..]).for_each(|item| self.value(item, layer));
            }
            Value::Map(members) => {
                let is_shape = |key: &str, word: &str| SHAPE_KEYS.contains(&key) && SHAPE_WORDS.contains(&word);
                let said =
                    members.iter().filter(|(key, member)| !member.as_str().is_some_and(|word| is_shape(key, word)));
                said.for_each(|(_, member)| self.value(member, layer));
            }
            Value::Null | Value::Bytes(_) => {}
        }
    }
}

/// Where the history ends in a list of messages. A call that only brings tools' results works on the question before
/// them, which is returned too, as no other span may have it.
fn history<'v, 'a>(items: &'v [Value<'a>], side: Side) -> (Option<&'v Value<'a>>, usize) {
    let is_by = |role: &'static str| move |item: &Value<'_>| role_of(item).is_some_and(|own| own == role);
    let is_other = is_by(if side == Side::Question { role::ASSISTANT } else { role::USER });
    // The other side's messages at the very end are no history: they may begin the answer, or be all there is.
    let end = items.iter().rposition(|item| !is_other(item)).unwrap_or(0);
    let first_new = items[..end].iter().rposition(is_other).map_or(0, |last| last + 1);
    let has_question = side == Side::Answer || first_new == 0 || items[first_new..].iter().any(is_by(role::USER));
    let question = || items[..first_new].iter().rfind(|item| is_by(role::USER)(item));
    (if has_question { None } else { question() }, first_new)
}

fn is_file(text: &str) -> bool {
    if text.starts_with("data:") {
        return text.contains(";base64,");
    }
    let is_base64 = || text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=-_".contains(&byte));
    let has = |is: fn(&u8) -> bool| text.as_bytes().iter().any(is);
    text.len() > MAX_BASE64_BYTES && is_base64() && has(u8::is_ascii_uppercase) && has(u8::is_ascii_digit)
}

/// JSON that was cut short, and an object as Python prints it, still have their escapes, and some several times over.
fn unescaped(text: &str) -> Cow<'_, str> {
    let code = |part: &str| u16::from_str_radix(part.strip_prefix('u')?.get(..4)?, 16).ok();
    let mut parts = text.split('\\');
    let first = parts.next().unwrap_or_default();
    let has_escapes =
        first.starts_with(['{', '[']) || first.contains("='") || parts.clone().any(|part| code(part).is_some());
    if first.len() == text.len() || !has_escapes {
        return text.into();
    }
    let mut units: Vec<u16> = first.encode_utf16().collect();
    for part in parts {
        let (unit, rest) = match (code(part), part.strip_prefix(['n', 'r', 't'])) {
            (Some(code), _) => (Some(code), &part[5..]),
            (None, Some(rest)) => (Some(u16::from(b' ')), rest),
            // No escape starts so, which leaves a backslash of the text's own.
            (None, None) => (part.starts_with(char::is_alphanumeric).then_some(u16::from(b'\\')), part),
        };
        units.extend(unit.into_iter().chain(rest.encode_utf16()));
    }
    String::from_utf16_lossy(&units).into()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_new_values_are_texts() {
        let chat = |roles: &str| {
            let role = |letter| match letter {
                's' => "system",
                'u' => "user",
                'a' => "assistant",
                _ => "tool",
            };
            let said = |(place, letter)| json!({"role": role(letter), "content": format!("{letter}{place}")});
            json!({"ticket": 7, "messages": Vec::from_iter(roles.char_indices().map(said))}).to_string()
        };
        let (input, output) = (Some(Side::Question), Some(Side::Answer));
        let nested = json!({"type": "refund", "result": r#"{"note":"caf\u00e9"}"#, "vector": vec![0.5; 100]});
        for (text, side, expected) in [
            (chat("su"), input, "7|s0|u1"),
            (chat("suauu"), input, "7|u3|u4"),
            (chat("suauatat"), input, "7|u3|t7"),
            (chat("suaua"), input, "7|u3|a4"),
            (chat("suauata"), output, "7|a4|t5|a6"),
            (chat("uau"), None, "7|u0|a1|u2"),
            (nested.to_string(), None, "refund|café"),
            (json!(["data:image/png;base64,AAAA", "Ab1/".repeat(200), "x"]).to_string(), input, "x"),
            (r#"[1] He said "zanzibar": why"#.into(), input, r#"[1] He said "zanzibar": why"#),
            (r"C:\new\users".into(), input, r"C:\new\users"),
            (r"R\u00fcck\\u00e9\n\ud83d\ude00 a\/b C:\\Users\é\".into(), input, r"Rücké 😀 a/b C:\Users\é"),
        ] {
            let mut texts = Vec::new();
            new_texts(&text, side, &mut |piece| texts.push(piece.to_owned()));
            assert_eq!(texts.join("|"), expected, "{text}");
        }
    }
}
