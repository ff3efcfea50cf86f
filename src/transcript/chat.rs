//! Stored input and output as messages, whichever library's shape they have.

use super::message::{Message, MessagePart, role};
use super::results::unwrapped;
use crate::model::Value;
use crate::wire::json;

/// Members that hold a request's or response's messages, or something that does.
const CONTAINERS: [&str; 10] =
    ["messages", "contents", "choices", "candidates", "inputs", "outputs", "input", "output", "generations", "replies"];

/// Members that hold an image's address or bytes, or something that does.
#[rustfmt::skip]
const IMAGE_KEYS: [&str; 14] = [
    "image_url", "image", "source", "inline_data", "inlineData", "file_data", "fileData", "media", "url", "uri",
    "file_uri", "data", "bytes", "content",
];
const MEDIA_TYPE_KEYS: [&str; 5] = ["mime_type", "mimeType", "media_type", "mediaType", "contentType"];

/// The messages in `text`, or none if it has no known shape. One whose content was not recorded has no parts.
pub(super) fn all_messages(text: &str) -> Vec<Message> {
    let mut messages = Vec::new();
    if let Some(value) = json::embedded(text) {
        collect(&value, &mut messages);
    }
    messages
}

/// Those that have content.
pub fn messages(text: &str) -> Vec<Message> {
    all_messages(text).into_iter().filter(|message| !message.parts.is_empty()).collect()
}

/// The system message of a call that keeps it apart from the others, as text or as a list of parts.
pub fn instructions(text: &str) -> Message {
    Message::new(role::SYSTEM, parts(&json::embedded(text).unwrap_or(text.into())))
}

fn collect(value: &Value<'_>, messages: &mut Vec<Message>) {
    let said = |role: &str, content: &Value<'_>| Message::new(role, parts(content));
    if let Some(message) = message(value) {
        return messages.push(message);
    }
    if let Value::List(items) = value {
        if !items.is_empty() && items.iter().all(|item| matches!(part(item), Some(MessagePart::ToolCall { .. }))) {
            return messages.push(said(role::ASSISTANT, value));
        }
        return items.iter().for_each(|item| collect(item, messages));
    }
    let before = messages.len();
    match value.get("prompt").or(value.get("contents").filter(|contents| contents.as_str().is_some())) {
        Some(prompt @ Value::Text(_)) => messages.push(said(role::USER, prompt)),
        Some(prompt) => collect(prompt, messages),
        None => {}
    }
    for inner in CONTAINERS.iter().chain(&["message", "content"]).filter_map(|key| value.get(key)) {
        collect(inner, messages);
    }
    // Haystack's pipelines put each component's under its name.
    if let ([(_, only @ Value::Map(_))], true) = (value.entries(), messages.len() == before) {
        only.get("messages").or(only.get("replies")).into_iter().for_each(|inner| collect(inner, messages));
    }
    if let Some(system) = value.get("system").or(value.get("instructions")).filter(|_| messages.len() > before) {
        messages.insert(before, said(role::SYSTEM, system));
    }
}

/// OpenAI's Responses put a tool's call and its result beside the messages.
fn role_of_item(value: &Value<'_>) -> Option<&'static str> {
    match value.get("type")?.as_str()? {
        "function_call" => Some(role::ASSISTANT),
        "function_call_output" | "function_call_result" => Some(role::TOOL),
        _ => None,
    }
}

/// LangChain keeps a message's fields one level down.
fn fields_of<'v, 'a>(value: &'v Value<'a>) -> &'v Value<'a> {
    value.get("kwargs").or(value.get("data")).filter(|fields| !fields.entries().is_empty()).unwrap_or(value)
}

/// Who speaks, if this may be a message.
pub(super) fn role_of(value: &Value<'_>) -> Option<String> {
    if let Some(role) = role_of_item(value) {
        return Some(role.to_owned());
    }
    // LangChain has the role in a type or a class name.
    let (fields, class) = (fields_of(value), value.get("id").and_then(|path| path.items().last()));
    let is_langchain = fields.entries().iter().any(|(key, _)| key == "additional_kwargs");
    let word =
        fields.get("role").or(class).or(value.get("type").filter(|_| is_langchain))?.as_str()?.to_ascii_lowercase();
    let role = match word.trim_end_matches("chunk").trim_end_matches("message") {
        "human" => role::USER,
        "ai" | "model" => role::ASSISTANT,
        "developer" => role::SYSTEM,
        "function" | "tool-response" => role::TOOL,
        other => other,
    };
    Some(role.to_owned())
}

fn message(value: &Value<'_>) -> Option<Message> {
    if let Some(role) = role_of_item(value) {
        return Some(Message::new(role, parts(value)));
    }
    let (fields, role) = (fields_of(value), &*role_of(value)?);
    // Langfuse lists the tools on offer as messages.
    if fields.at(&["content", "function", "parameters"]).is_some() {
        return None;
    }
    let contents =
        ["content", "parts", "blocks", "contents", "tool_calls", "toolCalls", "function_call", "tool_results"];
    let mut parts: Vec<_> = contents.iter().filter_map(|key| fields.get(key)).flat_map(parts).collect();
    // LangChain has a call both in the content and beside it.
    parts.dedup_by(|one, other| match (&*one, &*other) {
        (MessagePart::ToolCall { id, .. }, MessagePart::ToolCall { id: other, .. }) => !id.is_empty() && id == other,
        _ => one == other,
    });
    if role == role::TOOL {
        for part in &mut parts {
            if let MessagePart::Text { text: result } | MessagePart::Other { json: result } = part {
                let (id, name) = (text(fields, &["tool_call_id", "id"]), text(fields, &["name"]));
                *part = MessagePart::ToolResult { id, name, result: unwrapped(result), error: None };
            }
        }
    }
    let only_results = !parts.is_empty() && parts.iter().all(|part| matches!(part, MessagePart::ToolResult { .. }));
    // Data may have a `role` too.
    let is_message = !parts.is_empty() || [role::SYSTEM, role::USER, role::ASSISTANT, role::TOOL].contains(&role);
    is_message.then(|| Message::new(if only_results { role::TOOL } else { role }, parts))
}

fn parts(content: &Value<'_>) -> Vec<MessagePart> {
    match content {
        Value::List(items) => items.iter().filter_map(part).collect(),
        single => part(single).into_iter().collect(),
    }
}

fn part(value: &Value<'_>) -> Option<MessagePart> {
    let Value::Map(_) = value else {
        return (!value.is_blank()).then(|| MessagePart::Text { text: value.clone().into_text().into_owned() });
    };
    let nested = |keys: &[&str]| keys.iter().find_map(|key| value.get(key));
    let kind = value.get("type").and_then(Value::as_str).unwrap_or_default().replace('-', "_");
    let name = |of: &Value<'_>| text(of, &["toolName", "tool_name", "name"]);
    let id = |of: &Value<'_>| text(of, &["toolCallId", "tool_use_id", "toolUseId", "call_id", "callId", "id"]);
    let result = nested(&["toolResult", "toolResponse", "tool_call_result", "functionResponse", "function_response"]);
    if let Some(result) = result
        .or((kind.ends_with("result") || kind.ends_with("response") || kind == "function_call_output").then_some(value))
    {
        let output = result.at(&["output", "value"]).map(|output| output.clone().into_text().into_owned());
        let output = output.unwrap_or_else(|| text(result, &["result", "response", "output", "content"]));
        return Some(MessagePart::ToolResult {
            id: id(result),
            name: name(result),
            result: unwrapped(&output),
            error: None,
        });
    }
    let call =
        nested(&["function", "toolUse", "toolRequest", "tool_call", "functionCall", "function_call"]).unwrap_or(value);
    let arguments = ["arguments", "args", "input", "tool_kwargs"];
    if !name(call).is_empty()
        && (kind.contains("call")
            || kind == "function"
            || call.entries().iter().any(|(key, _)| arguments.contains(&&**key)))
    {
        let id = Some(id(call)).filter(|own| !own.is_empty()).unwrap_or_else(|| id(value));
        return Some(MessagePart::ToolCall { id, name: name(call), arguments: text(call, &arguments) });
    }
    if let Some(source) = image(value, kind.contains("image")) {
        return Some(MessagePart::Image { source });
    }
    if let Some(inner @ Value::List(_)) = value.get("content").filter(|_| kind == "text") {
        return Some(MessagePart::Text { text: Message::new("", parts(inner)).text() });
    }
    match (kind.as_str(), text(value, &["text", "content", "thinking"])) {
        ("reasoning" | "thinking", text) => (!text.is_empty()).then_some(MessagePart::Reasoning { text }),
        ("" | "text" | "input_text" | "output_text", text) if !text.is_empty() => Some(MessagePart::Text { text }),
        // Vercel's `custom` parts are marks of its stream.
        ("text" | "custom", _) => None,
        _ => Some(MessagePart::Other { json: value.to_json() }),
    }
}

/// Its source, if this or something around it says that it is an image.
fn image(value: &Value<'_>, is_image: bool) -> Option<String> {
    let media_type = text(value, &MEDIA_TYPE_KEYS);
    let is_image = is_image || media_type.starts_with("image/") || text(value, &["modality"]) == "image";
    IMAGE_KEYS.iter().find_map(|key| match (value.get(key)?, is_image || key.starts_with("image")) {
        // Base64 has no colon.
        (Value::Text(address), true) if address.contains(':') => Some(address.to_string()),
        (Value::Text(bytes), true) => Some(format!("data:{media_type};base64,{bytes}")),
        (inner, is_image) => image(Some(inner).filter(|inner| !inner.entries().is_empty())?, is_image),
    })
}

fn text(value: &Value<'_>, keys: &[&str]) -> String {
    keys.iter().find_map(|key| value.get(key)).map(|found| found.clone().into_text().into_owned()).unwrap_or_default()
}
