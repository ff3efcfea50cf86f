//! Messages for a model's context. What does not fit is the oldest, and a cursor leads to it.

use serde_json::{Value as Json, json};

use super::fit::cut;
use crate::model::text::non_empty;
use crate::transcript::{Message, MessagePart};

const TEXT_CHARS: usize = 8000;
/// Of one message.
const MAX_PARTS: usize = 100;

/// With `fit`, which drops the nulls, it is about as long as its words.
pub fn brief(message: &Message) -> Json {
    let (mut texts, mut calls, mut results) = (Vec::new(), Vec::new(), Vec::new());
    let chars = TEXT_CHARS / message.parts.len().div_ceil(4).max(1);
    let short = |text: &str| non_empty(text).map(|text| cut(text, chars));
    for part in message.parts.iter().take(MAX_PARTS) {
        match part {
            MessagePart::Text { text } => texts.push(text.clone()),
            MessagePart::Reasoning { text } => texts.push(format!("[reasoning: {}]", cut(text, 500))),
            MessagePart::ToolCall { name, arguments, .. } => {
                calls.push(json!({"name": name, "arguments": short(arguments)}));
            }
            MessagePart::ToolResult { name, result, error, .. } => results.push(json!({
                "name": non_empty(name),
                "result": short(result).filter(|_| error.as_deref() != Some(result.trim())),
                "error": error,
            })),
            MessagePart::Image { source } if source.starts_with("http") => texts.push(format!("[image: {source}]")),
            MessagePart::Image { .. } => texts.push("[image]".to_owned()),
            MessagePart::Other { json } => texts.push(format!("[attachment: {}]", cut(json, 200))),
        }
    }
    let listed = |items: Vec<Json>| (!items.is_empty()).then_some(items);
    json!({
        "role": message.role,
        "text": non_empty(&texts.join("\n")).map(|text| cut(text, TEXT_CHARS)),
        "tool_calls": listed(calls),
        "tool_results": listed(results),
        "parts_left_out": message.parts.len().checked_sub(MAX_PARTS).filter(|count| *count > 0),
    })
}

/// The newest messages that fit, after the `skipped` newest, and how many earlier ones are left.
pub fn newest(mut messages: Vec<Json>, skipped: usize, max_bytes: usize) -> (Vec<Json>, usize) {
    messages.truncate(messages.len().saturating_sub(skipped));
    let sizes = messages.iter().rev().scan(0, |total, message| {
        *total += message.to_string().len();
        Some(*total)
    });
    let fitting = sizes.take_while(|total| *total <= max_bytes).count().max(1);
    let left = messages.len().saturating_sub(fitting);
    (messages.split_off(left), left)
}
