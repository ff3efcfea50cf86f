//! What an attribute can stand for.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::{Span, Text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    User,
    Conversation,
    Agent,
    AgentHint,
    ParentRun,
    Environment,
    PromptName,
    PromptVersion,
    Release,
    Tags,
    /// What the span is, in its dialect's own words.
    Operation,
    Model,
    ResponseModel,
    Provider,
    ServiceTier,
    AskedTier,
    Speed,
    ResponseId,
    FinishReason,
    ToolName,
    ToolCallId,
    InputTokens,
    OutputTokens,
    TotalTokens,
    CacheRead,
    CacheWrite,
    Reasoning,
    Cost,
    ErrorMessage,
    Input,
    Output,
    /// Prompt content that stays an attribute.
    Content,
    /// Only shows that the dialect is present.
    Marker,
}

impl Field {
    pub fn is_label(self) -> bool {
        let names_who = matches!(self, Self::User | Self::Conversation | Self::Agent | Self::AgentHint);
        let names_what = matches!(self, Self::Model | Self::ResponseModel | Self::Provider | Self::ToolName);
        let names_setup = matches!(self, Self::Environment | Self::PromptName | Self::PromptVersion | Self::Release);
        names_who || names_what || names_setup || self == Self::Tags
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Input,
    Output,
}

impl Side {
    pub fn field(self) -> Field {
        match self {
            Self::Input => Field::Input,
            Self::Output => Field::Output,
        }
    }

    pub fn key_of<'s, 'a>(self, span: &'s mut Span<'a>) -> &'s mut Text<'a> {
        match self {
            Self::Input => &mut span.facts.input_key,
            Self::Output => &mut span.facts.output_key,
        }
    }

    pub fn of<'s, 'a>(self, span: &'s mut Span<'a>) -> &'s mut Text<'a> {
        match self {
            Self::Input => &mut span.input,
            Self::Output => &mut span.output,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    /// The rest of the key names one of the app's own values.
    Metadata,
    Content,
    /// The rest of the key may name a part of the usage.
    Usage,
    Marker,
}

/// A field that a site can fill from its own attributes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum OwnField {
    // In the order in which they are filled: the counts make a call, and only a call gets the next three.
    InputTokens,
    OutputTokens,
    CachedInputTokens,
    CacheWriteTokens,
    ReasoningTokens,
    CostUsd,
    Model,
    Provider,
    ResponseId,
    ToolName,
    AgentName,
    ConversationId,
    Input,
    Output,
}

impl std::fmt::Display for OwnField {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}
