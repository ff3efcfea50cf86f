//! The GenAI conventions' message events, which come as span events or as log records.

use std::mem;

use super::Side;
use crate::model::{Attributes, Part, Span, Text, Value};
use crate::wire::json;
use crate::wire::otlp::LogRecord;

/// Attributes of an event that hold a whole side of a call.
const WHOLE_SIDES: [(&str, Side); 4] = [
    ("gen_ai.input.messages", Side::Input),
    ("gen_ai.output.messages", Side::Output),
    ("gen_ai.prompt", Side::Input),
    ("gen_ai.completion", Side::Output),
];

/// The side and role of an event that is one message.
fn single_message(event_name: &str) -> Option<(Side, &'static str)> {
    match event_name {
        "gen_ai.system.message" => Some((Side::Input, "system")),
        "gen_ai.user.message" => Some((Side::Input, "user")),
        "gen_ai.assistant.message" => Some((Side::Input, "assistant")),
        "gen_ai.tool.message" => Some((Side::Input, "tool")),
        "gen_ai.choice" => Some((Side::Output, "assistant")),
        _ => None,
    }
}

fn parsed(value: Value<'_>) -> Value<'_> {
    value.as_str().and_then(json::embedded).map(Value::into_owned).unwrap_or(value)
}

/// `{role, content, …}` from an event's fields. A choice holds its message, or just its content, under `message`.
fn message<'a>(role: &'static str, fields: Attributes<'a>) -> Value<'a> {
    let mut message = Vec::new();
    for (key, value) in fields {
        match (&*key, parsed(value)) {
            ("message" | "gen_ai.event.content", Value::Map(inner)) => message.extend(inner),
            ("message", content) => message.push(("content".into(), content)),
            (_, value) => message.push((key, value)),
        }
    }
    if !message.iter().any(|(key, _)| key == "role") {
        message.insert(0, ("role".into(), role.into()));
    }
    Value::Map(message)
}

/// Takes the messages of one side out of an event's attributes.
fn take_whole_side<'a>(attributes: &mut Attributes<'a>, side: Side) -> Vec<Value<'a>> {
    let taken = attributes.extract_if(.., |(key, _)| WHOLE_SIDES.contains(&(&**key, side)));
    let lists = taken.map(|(_, value)| match parsed(value) {
        Value::List(messages) => messages,
        other => vec![other],
    });
    lists.flatten().collect()
}

fn list<'a>(messages: Vec<Value<'_>>) -> Text<'a> {
    if messages.is_empty() { Text::default() } else { Value::List(messages).to_json().into() }
}

/// Fills a side that no attribute filled from the span's events. The events stay, without their content.
pub(super) fn move_events(span: &mut Span<'_>) {
    for side in [Side::Input, Side::Output] {
        if !side.of(span).is_empty() {
            continue;
        }
        let mut messages = Vec::new();
        for event in &mut span.events {
            let single = event.get("name").and_then(Value::as_str).and_then(single_message);
            let Value::Map(fields) = event else { continue };
            let Some((_, Value::Map(attributes))) = fields.last_mut() else { continue };
            match single {
                Some((of, role)) if of == side => messages.push(message(role, mem::take(attributes))),
                _ => messages.extend(take_whole_side(attributes, side)),
            }
        }
        if messages.is_empty() && span.facts.is_ai {
            move_data_event(span, side);
        } else if !messages.is_empty() {
            (*side.of(span), *side.key_of(span)) = (list(messages), "events".into());
        }
    }
}

/// Some senders give a tool's arguments the form of a chat with one message.
pub(super) fn unwrap_arguments(span: &mut Span<'_>) {
    let is_wrapped = [r#"[{"role":"tool","#, r#"[{"role":"user","#].iter().any(|start| span.input.starts_with(start));
    let chat = is_wrapped.then(|| json::embedded(&span.input)).flatten();
    if let Some([only]) = chat.as_ref().map(Value::items)
        && let Some(content) = only.get("content").filter(|_| only.entries().len() == 2)
    {
        span.input = content.clone().into_text().into_owned().into();
    }
}

/// From an event named like `data.input`, whose one attribute is the content.
fn move_data_event(span: &mut Span<'_>, side: Side) {
    let ending = if side == Side::Input { ".input" } else { ".output" };
    let found = span.events.iter_mut().find_map(|event| {
        let name = event.get("name")?.as_label().filter(|name| name.ends_with(ending))?;
        let attributes = event.entries_mut()?.last_mut()?.1.entries_mut()?;
        let place = attributes.iter().position(|(key, _)| ["input", "output", "response"].contains(&&**key))?;
        Some((name, attributes.remove(place).1))
    });
    if let Some((name, content)) = found {
        (*side.of(span), *side.key_of(span)) = (as_messages(content).into_text(), name);
    }
}

/// Monocle writes a message as `{role: content}`, each as JSON text of its own.
fn as_messages(content: Value<'_>) -> Value<'_> {
    let message = |item: &Value<'_>| {
        let item = parsed(item.clone()).into_owned();
        let [(role, said)] = item.entries() else { return None };
        let is_role = ["system", "user", "human", "assistant", "ai", "tool"].contains(&&**role);
        // An answer that is no text is a call of a tool.
        let member = if said.get("name").is_some() {
            ("tool_calls", Value::List(vec![said.clone()]))
        } else {
            ("content", said.clone())
        };
        is_role.then(|| Value::map([("role", role.clone().into()), member]))
    };
    let content = parsed(content);
    let items = if content.items().is_empty() { std::slice::from_ref(&content) } else { content.items() };
    match (items.iter().map(message).collect(), items) {
        (Some(messages), _) => Value::List(messages),
        (None, [only]) => only.clone(),
        (None, _) => content.clone(),
    }
}

/// A GenAI log record as content for its span, or the reason for declining it.
///
/// `position` in the request orders messages with equal times, which a millisecond clock gives to a whole prompt.
pub fn content_of_log(log: LogRecord<'_>, position: u32) -> Result<Span<'_>, &'static str> {
    let facts = log.locate();
    let LogRecord { event_name, body, mut attributes, .. } = log;
    let named = attributes.iter().find(|(key, _)| key == "event.name").and_then(|(_, name)| name.as_str());
    let single = single_message(&event_name).or_else(|| named.and_then(single_message));
    let (input, output) = if let Some((side, role)) = single {
        let fields = match parsed(body) {
            Value::Map(fields) => fields,
            Value::Null => mem::take(&mut attributes),
            content => vec![("content".into(), content)],
        };
        let messages = vec![message(role, fields)];
        if side == Side::Input { (messages, Vec::new()) } else { (Vec::new(), messages) }
    } else {
        attributes.extend(body.into_entries());
        (take_whole_side(&mut attributes, Side::Input), take_whole_side(&mut attributes, Side::Output))
    };
    if input.is_empty() && output.is_empty() {
        return Err("not a GenAI message event; Spanloom stores no other logs");
    }
    let mut facts = facts?;
    facts.part = Part::Content;
    facts.ended_at = facts.started_at.plus(position.into());
    Ok(Span { facts, input: list(input), output: list(output), attributes, ..Span::default() })
}
