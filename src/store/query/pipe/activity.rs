//! What people did, as rows of one shape: events, agents' runs and conversations.

use super::compiler::Compiler;
use super::rows::run_duration;
use crate::pipe::{Range, Step};
use crate::store::query::columns::{RUN_STATUS, within};
use crate::store::query::events::may_be_named;

const NO_NUMBER: &str = "CAST(NULL AS Nullable(Float64))";
const NO_TURNS: &str = "CAST(NULL AS Nullable(UInt64))";
const NO_LIST: &str = "emptyArrayString()";

/// Each column's name, and what it is for an event, a run and a conversation. A run's name is its agent's, and its
/// properties are its metadata.
fn columns(duration_of_run: &str) -> [(&str, [&str; 3]); 31] {
    [
        ("is_run", ["false", "true", "false"]),
        ("is_conversation", ["false", "false", "true"]),
        ("distinct_id", ["distinct_id"; 3]),
        ("time", ["time", "started_at", "time"]),
        ("name", ["CAST(name AS String)", "CAST(agent_name AS String)", "concat('conversation:', agent_name)"]),
        ("properties", ["properties", "metadata", "properties"]),
        ("environment", ["environment", "environment", "environments[1]"]),
        ("category", ["category", "''", "''"]),
        ("level", ["toString(level)", "''", "''"]),
        ("session_id", ["session_id", "''", "''"]),
        ("device_id", ["device_id", "''", "''"]),
        ("page", ["page", "''", "''"]),
        ("browser", ["browser", "''", "''"]),
        ("os", ["os", "''", "''"]),
        ("device_type", ["device_type", "''", "''"]),
        ("is_bot", ["is_bot", "false", "false"]),
        ("is_sale", ["is_sale", "false", "false"]),
        ("revenue_usd", ["revenue_usd", NO_NUMBER, NO_NUMBER]),
        ("status", ["''", RUN_STATUS, "status"]),
        ("cost_usd", [NO_NUMBER, "cost_usd", "cost_usd"]),
        ("unpriced_calls", ["toUInt32(0)", "unpriced_calls", "toUInt32(unpriced_calls)"]),
        ("approximate_calls", ["toUInt32(0)", "approximate_calls", "toUInt32(approximate_calls)"]),
        ("duration_ms", [NO_NUMBER, duration_of_run, "duration_ms"]),
        ("run_hash", ["toUInt64(0)", "run_hash", "run_hash"]),
        ("conversation_id", ["''", "conversation_id", "conversation_id"]),
        ("prompt_name", ["''", "prompt_name", "prompt_names[1]"]),
        ("prompt_version", ["''", "prompt_version", "prompt_versions[1]"]),
        ("release", ["''", "release", "releases[1]"]),
        ("tags", [NO_LIST, "tags", "tags"]),
        ("turns", [NO_TURNS, NO_TURNS, "turns"]),
        ("agent_names", [NO_LIST, NO_LIST, "agent_names"]),
    ]
}

impl Compiler<'_> {
    /// Events and runs, and the conversations that began in the range if a step names them.
    pub(super) fn activity(&mut self, range: Range) -> String {
        self.activity_with(range, &[&Step::Anything])
    }

    /// Likewise, but it may leave out the rows that are none of the source's steps.
    pub(super) fn activity_of_steps(&mut self, range: Range) -> String {
        self.activity_with(range, &self.pipeline.source.steps())
    }

    fn activity_with(&mut self, range: Range, steps: &[&Step]) -> String {
        let mut events = self.events(range);
        if !steps.iter().any(|step| matches!(step, Step::Anything | Step::Page(_))) {
            let names = steps.iter().filter_map(|step| if let Step::Event(name) = step { Some(&**name) } else { None });
            events = events.and(may_be_named(names, &mut self.query));
        }
        let has_runs = steps.iter().any(|step| matches!(step, Step::Anything | Step::Run(_)));
        let began = within("toUnixTimestamp64Nano(time)", range);
        let sources = [
            Some(events.to_string()),
            has_runs.then(|| self.runs(range).and("is_ai").to_string()),
            self.has_conversations.then(|| format!("{} WHERE {began}", self.conversations(range))),
        ];
        let duration = run_duration();
        let select = |(index, rows): (usize, Option<String>)| {
            // The first names the columns. In the others a name would hide the table's own column.
            let column = |(name, values): (_, [&str; 3])| match index {
                0 if name != values[0] => format!("{} AS {name}", values[0]),
                _ => values[index].to_owned(),
            };
            Some(format!("SELECT {} FROM {}", columns(&duration).map(column).join(", "), rows?))
        };
        Vec::from_iter(sources.into_iter().enumerate().filter_map(select)).join(" UNION ALL ")
    }
}
