//! What one input asks and one output answers. Either often repeats the whole conversation so far.

use super::chat::all_messages;
use super::message::{Message, MessagePart, role};
use crate::model::Value;
use crate::model::text::shorten;
use crate::wire::json;

const PREVIEW_CHARS: usize = 300;
/// An assistant's message that is no longer may be the start of the answer, which the app wrote for the model.
const PREFILL_BYTES: usize = 100;
/// Under one of these an object has its question or answer, whatever else it holds.
const MAIN_KEYS: [&str; 4] = ["text", "raw", "task", "completion"];
/// These say so only alone, since any other key beside them says something of its value.
const LONE_KEYS: [&str; 9] =
    ["question", "query", "input", "input_args", "message", "messages", "answer", "output", "response"];

/// The preview of an input whose newest messages are missing.
pub const CUT_INPUT: &str = "[cut by its sender]";
pub const CUT_NOTICE: &str = "The sender cut this run's input, so what was asked is not known.";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Question,
    Answer,
}

/// An input or an output.
#[derive(Default)]
pub struct Said {
    pub messages: Vec<Message>,
    /// Those before this place are history.
    pub first_new: usize,
    /// Whether the newest messages are missing.
    pub is_cut: bool,
    /// Whether it is data of no known shape, which stands whole as one message.
    pub is_data: bool,
    /// Whether its messages came with their roles.
    pub is_chat: bool,
}

impl Said {
    /// `is_cut` if the sender said that it left something out.
    pub fn read(text: &str, side: Side, is_cut: bool) -> Self {
        let mut messages = all_messages(text);
        if messages.is_empty() {
            return Self::unshaped(text, side);
        }
        if side == Side::Question && messages.last().is_some_and(is_prefill) {
            messages.pop();
        }
        let other = if side == Side::Question { role::ASSISTANT } else { role::USER };
        let last_of_other = messages.iter().rposition(|message| message.role == other);
        // A history that ends with an answer has lost its question.
        let is_cut = is_cut || (side == Side::Question && last_of_other == messages.len().checked_sub(1));
        let history = if is_cut { messages.len() } else { last_of_other.map_or(0, |last| last + 1) };
        let first_new = messages[..history].iter().filter(|message| !message.parts.is_empty()).count();
        messages.retain(|message| !message.parts.is_empty());
        Self { messages, first_new, is_cut, is_data: false, is_chat: true }
    }

    fn unshaped(text: &str, side: Side) -> Self {
        let parsed = json::parse_text(text);
        let is_broken_history = text.starts_with(['[', '{']) && text.contains("\"role\"") && parsed.is_err();
        if text.is_empty() || text == "[]" || (is_broken_history && side == Side::Question) {
            return Self { is_cut: is_broken_history, ..Self::default() };
        }
        let words = parsed.as_ref().ok().and_then(words_in);
        let is_data = words.is_none() && matches!(parsed, Ok(Value::Map(_) | Value::List(_)));
        let role = if side == Side::Question { role::USER } else { role::ASSISTANT };
        Self { messages: vec![Message::saying(role, words.unwrap_or(text))], is_data, ..Self::default() }
    }

    /// Without instructions.
    pub fn new_messages(&self) -> impl DoubleEndedIterator<Item = &Message> {
        self.messages[self.first_new..].iter().filter(|message| message.role != role::SYSTEM)
    }

    fn gist(&self, side: Side) -> String {
        let by = |role: &'static str| move |message: &&Message| message.role == role;
        match side {
            _ if self.is_cut => CUT_INPUT.to_owned(),
            Side::Answer => self.new_messages().rfind(by(role::ASSISTANT)).map(in_brief).unwrap_or_default(),
            Side::Question => {
                let asked = Vec::from_iter(self.new_messages().filter(by(role::USER)).map(in_brief));
                // A call that only brings tools' results works on the question before them.
                let earlier = self.messages.iter().rfind(by(role::USER)).filter(|_| asked.is_empty());
                earlier.map_or_else(|| asked.join("\n"), in_brief)
            }
        }
    }

    /// Of the `text` that this was read from. Short text as it is, and of long text the start of its gist, since its
    /// own start is often a system prompt.
    pub fn preview(&self, text: &str, side: Side) -> String {
        if text.len() <= PREVIEW_CHARS { text.to_owned() } else { shorten(&self.gist(side), PREVIEW_CHARS) }
    }
}

fn is_prefill(message: &Message) -> bool {
    let text = message.text();
    let is_unfinished =
        (1..=PREFILL_BYTES).contains(&text.len()) && text.ends_with(['{', '[', '(', '<', '>', ':', '`']);
    message.role == role::ASSISTANT && is_unfinished
}

/// In a decorated function's arguments, or in an object around the answer.
fn words_in<'v>(value: &'v Value<'_>) -> Option<&'v str> {
    let lone = || match value.entries() {
        [(key, member)] if LONE_KEYS.contains(&&**key) => Some(member),
        // DSPy's prediction.
        [(key, answer), ..] if key == "answer" => Some(answer),
        _ => None,
    };
    let first_argument = || value.get("args")?.items().first();
    let inner = || MAIN_KEYS.iter().find_map(|key| value.get(key)).or_else(first_argument).or_else(lone);
    // LangChain keeps a batch of one in lists.
    let only_item = || value.get("generations").or(value.items().first().filter(|_| value.items().len() == 1));
    value.as_str().or_else(|| words_in(inner().or_else(only_item)?))
}

/// A message in one line of a list.
fn in_brief(message: &Message) -> String {
    let attachments = message.parts.iter().filter_map(|part| match part {
        MessagePart::Image { .. } => Some("[image]"),
        MessagePart::Other { .. } => Some("[attachment]"),
        _ => None,
    });
    match (message.text(), Vec::from_iter(message.tools_called()).join(", ")) {
        (text, _) if !text.is_empty() => text,
        (_, tools) if !tools.is_empty() => format!("Calls {tools}"),
        _ => Vec::from_iter(attachments).join(" "),
    }
}

/// What a person would call the question or the answer.
pub fn gist(text: &str, side: Side) -> String {
    Said::read(text, side, false).gist(side)
}
