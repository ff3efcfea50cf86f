//! `trodo.*`, on spans and on the resource, and the Trodo SDK's OTLP mode.

use super::Field::{Agent, Conversation, Marker, ParentRun, PromptName, PromptVersion, User};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Status, Value, canonical_run_id, kind};
use crate::wire::trodo::canonical_span_id;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("trodo.distinct_id", User),
        ("trodo.conversation_id", Conversation),
        ("trodo.agent_name", Agent),
        ("trodo.parent_run_id", ParentRun),
        ("trodo.prompt.name", PromptName),
        ("trodo.prompt.version_hash", PromptVersion),
        ("retrieval.query", Marker),
    ],
    prefixes: &[("trodo.metadata.", Family::Metadata), ("trodo.", Family::Marker)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.kind == kind::GENERIC {
        if draft.attribute("retrieval.query").is_some() {
            draft.span.facts.set_kind(kind::RETRIEVAL);
        } else if draft.span.facts.scope == "trodo-agent" && draft.attribute("trodo.agent_name").is_some() {
            draft.span.facts.set_kind(kind::AGENT);
            // The older SDK records the exception and leaves the status unset.
            if draft.span.events.iter().any(|event| event.get("name").and_then(Value::as_str) == Some("exception")) {
                draft.span.facts.status = Status::Error;
            }
        }
    }
    let (run_id, parent_span_id) = (draft.text("trodo.run_id"), draft.text("trodo.parent_span_id"));
    let facts = &mut draft.span.facts;
    facts.parent_run_id = canonical_run_id(&facts.parent_run_id).into();
    // The SDK's bridge sends this span too. Filed under the same run, the two copies are one record.
    if let Some(run_id) = run_id {
        facts.trace_id = facts.run_id.replace('-', "").into();
        facts.run_id = canonical_run_id(&run_id).into();
        if let Some(parent) = parent_span_id.filter(|_| facts.parent_span_id.is_empty()) {
            facts.parent_span_id = canonical_span_id(parent);
        }
    }
}
