//! Prompts, answers and JSON, shown as text whatever they hold.

use maud::{Markup, html};
use serde_json::Value as Json;

use super::widgets;
use crate::dialect::chat::{self, Message, MessagePart};
use crate::format::units::count;
use crate::model::text::prefix;

/// A page shows so much of one text. The span's JSON has all of it.
const SHOWN_BYTES: usize = 100_000;
/// Of a longer history, the earlier messages are folded away.
const OPEN_MESSAGES: usize = 8;
const MAX_MESSAGES: usize = 500;
const MAX_MEMBERS: usize = 1000;

fn cut(text: &str) -> Markup {
    let shown = prefix(text, SHOWN_BYTES);
    html! { (shown) @if shown.len() < text.len() { em.muted { " … and " (count((text.len() - shown.len()) as u64)) " bytes more" } } }
}

/// JSON indented, and anything else as it is.
pub fn block(text: &str) -> Markup {
    let parsed = (text.len() <= SHOWN_BYTES).then(|| serde_json::from_str::<Json>(text).ok()).flatten();
    match parsed {
        Some(Json::String(inner)) => html! { p.text { (cut(&inner)) } },
        Some(Json::Array(_) | Json::Object(_)) if text.len() < 70 => html! { pre { (text) } },
        Some(json @ (Json::Array(_) | Json::Object(_))) => html! { pre { (cut(&format!("{json:#}"))) } },
        _ => html! { p.text { (cut(text)) } },
    }
}

pub fn said(role: &str, body: &Markup) -> Markup {
    let class = ["user", "assistant", "system", "tool"].into_iter().find(|known| *known == role).unwrap_or("other");
    html! { .message.(class) { span.role { (prefix(role, 40)) } (body) } }
}

pub fn message(message: &Message) -> Markup {
    let parts = html! {
        @for part in message.parts.iter().take(MAX_MESSAGES) {
            @match part {
                MessagePart::Text(text) => p.text { (cut(text)) },
                MessagePart::Reasoning(text) => details { summary { "Reasoning" } p.text { (cut(text)) } },
                MessagePart::ToolCall { name, arguments } => .call { span.muted { "Calls " } strong { (name) } (block(arguments)) },
                MessagePart::ToolResult { name, result } => .call { span.muted { "Result " @if !name.is_empty() { "of " } } strong { (name) } (block(result)) },
                MessagePart::Other(json) => details { summary { "Attachment" } (block(json)) },
            }
        }
    };
    said(&message.role, &parts)
}

/// As a chat if it is one, and otherwise as one block said by `role`.
pub fn transcript(text: &str, role: &str) -> Markup {
    let messages = chat::messages(text);
    let (earlier, latest) = messages.split_at(messages.len().saturating_sub(OPEN_MESSAGES));
    html! {
        @if messages.is_empty() && !text.is_empty() { (said(role, &block(text))) }
        @if !earlier.is_empty() {
            details.earlier {
                summary { "Earlier messages: " (earlier.len()) @if earlier.len() > MAX_MESSAGES { ", of which the first " (MAX_MESSAGES) " are shown" } }
                @for one in earlier.iter().take(MAX_MESSAGES) { (message(one)) }
            }
        }
        @for one in latest { (message(one)) }
    }
}

pub fn plain(value: &Json) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// `link` gives the address for a member, if it has one.
pub fn members(members: &serde_json::Map<String, Json>, link: impl Fn(&str, &Json) -> Option<String>) -> Markup {
    html! {
        dl.members {
            @for (key, value) in members.iter().take(MAX_MEMBERS) {
                dt { (cut(key)) }
                dd { @if let Some(href) = link(key, value) { a href=(href) { (plain(value)) } } @else { (cut(&plain(value))) } }
            }
        }
        @if members.len() > MAX_MEMBERS { p.muted { "and " (members.len() - MAX_MEMBERS) " more" } }
    }
}

pub fn object(stored: &str) -> serde_json::Map<String, Json> {
    serde_json::from_str(stored).unwrap_or_default()
}

/// A stored object's members on one line.
pub fn inline(stored: &str) -> Markup {
    html! { @for (key, value) in object(stored).iter().take(12) { span.pair { span.muted { (prefix(key, 60)) } " " (prefix(&plain(value), 120)) } " " } }
}

pub fn feedback(feedback: &Json) -> Markup {
    let satisfaction = feedback["satisfaction"].as_str();
    html! {
        span.feedback {
            @if let Some(word) = satisfaction { span.pill.ok[word == "positive"].bad[word == "negative"] { (word) } " " }
            @if feedback["rating"].is_number() { span.pill { "rated " (feedback["rating"]) } " " }
            @if let Some(comment) = feedback["comment"].as_str() { q { (cut(comment)) } " " }
            @if let Some(user) = feedback["distinct_id"].as_str() { span.muted { "by " } (widgets::user(Some(user))) }
        }
    }
}
