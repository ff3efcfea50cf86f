//! The form that builds a query. It is filled from the query, so the two can be edited in turns.

use maud::{Markup, html};

use super::address::{HERE, link};
use crate::pipe::{self, Direction, Measure, Pipeline, Source, Step, as_word, parse_step};
use crate::read::params::Params;
use crate::web::viewer::Viewer;
use crate::web::widgets;

pub const FIRST_QUERY: &str = "* | last 30d | count by day, event_type";
const RANGES: [&str; 7] = ["today", "last 24h", "last 7d", "last 30d", "last 90d", "this month", "this year"];
const RANGE_WORDS: [&str; 6] = ["last", "from", "to", "today", "yesterday", "this"];
/// The stages that share one field.
const KEPT_WORDS: [&str; 6] = ["top", "limit", "sort", "list", "depth", "compare"];
const STEPS_SUGGESTED: u32 = 100;

/// The site's recent events and agents, the most frequent first.
pub struct StepsInUse {
    events: Vec<Step>,
    runs: Vec<Step>,
}

/// They only help to fill the form, so a failure leaves them out.
pub async fn steps_in_use(viewer: &Viewer) -> StepsInUse {
    let ask = async |text, step: fn(String) -> Step| {
        let rows = viewer.table(text, STEPS_SUGGESTED).await.map(|table| table.rows).unwrap_or_default();
        rows.iter().filter_map(|row| Some(step(row[0].as_str()?.to_owned()))).collect()
    };
    let (events, runs) = tokio::join!(
        ask("* | last 30d | count by event_type", Step::Event),
        ask("runs | last 30d | where distinct_id exists | count by agent", |agent| Step::Run(Some(agent))),
    );
    StepsInUse { events, runs }
}

fn kind_of(source: &Source) -> &'static str {
    match source {
        Source::Events(_) => "Events",
        Source::Runs => "Runs",
        Source::Conversations => "Conversations",
        Source::Sessions => "Sessions",
        Source::Users => "Users",
        Source::Fields => "Fields",
        Source::ActiveUsers => "Active",
        Source::Funnel(_) => "Funnel",
        Source::Retention(_) => "Retention",
        Source::Paths(_) => "Paths",
        Source::Formula(_) => "Formula",
    }
}

/// A link to a first query of each kind, made of this site's own events.
pub fn kinds(viewer: &Viewer, current: Option<&Pipeline>, steps: &StepsInUse) -> Markup {
    let is_signup =
        |step: &&Step| ["signup", "signedup"].iter().any(|word| step.to_string().replace('_', "").contains(word));
    let first = steps.events.first().unwrap_or(&Step::Anything).typed();
    let start = steps.events.iter().find(is_signup).map_or(first.clone(), Step::typed);
    let run = steps.runs.first().unwrap_or(&Step::Run(None)).typed();
    let kinds = [
        ("Events", FIRST_QUERY.to_owned()),
        ("Funnel", format!("funnel {start} -> {run} | last 90d")),
        ("Retention", format!("retention {start} | by week")),
        ("Paths", format!("paths from {first} | last 30d")),
        ("Active", "active users | by day".to_owned()),
        ("Sessions", "sessions | last 30d | count, avg bounced, median duration_ms by source".to_owned()),
        ("Users", "users | last 30d | count, sum revenue_usd, sum cost_usd by source".to_owned()),
        ("Runs", "runs | last 30d | sum cost_usd by day, agent".to_owned()),
        ("Conversations", "conversations | last 30d | count, avg turns, avg cost_usd by day".to_owned()),
        ("Formula", "formula sum(run:*, cost_usd) / unique(run:*) | last 30d | by day".to_owned()),
        ("Fields", "fields | last 30d".to_owned()),
    ];
    let current = current.map(|pipeline| kind_of(&pipeline.source));
    html! {
        nav.segments aria-label="Kind of analysis" {
            @for (kind, text) in kinds {
                a href=(link(viewer, &text)) aria-current=[(current == Some(kind)).then_some("true")] { (kind) }
            }
        }
    }
}

fn field(label: &str, name: &str, value: &str, suggestions: Option<&str>, example: &str) -> Markup {
    html! {
        label { (label) input name=(name) value=(value) list=[suggestions] placeholder=(example) autocomplete="off"; }
    }
}

fn suggestions(id: &str, values: impl IntoIterator<Item = String>) -> Markup {
    html! { datalist id=(id) { @for value in values { option value=(value) {} } } }
}

fn typed_measure(measure: &Measure) -> String {
    measure.label().split_once('_').map_or(measure.label(), |(word, field)| format!("{word} {}", as_word(field)))
}

/// The fields of the source itself.
fn head(source: &Source, as_typed: &str) -> Markup {
    let step = |label: &str, step: &Step| field(label, "step", &step.typed(), Some("steps"), "");
    html! {
        @match source {
            Source::Events(name) => (step("Event", &name.clone().map_or(Step::Anything, Step::Event))),
            Source::Funnel(funnel) => {
                @for (number, one) in (1..).zip(&funnel.steps) { (step(&format!("Step {number}"), one)) }
                (field("Add a step", "step", "", Some("steps"), ""))
                @for excluded in &funnel.excluded {
                    (field("Unless between", "exclude", &excluded.typed(), Some("steps"), ""))
                }
                hr;
            }
            Source::Retention(retention) => {
                (step("First did", &retention.start)) (step("Came back to", &retention.returning))
            }
            Source::Paths(paths) => {
                label {
                    "Direction"
                    select name="direction" {
                        option value="from" { "After" }
                        option value="to" selected[paths.direction == Direction::To] { "Before" }
                    }
                }
                (step("Step", &paths.anchor))
            }
            _ => input type="hidden" name="source" value=(as_typed);
        }
    }
}

pub fn form(viewer: &Viewer, text: &str, pipeline: &Pipeline, steps: &StepsInUse) -> Markup {
    let stages = pipe::stages(text);
    let word_of = |stage: &str| stage.split_whitespace().next().unwrap_or_default().to_ascii_lowercase();
    let starting =
        |words: &[&str]| Vec::from_iter(stages[1..].iter().filter(|stage| words.contains(&&*word_of(stage))).cloned());
    let without_word =
        |word: &str| starting(&[word]).join(" | ").get(word.len()..).unwrap_or_default().trim().to_owned();
    let rest = starting(&KEPT_WORDS).join(" | ");
    let is_list = pipeline.source.is_plain() && pipeline.measures.is_empty();
    let by = Vec::from_iter(pipeline.by.iter().filter(|_| !is_list).map(|field| as_word(&field.label)));
    let measures = Vec::from_iter(pipeline.measures.iter().map(typed_measure));
    let fields = pipeline.source.rows().fields();
    let numbers = fields.iter().filter(|field| field.can_be_number());
    let usual_measures = numbers.flat_map(|field| ["sum", "avg", "p95"].map(|word| format!("{word} {}", field.label)));
    html! {
        form.builder action=(HERE) {
            input type="hidden" name="kind" value=(kind_of(&pipeline.source));
            (head(&pipeline.source, &stages[0]))
            (field("Range", "range", &starting(&RANGE_WORDS).join(" | "), Some("ranges"), "such as last 7d"))
            @if let Source::Funnel(_) | Source::Paths(_) = pipeline.source {
                (field("Window", "window", &without_word("window"), None, "such as 7d"))
            }
            @if pipeline.source.is_plain() {
                (field("Measure", "measure", &measures.join(", "), Some("measures"), "list the rows"))
            }
            @if pipeline.source != Source::Fields {
                (field("By", "by", &by.join(", "), Some("fields"), "such as source"))
                (field("Where", "where", &without_word("where"), None, "such as user.plan = pro"))
            }
            @if !rest.is_empty() { (field("Then", "rest", &rest, None, "")) }
            (widgets::hidden(viewer, &Params::default()))
            button.primary { "Show" }
            (suggestions("steps", steps.events.iter().chain(&steps.runs).chain([&Step::Run(None)]).map(Step::typed)))
            (suggestions("ranges", RANGES.map(String::from)))
            (suggestions("measures", ["count", "unique"].map(String::from).into_iter().chain(usual_measures)))
            (suggestions("fields", fields.iter().map(|field| field.label.clone())))
        }
    }
}

/// `None` unless the parameters are the form's.
pub fn query_from(params: &Params) -> Option<String> {
    let all = |wanted: &str| {
        let given = params.0.iter().filter(|(name, value)| name == wanted && !value.trim().is_empty());
        Vec::from_iter(given.map(|(_, step)| parse_step(step.trim()).typed()))
    };
    let (steps, excluded) = (all("step"), all("exclude"));
    let first = steps.first().map_or("*", String::as_str);
    let source = match params.text("kind")? {
        "Funnel" if excluded.is_empty() => format!("funnel {}", steps.join(" -> ")),
        "Funnel" => format!("funnel {} exclude {}", steps.join(" -> "), excluded.join(", ")),
        "Retention" => format!("retention {first} returning {}", steps.get(1).map_or("*", String::as_str)),
        "Paths" => format!("paths {} {first}", params.text("direction").unwrap_or("from")),
        _ => params.text("source").unwrap_or(first).to_owned(),
    };
    let stage = |name: &str, word: &str| {
        params.text(name).map(str::trim).filter(|given| !given.is_empty()).map(|given| format!("{word}{given}"))
    };
    let measured = Vec::from_iter([stage("measure", ""), stage("by", "by ")].into_iter().flatten()).join(" ");
    let measured = Some(measured).filter(|measured| !measured.is_empty());
    let stages =
        [stage("range", ""), stage("where", "where "), stage("window", "window "), measured, stage("rest", "")];
    Some(Vec::from_iter([source].into_iter().chain(stages.into_iter().flatten())).join(" | "))
}
