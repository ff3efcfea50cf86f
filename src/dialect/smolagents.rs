//! smolagents, through OpenInference.

use super::Field::Output;
use super::draft::Draft;
use super::{Dialect, python};
use crate::model::{Source, Value, kind};

pub(super) const DIALECT: Dialect =
    Dialect { scopes: &["openinference.instrumentation.smolagents"], refine, ..Dialect::EMPTY };

fn refine(draft: &mut Draft<'_, '_>) {
    let facts = &mut draft.span.facts;
    if facts.kind == kind::AGENT {
        let name = facts.name.strip_suffix(".run").map(|name| name.to_owned().into());
        facts.name_agent(name, Source::SPAN);
    } else if facts.role.is_model() {
        // Only the provider's own response has the cached and reasoning tokens.
        draft.add_response(draft.value(Output).and_then(Value::as_str).and_then(python::usage_in_repr));
    }
}
