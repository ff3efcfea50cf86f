//! The tools: what each takes, and which question it asks.

use rmcp::model::{Tool, ToolAnnotations};
use serde_json::{Map, Value as Json, json};

use super::conversations::{RunWithSpans, SpanWithMessages, WholeConversation};
use super::fit::{MAX_ANSWER_BYTES, fit};
use super::lists::{SearchConversations, SearchRuns};
use super::questions::{Experiments, QueryAsMarkdown};
use crate::error::{Error, Result};
use crate::model::text::shorten;
use crate::read::filters::Selection;
use crate::read::params::{Param, Parameters, Params, Presence, count};
use crate::read::vendors::millimetric;
use crate::read::{AnyQuestion, Question, Reader, compare, diff, errors, outline, scores, stats, tools};

pub struct ToolSpec {
    pub name: &'static str,
    about: &'static str,
    question: AnyQuestion,
    /// The usual `limit` and the greatest. A page that had to be cut would skip items, so pages are small instead.
    pages: Option<(usize, usize)>,
    /// Where they differ from the API's.
    defaults: &'static [(&'static str, &'static str)],
}

/// It alone spells out the filters. The other tools take the same in one object.
const SEARCH: &str = "search_runs";
const FILTERS: &str = "filters";
/// A model needs no description of these, and every one is in its context all the time.
#[rustfmt::skip]
const PLAIN_NAMES: [&str; 26] = [
    "run_id", "other_run_id", "span_id", "conversation_id", "parent_run_id", "agent_name", "tool_name", "model",
    "environment", "prompt_name", "prompt_version", "release", "tag", "status", "has_errors", "has_user", "finding",
    "min_cost_usd", "max_cost_usd", "min_duration_ms", "max_duration_ms", "sort", "order", "offset", "tz", "cursor",
];

pub const TOOLS: &[ToolSpec] = &[
    tool::<SearchRuns>(SEARCH, "Finds agent runs, newest first, and counts them.")
        .pages(10, 20)
        .with_defaults(&[("agents_only", "true")]),
    tool::<SearchConversations>("search_conversations", "Finds conversations, with their scores, and counts them.")
        .pages(10, 50)
        .with_defaults(&[("agents_only", "true")]),
    tool::<WholeConversation>(
        "get_conversation",
        "A conversation's scores and every message, with tool calls, results and errors.",
    ),
    tool::<RunWithSpans>("get_run", "One run: its error, findings, scores, messages, tool results and spans.")
        .pages(40, 40),
    tool::<SpanWithMessages>("get_span", "One span with its input, output and attributes."),
    tool::<outline::GetOutline>(
        "get_run_outline",
        "Where a long run spent: its costliest and slowest spans, and its tree with each branch's cost.",
    )
    .pages(50, 50),
    tool::<diff::DiffRuns>(
        "compare_runs",
        "Two runs side by side: figures, and the differences in prompt, steps and answer.",
    ),
    tool::<stats::GetStats>(
        "get_stats",
        "Runs, errors, latency, tokens and cost, by default over 7 days; whole, by group or over time. \
         By tool, the figures are of whole runs; get_tools has each tool's own.",
    )
    .pages(25, 25),
    tool::<stats::GetChange>(
        "get_cost_change",
        "Why cost changed: a period beside the one before, and the models or other groups that drove it.",
    )
    .pages(10, 50),
    tool::<compare::CompareValues>(
        "compare_values",
        "Scores, cost, latency and errors for two values of a key, and whether each difference is real.",
    ),
    tool::<errors::ListErrors>(
        "get_errors",
        "What breaks most: errors grouped by message, with counts, users, trend and examples.",
    )
    .pages(10, 20),
    tool::<scores::SummarizeScores>(
        "get_scores",
        "How runs and conversations were judged: each score's mean and most frequent labels.",
    ),
    tool::<tools::ListTools>("get_tools", "Each tool's own calls, errors and durations, in runs and without."),
    tool::<tools::ListRunlessTools>(
        "get_tool_activity",
        "Like get_tools, for the calls that have no run, such as an MCP server's.",
    ),
    tool::<QueryAsMarkdown>(
        "query",
        "Runs a pipe query. It starts with an event's name, `*`, runs, conversations, sessions, users or fields; \
         stages are last, from … to, where, count, unique, sum, avg, min, max, median, p95, list, by, sort and top. \
         `conversations | avg score.NAME by prompt_version | compare`, `runs | sum error_count by error_place, error`. \
         Analyses: `funnel signup -> run:AGENT -> upgrade | window 7d | by source`, \
         `retention signup returning run:* | by week`, `paths from page:/pricing`, `active users | by day`, \
         `formula unique(upgrade) / unique(signup)`. `fields` lists the fields. \
         Margin: users | sum revenue_usd, sum cost_usd, sum margin_usd by source",
    )
    .pages(100, 500),
    tool::<Experiments>(
        "get_experiments",
        "The experiments, or one with each arm's conversion, cost, latency and errors, and the p-value.",
    ),
    tool::<millimetric::Events>("query_events", "Product events, newest first, with their page and source.")
        .pages(20, 40),
    tool::<millimetric::Sources>("top_sources", "Events and people by where their visit came from.").pages(50, 50),
];

const fn tool<Q: Question>(name: &'static str, about: &'static str) -> ToolSpec {
    ToolSpec { name, about, question: AnyQuestion::of::<Q>(), pages: None, defaults: &[] }
}

impl ToolSpec {
    const fn pages(self, usual: usize, most: usize) -> Self {
        Self { pages: Some((usual, most)), ..self }
    }

    const fn with_defaults(self, defaults: &'static [(&'static str, &'static str)]) -> Self {
        Self { defaults, ..self }
    }

    fn property(&self, param: &Param) -> Json {
        // All of its keys are one object, since a name in a tool's schema may not hold `<`.
        if param.presence == Presence::ByKey {
            return json!({"type": "object", "description": format!("By key: {}", param.about)});
        }
        let mut schema = param.syntax.kind.schema();
        let own_default = self.defaults.iter().find(|(name, _)| *name == param.name).map(|(_, default)| *default);
        match self.pages.filter(|_| param.name == "limit") {
            Some((usual, most)) => (schema["default"], schema["maximum"]) = (usual.into(), most.into()),
            None if PLAIN_NAMES.contains(&param.name) => {}
            None => {
                let default = own_default.or(param.syntax.default).filter(|default| !matches!(*default, "0" | "false"));
                let default = default.map(|default| format!(" [default: {default}]")).unwrap_or_default();
                schema["description"] = format!("{}{default}", param.about).into();
            }
        }
        schema
    }

    pub fn describe(&self) -> Tool {
        let mut params = (self.question.params)();
        let is_shared = |param: &Param| Selection::all().iter().any(|shared| shared.name == param.name);
        let has_filters =
            self.name != SEARCH && params.iter().filter(|param| is_shared(param)).count() == Selection::all().len();
        params.retain(|param| !has_filters || !is_shared(param));
        let required = params.iter().filter(|param| param.presence == Presence::Required).map(|param| param.name);
        let mut properties = Map::from_iter(params.iter().map(|param| (param.name.to_owned(), self.property(param))));
        let filters = json!({"type": "object", "description": format!("Range and filters, as in {SEARCH}")});
        properties.extend(has_filters.then(|| (FILTERS.to_owned(), filters)));
        let mut schema = Map::from_iter([("type".into(), json!("object")), ("properties".into(), properties.into())]);
        schema.extend(
            Some(Vec::from_iter(required))
                .filter(|names| !names.is_empty())
                .map(|names| ("required".into(), names.into())),
        );
        Tool::new(self.name, self.about, schema).annotate(ToolAnnotations::new().read_only(true))
    }

    pub async fn call(&self, reader: &Reader, arguments: Map<String, Json>) -> Result<String> {
        let mut params = Params::default();
        arguments.into_iter().for_each(|(name, value)| add(&mut params, name, value));
        params.check(&(self.question.params)())?;
        let mut params = self.defaults.iter().fold(params, |params, (name, value)| params.or(name, value));
        if let Some((usual, most)) = self.pages {
            params = params.with("limit", params.get("limit", &count::<10_000>())?.unwrap_or(usual).min(most));
        }
        match serde_json::from_slice(&(self.question.ask)(reader, &params).await?) {
            Ok(Json::String(text)) => Ok(shorten(&text, MAX_ANSWER_BYTES)),
            Ok(answer) => Ok(fit(&answer)),
            Err(_) => Err(Error::TooLarge("the answer is nested too deeply; the HTTP API gives it".into())),
        }
    }
}

/// An object's members become `name.key`, and those of `filters` stand for themselves.
fn add(params: &mut Params, name: String, value: Json) {
    match value {
        Json::Object(members) if name == FILTERS => {
            members.into_iter().for_each(|(key, value)| add(params, key, value))
        }
        Json::Object(members) => {
            members.into_iter().for_each(|(key, value)| add(params, format!("{name}.{key}"), value))
        }
        Json::String(text) => params.0.extend((!text.is_empty()).then_some((name, text))),
        Json::Null => {}
        other => params.0.push((name, other.to_string())),
    }
}
