//! A message, in one form whichever library recorded it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub mod role {
    pub const SYSTEM: &str = "system";
    pub const USER: &str = "user";
    pub const ASSISTANT: &str = "assistant";
    pub const TOOL: &str = "tool";
    /// These two are our own: what went wrong outside a tool, and what the transcript lacks.
    pub const ERROR: &str = "error";
    pub const NOTICE: &str = "notice";
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Message {
    /// `system`, `user`, `assistant`, `tool` or the sender's own word. `error` and `notice` are Spanloom's.
    pub role: String,
    pub parts: Vec<MessagePart>,
}

/// Empty text means absent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum MessagePart {
    Text {
        text: String,
    },
    Reasoning {
        text: String,
    },
    ToolCall {
        id: String,
        name: String,
        arguments: String,
    },
    ToolResult {
        id: String,
        name: String,
        result: String,
        /// Null unless the call failed.
        error: Option<String>,
    },
    Image {
        /// A data URL, an address, or Langfuse's marker for an uploaded file.
        source: String,
    },
    /// A file or the like.
    Other {
        json: String,
    },
}

impl Message {
    pub fn new(role: &str, parts: Vec<MessagePart>) -> Self {
        Self { role: role.to_owned(), parts }
    }

    pub fn saying(role: &str, text: impl Into<String>) -> Self {
        Self::new(role, vec![MessagePart::Text { text: text.into() }])
    }

    /// Its text parts, each on a line.
    pub fn text(&self) -> String {
        let texts = self.parts.iter().filter_map(|part| match part {
            MessagePart::Text { text } => Some(text.trim()),
            _ => None,
        });
        Vec::from_iter(texts).join("\n")
    }

    pub fn tools_called(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().filter_map(|part| match part {
            MessagePart::ToolCall { name, .. } => Some(name.as_str()),
            _ => None,
        })
    }

    /// Libraries record one message in several forms, with and without its tool calls or its reasoning.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        let (text, other_text) = (self.text(), other.text());
        let by_content = if text.is_empty() || other_text.is_empty() {
            self.parts == other.parts || self.tools_called().any(|name| other.tools_called().any(|other| other == name))
        } else {
            text == other_text
        };
        self.role == other.role && by_content
    }
}
