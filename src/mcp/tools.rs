//! The tools: what each takes, and which question it asks.

use rmcp::model::{Tool, ToolAnnotations};
use serde_json::{Map, Value as Json, json};

use super::fit::{MAX_ANSWER_BYTES, fit};
use crate::error::{Error, Result};
use crate::model::text::shorten;
use crate::read::params::{FILTERS, PAGE, Param, SORT, WINDOW, number, text};
use crate::read::vendors::millimetric;
use crate::read::views::SpanView;
use crate::read::{Reader, compare, diff, errors, experiments, outline, query, runs, scores, stats, tools};
use crate::store::{SpanQuery, ToolScope};

const RUN: &[Param] = &[text("run_id", "The run's id, or its trace id")];
const OTHER_RUN: &[Param] = &[text("other_run_id", "The run to compare it with")];
const SPAN: &[Param] = &[text("span_id", "The span's id, from get_run")];
const QUERY: &[Param] = &[text("q", "The query")];
const EXPERIMENT: &[Param] = &[text("key", "One experiment, for its readout")];
const ROWS: &[Param] = &[number("limit", "Rows; 100 by default"), text("tz", "The time zone of dates and days")];
#[rustfmt::skip]
const SPAN_IN_BRIEF: [&str; 12] = [
    "span_id", "parent_span_id", "name", "kind", "status", "error_message", "duration_ms", "model", "input_tokens",
    "output_tokens", "cost_usd", "counted",
];

#[derive(Clone, Copy)]
enum Question {
    Runs,
    Run,
    Span,
    Outline,
    Diff,
    Stats,
    Change,
    Compare,
    Errors,
    Scores,
    Tools,
    RunlessTools,
    Query,
    Experiments,
    Events,
    Sources,
}

pub struct ToolSpec {
    pub name: &'static str,
    question: Question,
    about: &'static str,
    required: &'static [&'static [Param]],
    optional: &'static [&'static [Param]],
}

pub const TOOLS: &[ToolSpec] = &[
    ToolSpec {
        name: "search_runs",
        question: Question::Runs,
        about: "Finds agent runs, newest first, with previews, errors, tokens and cost.",
        required: &[],
        optional: &[WINDOW, FILTERS, SORT, PAGE],
    },
    ToolSpec {
        name: "get_run",
        question: Question::Run,
        about: "One run: its error, findings, input, output, scores and spans.",
        required: &[RUN],
        optional: &[PAGE],
    },
    ToolSpec {
        name: "get_span",
        question: Question::Span,
        about: "One span with its input, output and attributes.",
        required: &[RUN, SPAN],
        optional: &[],
    },
    ToolSpec {
        name: "get_run_outline",
        question: Question::Outline,
        about: "Where a long run spent: its dearest and slowest spans, and its tree with each branch's cost.",
        required: &[RUN],
        optional: &[outline::OUTLINE],
    },
    ToolSpec {
        name: "compare_runs",
        question: Question::Diff,
        about: "Two runs side by side: figures, and the differences in prompt, steps and answer.",
        required: &[RUN, OTHER_RUN],
        optional: &[],
    },
    ToolSpec {
        name: "get_stats",
        question: Question::Stats,
        about: "Runs, errors, latency, tokens and cost, by default over 7 days; whole, by group or over time. \
                By tool, the figures are of whole runs; get_tools has each tool's own.",
        required: &[],
        optional: &[WINDOW, FILTERS, stats::SPLITS],
    },
    ToolSpec {
        name: "get_cost_change",
        question: Question::Change,
        about: "Why cost changed: a period beside the one before, and the models or other groups that drove it.",
        required: &[],
        optional: &[WINDOW, FILTERS, stats::DRIVERS],
    },
    ToolSpec {
        name: "compare_values",
        question: Question::Compare,
        about: "Cost, latency and errors for two values of a key, such as two prompt versions.",
        required: &[compare::BY],
        optional: &[compare::SIDES, WINDOW, FILTERS],
    },
    ToolSpec {
        name: "get_errors",
        question: Question::Errors,
        about: "What breaks most: errors grouped by message, with counts, users, trend and examples.",
        required: &[],
        optional: &[WINDOW, FILTERS, errors::ERRORS],
    },
    ToolSpec {
        name: "get_scores",
        question: Question::Scores,
        about: "How runs were judged: each score's mean and most frequent labels. search_runs finds runs by a score.",
        required: &[],
        optional: &[WINDOW, FILTERS],
    },
    ToolSpec {
        name: "get_tools",
        question: Question::Tools,
        about: "Each tool's own calls, errors and durations, in runs and without.",
        required: &[],
        optional: &[WINDOW, FILTERS],
    },
    ToolSpec {
        name: "get_tool_activity",
        question: Question::RunlessTools,
        about: "Like get_tools, for the calls that have no run, such as an MCP server's.",
        required: &[],
        optional: &[tools::DAYS],
    },
    ToolSpec {
        name: "query",
        question: Question::Query,
        about: "Runs a pipe query. It starts with an event's name, `*`, runs, sessions, users or fields; stages are \
                last, from … to, where, count, unique, sum, avg, min, max, median, p95, list, by, sort and top. \
                Analyses: `funnel signup -> run:AGENT -> upgrade | window 7d | by source`, \
                `retention signup returning run:* | by week`, `paths from page:/pricing`, `active users | by day`, \
                `formula unique(upgrade) / unique(signup)`. `fields` lists the fields. \
                Margin: users | sum revenue_usd, sum cost_usd, sum margin_usd by source",
        required: &[QUERY],
        optional: &[ROWS],
    },
    ToolSpec {
        name: "get_experiments",
        question: Question::Experiments,
        about: "The experiments, or one with each arm's conversion, cost, latency and errors, and the p-value.",
        required: &[],
        optional: &[EXPERIMENT],
    },
    ToolSpec {
        name: "query_events",
        question: Question::Events,
        about: "Product events, newest first, with their page and source.",
        required: &[],
        optional: &[millimetric::RANGE, millimetric::QUERY],
    },
    ToolSpec {
        name: "top_sources",
        question: Question::Sources,
        about: "Events and people by where their visit came from.",
        required: &[],
        optional: &[millimetric::RANGE, millimetric::SOURCES],
    },
];

impl ToolSpec {
    fn params(&self) -> Vec<Param> {
        [self.required.concat(), self.optional.concat()].concat()
    }

    /// A family of parameters is one object, since a name in a tool's schema may not hold `<`.
    pub fn describe(&self) -> Tool {
        let property = |param: Param| match param.name.strip_suffix(".<key>") {
            Some(family) => {
                (family.to_owned(), json!({"type": "object", "description": format!("By key: {}", param.about)}))
            }
            None => (param.name.to_owned(), json!({"type": param.kind, "description": param.about})),
        };
        let required: Vec<_> = self.required.concat().iter().map(|param| param.name).collect();
        let properties: Map<_, _> = self.params().into_iter().map(property).collect();
        let schema = [("type", json!("object")), ("properties", properties.into()), ("required", json!(required))];
        Tool::new(self.name, self.about, Map::from_iter(schema.map(|(key, value)| (key.to_owned(), value))))
            .annotate(ToolAnnotations::new().read_only(true))
    }

    pub async fn call(&self, reader: Reader) -> Result<String> {
        let Reader { store, params, .. } = &reader;
        params.check(&self.params())?;
        if let Some(missing) = self.required.concat().iter().find(|param| params.text(param.name).is_none()) {
            return Err(Error::invalid(format!("`{}` is required", missing.name)));
        }
        let given = |name| params.text(name).unwrap_or_default();
        let answer = match self.question {
            Question::Runs => {
                let agents_only = params.flag("agents_only")?.unwrap_or(true);
                let mut reader = with_page(&reader, 10, 20)?;
                reader.params = reader.params.with("agents_only", agents_only);
                json!(runs::page(&reader, 10).await?)
            }
            Question::Run => run(&with_page(&reader, 40, 40)?, given("run_id")).await?,
            Question::Span => {
                json!(SpanView::from(
                    &runs::span(store, &reader.run_id(given("run_id")).await?, given("span_id")).await?
                ))
            }
            Question::Outline => json!(outline::of_id(&with_page(&reader, 50, 50)?, given("run_id"), 50).await?),
            Question::Diff => json!(diff::runs(&reader, given("run_id"), given("other_run_id")).await?),
            Question::Stats => json!(stats::compute(&with_page(&reader, 25, 25)?).await?),
            Question::Change => json!(stats::change(&with_page(&reader, 10, 50)?).await?),
            Question::Compare => json!(compare::values(&reader).await?),
            Question::Errors => json!(errors::groups(&with_page(&reader, 10, 20)?).await?),
            Question::Scores => json!(scores::summary(&reader).await?),
            Question::Tools => json!(tools::activity(&reader, ToolScope::All).await?),
            Question::RunlessTools => json!(tools::activity(&reader, ToolScope::Runless).await?),
            Question::Experiments => match params.text("key") {
                Some(key) => json!(experiments::one(&reader, key).await?),
                None => json!(experiments::list(&reader)),
            },
            Question::Events => millimetric::query(&with_page(&reader, 20, 40)?).await?,
            Question::Sources => millimetric::sources(&with_page(&reader, 50, 50)?).await?,
            Question::Query => {
                let table = query::table(&reader, given("q"), params.number("limit", 100, 500)? as u32).await?;
                return Ok(shorten(&table.to_markdown(), MAX_ANSWER_BYTES));
            }
        };
        Ok(fit(&answer))
    }
}

/// A page that had to be cut would skip items, so pages are small instead.
fn with_page(reader: &Reader, usual: usize, most: usize) -> Result<Reader> {
    let limit = reader.params.number("limit", usual, 10_000)?.min(most);
    Ok(Reader { params: reader.params.with("limit", limit), ..reader.clone() })
}

async fn run(reader: &Reader, run_id: &str) -> Result<Json> {
    let Reader { store, params, .. } = reader;
    let detail = runs::existing(store, &reader.run_id(run_id).await?, 20_000).await?;
    let query = SpanQuery {
        run_id: Some(detail.run.run_id.clone()),
        after: params.after()?,
        limit: params.number("limit", 1, 10_000)?,
        ..SpanQuery::default()
    };
    let (run, page) = (runs::whole(store, &detail).await?, store.spans(&query).await?);
    let in_brief = |span| {
        let mut whole = json!(SpanView::from(span));
        Map::from_iter(SPAN_IN_BRIEF.map(|key| (key.to_owned(), whole[key].take())))
    };
    Ok(json!({
        "error": run.notes.as_ref().and_then(|notes| notes.errors.first()),
        "run": run,
        "spans": Vec::from_iter(page.items.iter().map(in_brief)),
        "next_cursor": params.cursor(page.next.as_ref()),
    }))
}
