//! OpenAI's Agents SDK, through OpenInference.

use super::Dialect;
use super::draft::Draft;
use crate::model::{Source, kind};

pub(super) const DIALECT: Dialect = Dialect {
    scopes: &["@arizeai/openinference-instrumentation-openai-agents", "openinference.instrumentation.openai_agents"],
    refine,
    ..Dialect::EMPTY
};

/// The workflow's spans are of the same kind as an agent's, but only an agent is a node.
fn refine(draft: &mut Draft<'_, '_>) {
    let node = draft.text("graph.node.id").filter(|_| draft.span.facts.kind == kind::AGENT);
    draft.span.facts.name_agent(node, Source::SPAN);
}
