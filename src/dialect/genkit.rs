//! Genkit.

use super::Field::{Conversation, Input, Output};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Source, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("genkit:metadata:agent:sessionId", Conversation),
        ("genkit:sessionId", Conversation),
        ("genkit:input", Input),
        ("genkit:output", Output),
    ],
    prefixes: &[("genkit:", Family::Marker)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let name = draft.text("genkit:name").unwrap_or_else(|| draft.span.facts.name.clone());
    let subtype = draft.text("genkit:metadata:subtype");
    let facts = &mut draft.span.facts;
    match subtype.as_deref() {
        Some("model" | "background-model" | "embedder") => {
            facts.set_kind(kind::LLM);
            let (plugin, model) = name.split_once('/').unwrap_or(("", &name));
            (facts.provider, facts.model) = (plugin.to_owned().into(), model.to_owned().into());
            draft.read_response("genkit:output");
        }
        Some("tool" | "tool.v2") => {
            facts.set_kind(kind::TOOL);
            facts.tool_name = name;
        }
        Some("flow" | "agent") => {
            facts.set_kind(kind::AGENT);
            facts.name_agent(Some(name), Source::HINT);
        }
        Some("retriever" | "reranker") => facts.set_kind(kind::RETRIEVAL),
        // Among these is `generate`, which repeats the last call below it.
        _ => facts.set_kind(kind::CHAIN),
    }
    draft.unquote_content();
}
