//! Monocle, which names a span's agent, tool or model as numbered entities. The general rules read the rest.

use super::Dialect;
use super::Field::{Conversation, Model};
use super::draft::Draft;
use crate::model::{Source, kind};

pub(super) const DIALECT: Dialect =
    Dialect { keys: &[("scope.agentic.session", Conversation)], scopes: &["monocle"], refine, ..Dialect::EMPTY };

fn refine(draft: &mut Draft<'_, '_>) {
    let (name, entity) = (draft.text("entity.1.name"), draft.text("entity.1.type").unwrap_or_default());
    if let Some(provider) = entity.strip_prefix("inference.").filter(|_| draft.text("entity.2.name").is_some()) {
        draft.prefer("entity.2.name", Model);
        (draft.span.facts.model, draft.span.facts.provider) =
            (draft.label(Model).unwrap_or_default(), provider.to_owned().into());
        draft.span.facts.set_kind(kind::LLM);
    } else if draft.span.facts.kind == kind::AGENT {
        draft.span.facts.name_agent(name, Source::SPAN);
    } else if let Some(tool) = name.filter(|_| draft.span.facts.role.is_tool()) {
        draft.span.facts.tool_name = tool;
    }
}
