//! CrewAI, through OpenInference.

use super::Field::Input;
use super::draft::Draft;
use super::{Dialect, Side};
use crate::model::{Source, kind};

pub(super) const DIALECT: Dialect =
    Dialect { scopes: &["openinference.instrumentation.crewai"], refine, ..Dialect::EMPTY };

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.kind == kind::AGENT {
        let role = draft.text("graph.node.id");
        draft.span.facts.name_agent(role, Source::SPAN);
        // There the input describes the agent, and does not hold its task.
        if draft.span.facts.name.ends_with("._execute_core") {
            draft.ignore(Input);
        }
    }
    if !draft.has_content(Side::Input) {
        let tasks = draft.object("crew_tasks").unwrap_or_default();
        let descriptions: Vec<_> = tasks.items().iter().filter_map(|task| task.get("description")?.as_str()).collect();
        draft.span.input = descriptions.join("\n").into();
    }
}
