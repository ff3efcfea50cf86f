//! Stored input and output as a conversation, whichever library's shape it has.

use crate::model::Value;
use crate::model::text::shorten;
use crate::wire::json;

const PREVIEW_CHARS: usize = 300;
/// Members that hold a request's or response's messages, or something that does.
const CONTAINERS: [&str; 10] =
    ["messages", "contents", "choices", "candidates", "inputs", "outputs", "input", "output", "generations", "replies"];

#[derive(Debug, PartialEq)]
pub struct Message {
    /// `system`, `user`, `assistant`, `tool`, or the sender's own word.
    pub role: String,
    pub parts: Vec<MessagePart>,
}

#[derive(Debug, PartialEq)]
pub enum MessagePart {
    Text(String),
    Reasoning(String),
    ToolCall {
        name: String,
        arguments: String,
    },
    ToolResult {
        name: String,
        result: String,
    },
    /// An image, a file or the like, as JSON.
    Other(String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Question,
    Answer,
}

/// The messages in `text`, or none if it has no known shape.
pub fn messages(text: &str) -> Vec<Message> {
    let mut messages = Vec::new();
    if let Some(value) = json::embedded(text) {
        collect(&value, &mut messages);
    }
    messages
}

/// The system message of a call that keeps it apart from the others, as text or as a list of parts.
pub fn instructions(text: &str) -> Message {
    Message { role: "system".to_owned(), parts: parts(&json::embedded(text).unwrap_or(text.into())) }
}

/// What a person would call the question or the answer: the last such message's text, or else the tools that
/// it calls, or else all of `text`.
pub fn gist(text: &str, side: Side) -> String {
    let Ok(value) = json::parse_text(text) else { return text.to_owned() };
    let mut messages = Vec::new();
    collect(&value, &mut messages);
    let role = if side == Side::Question { "user" } else { "assistant" };
    let said = messages.iter().rev().filter(|message| message.role == role).find_map(|message| {
        let texts = message
            .parts
            .iter()
            .filter_map(|part| if let MessagePart::Text(text) = part { Some(text.as_str()) } else { None });
        Some(texts.collect::<Vec<_>>().join("\n")).filter(|text| !text.is_empty())
    });
    // A decorated function's arguments, or an answer wrapped in an object.
    let wrapped = || {
        value
            .get("args")
            .and_then(|args| args.items().first())
            .or(value.get("text"))
            .or(only_member(&value))
            .unwrap_or(&value)
            .as_str()
    };
    said.or_else(|| tools_called(messages.last()?).filter(|_| side == Side::Answer))
        .unwrap_or_else(|| wrapped().unwrap_or(text).to_owned())
}

/// Any other key says something of its value.
fn only_member<'v, 'a>(value: &'v Value<'a>) -> Option<&'v Value<'a>> {
    let [(key, member)] = value.entries() else { return None };
    ["question", "query", "input", "answer", "output", "response"].contains(&&**key).then_some(member)
}

fn tools_called(message: &Message) -> Option<String> {
    let names = message.parts.iter().filter_map(|part| match part {
        MessagePart::ToolCall { name, .. } => Some(name.as_str()),
        _ => None,
    });
    let names = names.collect::<Vec<_>>().join(", ");
    (!names.is_empty()).then(|| format!("Calls {names}"))
}

/// Short text as it is. Of long text the start of its gist, since its own start is often a system prompt.
pub fn preview(text: &str, side: Side) -> String {
    if text.len() <= PREVIEW_CHARS { text.to_owned() } else { shorten(&gist(text, side), PREVIEW_CHARS) }
}

fn collect(value: &Value<'_>, messages: &mut Vec<Message>) {
    let said = |role: &str, content: &Value<'_>| Message { role: role.to_owned(), parts: parts(content) };
    if let Some(message) = message(value) {
        return messages.push(message);
    }
    if let Value::List(items) = value {
        if !items.is_empty() && items.iter().all(|item| matches!(part(item), Some(MessagePart::ToolCall { .. }))) {
            return messages.push(said("assistant", value));
        }
        return items.iter().for_each(|item| collect(item, messages));
    }
    let before = messages.len();
    match value.get("prompt") {
        Some(prompt @ Value::Text(_)) => messages.push(said("user", prompt)),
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
        messages.insert(before, said("system", system));
    }
}

fn message(value: &Value<'_>) -> Option<Message> {
    // LangChain keeps the fields one level down, and the role in a type or a class name.
    let fields =
        value.get("kwargs").or(value.get("data")).filter(|fields| !fields.entries().is_empty()).unwrap_or(value);
    let class = value.get("id").and_then(|path| path.items().last());
    let is_langchain = fields.entries().iter().any(|(key, _)| key == "additional_kwargs");
    let word =
        fields.get("role").or(class).or(value.get("type").filter(|_| is_langchain))?.as_str()?.to_ascii_lowercase();
    let role = match word.trim_end_matches("chunk").trim_end_matches("message") {
        "human" => "user",
        "ai" | "model" => "assistant",
        "developer" => "system",
        other => other,
    };
    let contents =
        ["content", "parts", "blocks", "contents", "tool_calls", "toolCalls", "function_call", "tool_results"];
    let mut parts: Vec<_> = contents.iter().filter_map(|key| fields.get(key)).flat_map(parts).collect();
    parts.dedup();
    if role == "tool" {
        for part in &mut parts {
            if let MessagePart::Text(result) | MessagePart::Other(result) = part {
                *part = MessagePart::ToolResult { name: text(fields, &["name"]), result: std::mem::take(result) };
            }
        }
    }
    let only_results = !parts.is_empty() && parts.iter().all(|part| matches!(part, MessagePart::ToolResult { .. }));
    (!parts.is_empty()).then(|| Message { role: if only_results { "tool" } else { role }.to_owned(), parts })
}

fn parts(content: &Value<'_>) -> Vec<MessagePart> {
    match content {
        Value::List(items) => items.iter().filter_map(part).collect(),
        single => part(single).into_iter().collect(),
    }
}

fn part(value: &Value<'_>) -> Option<MessagePart> {
    let Value::Map(_) = value else {
        return (!value.is_blank()).then(|| MessagePart::Text(value.clone().into_text().into_owned()));
    };
    let nested = |keys: &[&str]| keys.iter().find_map(|key| value.get(key));
    let kind = value.get("type").and_then(Value::as_str).unwrap_or_default().replace('-', "_");
    let name = |of: &Value<'_>| text(of, &["toolName", "tool_name", "name"]);
    let result = nested(&["toolResult", "toolResponse", "tool_call_result", "functionResponse", "function_response"]);
    if let Some(result) = result
        .or((kind.ends_with("result") || kind.ends_with("response") || kind == "function_call_output").then_some(value))
    {
        let output = result.at(&["output", "value"]).map(|output| output.clone().into_text().into_owned());
        return Some(MessagePart::ToolResult {
            name: name(result),
            result: output.unwrap_or_else(|| text(result, &["result", "response", "output", "content"])),
        });
    }
    let call =
        nested(&["function", "toolUse", "toolRequest", "tool_call", "functionCall", "function_call"]).unwrap_or(value);
    let arguments = ["arguments", "args", "input", "tool_kwargs"];
    if !name(call).is_empty()
        && (kind.contains("call") || call.entries().iter().any(|(key, _)| arguments.contains(&&**key)))
    {
        return Some(MessagePart::ToolCall { name: name(call), arguments: text(call, &arguments) });
    }
    match (kind.as_str(), text(value, &["text", "content", "thinking"])) {
        ("reasoning" | "thinking", said) => Some(MessagePart::Reasoning(said)),
        ("" | "text" | "input_text" | "output_text", said) if !said.is_empty() => Some(MessagePart::Text(said)),
        ("text", _) => None,
        _ => Some(MessagePart::Other(value.to_json())),
    }
}

fn text(value: &Value<'_>, keys: &[&str]) -> String {
    keys.iter().find_map(|key| value.get(key)).map(|found| found.clone().into_text().into_owned()).unwrap_or_default()
}
