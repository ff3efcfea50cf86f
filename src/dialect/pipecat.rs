//! Pipecat. Its speech and model spans are GenAI spans.

use super::Dialect;
use super::Field::{Conversation, Input, Output};
use super::bill::Cache;
use super::draft::Draft;
use crate::model::kind;

pub(super) const DIALECT: Dialect = Dialect {
    scopes: &["pipecat"],
    own_keys: &[
        ("conversation.id", Conversation),
        ("input", Input),
        ("transcript", Input),
        ("text", Input),
        ("output", Output),
        ("text_output", Output),
    ],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    draft.bill.cache = Cache::AsProviderCounts;
    let facts = &mut draft.span.facts;
    match &*facts.name {
        "conversation" | "turn" => facts.set_kind(kind::CHAIN),
        "llm_response" => facts.set_kind(kind::LLM),
        _ => {}
    }
}
