//! A site's own dialect: its `identity_lookup` and `field_lookup`. What they find beats what any other dialect does.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::draft::Draft;
use super::lookup::{Lookup, Match, as_label};
use super::{Field, Resource, Side};
use crate::model::{Source, Text, Usage, Value, kind};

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

#[derive(Debug, Default)]
pub struct Lookups {
    pub user: Option<Lookup>,
    /// Sorted by field.
    pub fields: Vec<(OwnField, Lookup)>,
}

impl std::fmt::Display for OwnField {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

impl Lookups {
    pub(super) fn fill(&self, draft: &mut Draft<'_, '_>, resource: &Resource<'_>) {
        let whole = |value: &Value<'_>| (!value.is_blank()).then(|| value.clone().into_text().into_owned());
        for (field, lookup) in &self.fields {
            let read = if matches!(field, OwnField::Input | OwnField::Output) { whole } else { as_label };
            if let Some(found) = lookup.resolve(&draft.span.attributes, &resource.attributes, read) {
                fill(draft, *field, found);
            }
        }
    }
}

fn fill(draft: &mut Draft<'_, '_>, field: OwnField, Match { text, shortfall }: Match) {
    let facts = &mut draft.span.facts;
    let is_call = facts.role.is_model() || !facts.usage.is_empty();
    match field {
        OwnField::InputTokens => set_count(draft, &text, |usage| &mut usage.input),
        OwnField::OutputTokens => set_count(draft, &text, |usage| &mut usage.output),
        OwnField::CachedInputTokens => set_count(draft, &text, |usage| &mut usage.cache_read),
        OwnField::CacheWriteTokens => set_count(draft, &text, |usage| &mut usage.cache_write),
        OwnField::ReasoningTokens => set_count(draft, &text, |usage| &mut usage.reasoning),
        OwnField::CostUsd => facts.state_cost(Value::from(text).as_cost()),
        OwnField::Model if is_call => (facts.model, facts.response_model) = (text.into(), Text::default()),
        OwnField::Provider if is_call => facts.provider = text.into(),
        OwnField::ResponseId if is_call => {
            facts.call_id = text.into();
            draft.ignore(Field::ResponseId);
        }
        OwnField::ToolName if !is_call => {
            facts.set_kind(kind::TOOL);
            facts.tool_name = text.into();
        }
        OwnField::Model | OwnField::Provider | OwnField::ResponseId | OwnField::ToolName => {}
        OwnField::AgentName => facts.name_agent(Some(text.into()), Source::lookup(shortfall)),
        OwnField::ConversationId => facts.name_conversation(Some(text.into()), Source::lookup(shortfall)),
        OwnField::Input => set_content(draft, Side::Input, text),
        OwnField::Output => set_content(draft, Side::Output, text),
    }
}

fn set_count(draft: &mut Draft<'_, '_>, text: &str, count: fn(&mut Usage) -> &mut u64) {
    let Some(tokens) = Value::from(text).as_tokens() else { return };
    let facts = &mut draft.span.facts;
    *count(&mut facts.usage) = tokens;
    if facts.kind == kind::GENERIC {
        facts.set_kind(kind::LLM);
    }
}

/// An attribute that is the whole of it moves.
fn set_content(draft: &mut Draft<'_, '_>, side: Side, text: String) {
    if let Some(index) = draft.span.attributes.iter().position(|(_, value)| value.as_str() == Some(&text)) {
        draft.take(index);
    }
    *draft.content(side) = text.into();
}
