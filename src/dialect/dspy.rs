//! DSPy, through OpenInference.

use super::Field::Output;
use super::draft::Draft;
use super::{Dialect, python};
use crate::model::Value;

pub(super) const DIALECT: Dialect =
    Dialect { scopes: &["openinference.instrumentation.dspy"], refine, ..Dialect::EMPTY };

fn refine(draft: &mut Draft<'_, '_>) {
    let facts = &mut draft.span.facts;
    if facts.role.is_model() {
        draft.add_response(draft.value(Output).and_then(Value::as_str).and_then(python::usage_in_repr));
    } else if let Some(tool) = facts.name.strip_suffix(".__call__").or(facts.name.strip_suffix(".acall"))
        && facts.role.is_tool()
        && facts.tool_name.is_empty()
    {
        facts.tool_name = tool.to_owned().into();
    }
}
