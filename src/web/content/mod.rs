//! Prompts, answers and JSON. Whatever they hold, it never runs and never makes the browser fetch from elsewhere.

mod images;
mod json;
pub mod markdown;

use maud::{Markup, html};
use serde_json::Value as Json;

use super::widgets::{copy_button, several};
use crate::format::units::count;
use crate::model::text::{prefix, shorten};
use crate::transcript::{CUT_NOTICE, Message, MessagePart, Said, role};

/// A page shows so much of one text. The span's JSON has all of it.
const SHOWN_BYTES: usize = 100_000;
/// Of a longer history, the earlier messages are folded away.
const OPEN_MESSAGES: usize = 8;
/// Longer instructions and attributes are folded.
const OPEN_BYTES: usize = 400;
const MAX_MESSAGES: usize = 500;
const MAX_MEMBERS: usize = 1000;

fn rest_of(text: &str) -> Markup {
    let left_out = text.len() - prefix(text, SHOWN_BYTES).len();
    html! { @if left_out > 0 { em.muted { " … and " (count(left_out as u64)) " bytes more" } } }
}

fn cut(text: &str) -> Markup {
    html! { (prefix(text, SHOWN_BYTES)) (rest_of(text)) }
}

/// A cut text is not offered, since it would pass for the whole.
fn copyable(source: &str, shown: &Markup) -> Markup {
    html! { .copyable { (shown) @if source.len() <= SHOWN_BYTES { (copy_button(source)) } } }
}

#[derive(Clone, Copy)]
enum Prose {
    Plain,
    Markdown,
}

/// JSON as a tree that folds, and anything else as prose.
fn text(source: &str, prose: Prose) -> Markup {
    let is_document = source.starts_with(['{', '[', '"']) && source.len() <= images::MAX_BYTES;
    let parsed = is_document.then(|| serde_json::from_str::<Json>(source).ok()).flatten();
    let words = |words: &str| match prose {
        Prose::Markdown if markdown::is_modest(prefix(words, SHOWN_BYTES)) => html! {
            .text.markdown { (markdown::render(prefix(words, SHOWN_BYTES))) (rest_of(words)) }
            // `__init__` and `2*3*4` are Markdown too.
            @if words.contains(['*', '_', '\\', '[', '`']) {
                details.source { summary { "As written" } pre dir="auto" { (cut(words)) } }
            }
        },
        _ => html! { p.text dir="auto" { (cut(words)) } },
    };
    match parsed {
        Some(Json::String(inner)) => copyable(&inner, &words(&inner)),
        Some(_) if json::may_lose_digits(source) => copyable(source, &html! { pre { (cut(source)) } }),
        Some(tree) => html! { (images::within(&tree)) (copyable(source, &json::tree(&tree))) },
        None => images::of(source).unwrap_or_else(|| copyable(source, &words(source))),
    }
}

pub fn block(source: &str) -> Markup {
    text(source, Prose::Plain)
}

/// Only models write Markdown. What a person typed stays as typed.
fn text_by(role: &str, source: &str) -> Markup {
    text(source, if role == role::ASSISTANT { Prose::Markdown } else { Prose::Plain })
}

fn bubble(role: &str, body: &Markup) -> Markup {
    let class = [role::USER, role::ASSISTANT, role::SYSTEM, role::TOOL]
        .into_iter()
        .find(|known| *known == role)
        .unwrap_or("other");
    html! { .message.(class) { span.role { (prefix(role, 40)) } (body) } }
}

pub fn said(role: &str, source: &str) -> Markup {
    bubble(role, &text_by(role, source))
}

fn part(role: &str, part: &MessagePart) -> Markup {
    html! {
        @match part {
            MessagePart::Text { text: words } if role == role::SYSTEM => (folded_if_long(words)),
            MessagePart::Text { text: words } => (text_by(role, words)),
            MessagePart::Reasoning { text: words } => details {
                summary { "Reasoning" } (text(words, Prose::Markdown))
            },
            MessagePart::ToolCall { name, arguments, .. } => .call {
                span.muted { "Calls " } strong { (name) }
                @if !arguments.is_empty() { (block(arguments)) }
            },
            MessagePart::ToolResult { name, result, error, .. } => .call {
                span.muted { "Result " @if !name.is_empty() { "of " } } strong { (name) }
                @if let Some(error) = error {
                    " " span.pill.bad { "failed" }
                    p.text.alarming dir="auto" { (error) }
                }
                @if !result.is_empty() && error.as_deref() != Some(result.trim()) { (folded_if_long(result)) }
            },
            MessagePart::Image { source } => (images::shown_or_linked(source)),
            MessagePart::Other { json } => (attachment(json)),
        }
    }
}

fn folded_if_long(source: &str) -> Markup {
    html! {
        @if source.len() > OPEN_BYTES {
            details.long {
                summary { (shorten(source, 90)) " (" (several(source.chars().count() as u64, "character")) ")" }
                (block(source))
            }
        } @else {
            (block(source))
        }
    }
}

fn attachment(source: &str) -> Markup {
    match serde_json::from_str(source).map(|parsed| images::within(&parsed)) {
        Ok(images) if !images.0.is_empty() => images,
        _ => html! { details { summary { "Attachment" } (block(source)) } },
    }
}

pub fn message(whole @ Message { role, parts }: &Message) -> Markup {
    match role.as_str() {
        role::NOTICE | role::ERROR => html! {
            p.notice.bad[role == role::ERROR] { span.text dir="auto" { (cut(&whole.text())) } }
        },
        _ => bubble(role, &html! { @for one in parts.iter().take(MAX_MESSAGES) { (part(role, one)) } }),
    }
}

fn folded_before(messages: &[Message], first_open: usize, title: &str) -> Markup {
    let (earlier, latest) = messages.split_at(first_open);
    html! {
        @if !earlier.is_empty() {
            details.earlier {
                summary {
                    (several(earlier.len() as u64, title))
                    @if earlier.len() > MAX_MESSAGES { ", of which the first " (MAX_MESSAGES) " are shown" }
                }
                @for one in earlier.iter().take(MAX_MESSAGES) { (message(one)) }
            }
        }
        @for one in latest { (message(one)) }
    }
}

/// A call's messages, of which it has the first `repeated` in common with the call before.
pub fn history(messages: &[Message], repeated: usize) -> Markup {
    let first_open = messages.len().saturating_sub(if repeated > 0 { MAX_MESSAGES } else { OPEN_MESSAGES });
    let title = if repeated >= first_open && repeated > 0 { "repeated message" } else { "earlier message" };
    folded_before(messages, repeated.max(first_open), title)
}

/// What is new in a run's input or output, with the rest folded away.
pub fn side(Said { messages, first_new, is_cut, .. }: &Said) -> Markup {
    let instructions = messages[*first_new..].iter().take_while(|message| message.role == role::SYSTEM).count();
    let first_open = (first_new + instructions).max(messages.len().saturating_sub(OPEN_MESSAGES));
    html! {
        (folded_before(messages, first_open, "earlier message"))
        @if *is_cut { p.notice { (CUT_NOTICE) } }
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
                @let shown = plain(value);
                dt { (cut(key)) }
                dd dir="auto" {
                    @if let Some(href) = link(key, value) {
                        a href=(href) { (shown) }
                    } @else if shown.len() > OPEN_BYTES {
                        details.long { summary { (shorten(&shown, 90)) } (block(&shown)) }
                    } @else {
                        (shown)
                    }
                }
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
    html! {
        @for (key, value) in object(stored).iter().take(12) {
            span.pair { span.muted { (prefix(key, 60)) } " " bdi { (prefix(&plain(value), 120)) } } " "
        }
    }
}
