//! OpenLIT. Its spans are GenAI spans with each provider's own counts.

use super::Dialect;
use super::Field::{Agent, Content};
use super::bill::Cache;
use super::draft::Draft;
use crate::model::{Text, kind};

pub(super) const DIALECT: Dialect =
    Dialect { keys: &[("gen_ai.content.reasoning", Content)], scopes: &["openlit"], refine, ..Dialect::EMPTY };

fn refine(draft: &mut Draft<'_, '_>) {
    let facts = &mut draft.span.facts;
    // Its LangChain handler falls back on the provider's name.
    for model in [&mut facts.model, &mut facts.response_model] {
        if *model == facts.provider {
            *model = Text::default();
        }
    }
    match facts.scope.strip_prefix("openlit.instrumentation.").unwrap_or_default() {
        "anthropic" | "bedrock" => draft.bill.cache = Cache::LeftOut,
        "google_ai_studio" | "vertexai" => facts.usage.add_reasoning_to_output(),
        // It takes each node of a graph for an agent.
        "langgraph" if facts.kind == kind::AGENT => {
            facts.set_kind(kind::CHAIN);
            draft.ignore(Agent);
        }
        _ => {}
    }
}
