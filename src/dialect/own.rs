//! A site's own dialect: its `identity_lookup` and `field_lookup`. What they find beats what any other dialect does.

use super::draft::Draft;
use super::lookup::{Lookup, Match, as_label};
use super::{Field, OwnField, Resource, Side};
use crate::model::{Attributes, Source, Text, Usage, Value, kind};

#[derive(Debug, Default)]
pub struct Lookups {
    pub user: Option<Lookup>,
    /// Sorted by field.
    pub fields: Vec<(OwnField, Lookup)>,
}

impl Lookups {
    pub(super) fn finds_a_count(&self, attributes: &Attributes<'_>) -> bool {
        let mut counts = self.fields.iter().filter(|(field, _)| *field <= OwnField::ReasoningTokens);
        counts.any(|(_, lookup)| lookup.resolve(attributes, &[], as_label).is_some())
    }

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
        OwnField::CachedInputTokens => {
            draft.bill.knows_cache = true;
            set_count(draft, &text, |usage| &mut usage.cache_read);
        }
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
    // The site's own word stands, also against a count that the general rules found.
    *count(&mut draft.bill.reported) = 0;
    if facts.kind == kind::GENERIC {
        facts.set_kind(kind::LLM);
    }
}

/// An attribute that is the whole of it moves.
fn set_content(draft: &mut Draft<'_, '_>, side: Side, text: String) {
    if let Some(index) = draft.span.attributes.iter().position(|(_, value)| value.as_str() == Some(&text)) {
        draft.move_at(side, index);
    }
    *draft.content(side) = text.into();
}
