//! The tools: what each takes, and which question it asks.

use rmcp::model::{Tool, ToolAnnotations};
use serde_json::{Map, Value as Json, json};

use super::fit::{MAX_ANSWER_BYTES, fit};
use super::questions::{Experiments, QueryAsMarkdown, RunWithSpans};
use crate::error::{Error, Result};
use crate::model::text::shorten;
use crate::read::params::{Param, Params, Presence, count};
use crate::read::vendors::millimetric;
use crate::read::{AnyQuestion, Question, Reader, compare, diff, errors, outline, runs, scores, stats, tools};

pub struct ToolSpec {
    pub name: &'static str,
    about: &'static str,
    question: AnyQuestion,
    /// The usual `limit` and the greatest. A page that had to be cut would skip items, so pages are small instead.
    pages: Option<(usize, usize)>,
    /// Where they differ from the API's.
    defaults: &'static [(&'static str, &'static str)],
}

pub const TOOLS: &[ToolSpec] = &[
    tool::<runs::ListRuns>("search_runs", "Finds agent runs, newest first, with previews, errors, tokens and cost.")
        .pages(10, 20)
        .with_defaults(&[("agents_only", "true")]),
    tool::<RunWithSpans>("get_run", "One run: its error, findings, input, output, scores and spans.").pages(40, 40),
    tool::<runs::GetSpan>("get_span", "One span with its input, output and attributes."),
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
        "Cost, latency and errors for two values of a key, such as two prompt versions.",
    ),
    tool::<errors::ListErrors>(
        "get_errors",
        "What breaks most: errors grouped by message, with counts, users, trend and examples.",
    )
    .pages(10, 20),
    tool::<scores::SummarizeScores>(
        "get_scores",
        "How runs were judged: each score's mean and most frequent labels. search_runs finds runs by a score.",
    ),
    tool::<tools::ListTools>("get_tools", "Each tool's own calls, errors and durations, in runs and without."),
    tool::<tools::ListRunlessTools>(
        "get_tool_activity",
        "Like get_tools, for the calls that have no run, such as an MCP server's.",
    ),
    tool::<QueryAsMarkdown>(
        "query",
        "Runs a pipe query. It starts with an event's name, `*`, runs, sessions, users or fields; stages are \
         last, from … to, where, count, unique, sum, avg, min, max, median, p95, list, by, sort and top. \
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
        let own_default = self.defaults.iter().find(|(name, _)| *name == param.name);
        schema["description"] = json!(match (self.pages.filter(|_| param.name == "limit"), own_default) {
            (Some((usual, most)), _) => format!("{}, at most {most} [default: {usual}]", param.about),
            (_, Some((_, default))) => format!("{} [default: {default}]", param.about),
            _ => param.about_with_default(),
        });
        schema
    }

    pub fn describe(&self) -> Tool {
        let params = (self.question.params)();
        let required = params.iter().filter(|param| param.presence == Presence::Required).map(|param| param.name);
        let properties: Map<_, _> = params.iter().map(|param| (param.name.to_owned(), self.property(param))).collect();
        let schema = [("type", json!("object")), ("properties", properties.into()), ("required", required.collect())];
        Tool::new(self.name, self.about, Map::from_iter(schema.map(|(key, value)| (key.to_owned(), value))))
            .annotate(ToolAnnotations::new().read_only(true))
    }

    pub async fn call(&self, reader: &Reader, params: Params) -> Result<String> {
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
