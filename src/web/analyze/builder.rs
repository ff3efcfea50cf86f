//! The form that builds a query. It is filled from the query, so the two can be edited in turns.

use maud::{Markup, html};

use super::address::{HERE, link};
use crate::error::Error;
use crate::pipe::{self, Direction, Measure, PipeError, Pipeline, Rows, Source, Step, as_word, parse_step};
use crate::read::params::Params;
use crate::web::problem::Problem;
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
pub fn kinds(viewer: &Viewer, current: Option<&str>, steps: &StepsInUse) -> Markup {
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
    html! {
        nav.segments aria-label="Kind of analysis" {
            @for (kind, text) in kinds {
                a href=(link(viewer, &text)) aria-current=[(current == Some(kind)).then_some("true")] { (kind) }
            }
        }
    }
}

fn suggestions(id: &str, values: impl IntoIterator<Item = String>) -> Markup {
    html! { datalist id=(id) { @for value in values { option value=(value) {} } } }
}

fn typed_measure(measure: &Measure) -> String {
    measure.label().split_once('_').map_or(measure.label(), |(word, field)| format!("{word} {}", as_word(field)))
}

/// The form's fields for a query.
pub fn draft_of(text: &str, pipeline: &Pipeline) -> Params {
    let stages = pipe::stages(text);
    let word_of = |stage: &str| stage.split_whitespace().next().unwrap_or_default().to_ascii_lowercase();
    let starting = |words: &[&str]| {
        Vec::from_iter(stages[1..].iter().filter(|stage| words.contains(&&*word_of(stage))).cloned()).join(" | ")
    };
    let without_word = |word: &str| starting(&[word]).get(word.len()..).unwrap_or_default().trim().to_owned();
    let is_list = pipeline.source.is_plain() && pipeline.measures.is_empty();
    let by = Vec::from_iter(pipeline.by.iter().filter(|_| !is_list).map(|field| as_word(&field.label)));
    let step = |step: &Step| ("step", step.typed());
    let head = match &pipeline.source {
        Source::Events(name) => vec![step(&name.clone().map_or(Step::Anything, Step::Event))],
        Source::Funnel(funnel) => {
            funnel.steps.iter().map(step).chain(funnel.excluded.iter().map(|one| ("exclude", one.typed()))).collect()
        }
        Source::Retention(retention) => vec![step(&retention.start), step(&retention.returning)],
        Source::Paths(paths) if paths.direction == Direction::To => {
            vec![step(&paths.anchor), ("direction", "to".into())]
        }
        Source::Paths(paths) => vec![step(&paths.anchor)],
        _ => vec![("source", stages[0].to_string())],
    };
    let rest = [
        ("kind", kind_of(&pipeline.source).to_owned()),
        ("range", starting(&RANGE_WORDS)),
        ("window", without_word("window")),
        ("measure", Vec::from_iter(pipeline.measures.iter().map(typed_measure)).join(", ")),
        ("by", by.join(", ")),
        ("where", without_word("where")),
        ("rest", starting(&KEPT_WORDS)),
    ];
    Params(head.into_iter().chain(rest).map(|(name, value)| (name.to_owned(), value)).collect())
}

fn all<'d>(draft: &'d Params, wanted: &'d str) -> impl Iterator<Item = &'d str> {
    draft
        .0
        .iter()
        .filter(move |(name, value)| name == wanted && !value.trim().is_empty())
        .map(|(_, value)| value.trim())
}

pub fn form(viewer: &Viewer, draft: &Params, steps: &StepsInUse, problem: Option<&Problem>) -> Markup {
    let input = |label: &str, name: &str, value: &str, suggestions: Option<&str>, example: &str| {
        html! {
            label {
                (label)
                input name=(name) value=(value) list=[suggestions] placeholder=(example) autocomplete="off"
                    aria-invalid=[Problem::marks(problem, name)] autofocus[Problem::marks(problem, name).is_some()];
            }
        }
    };
    let given = |name| draft.text(name).unwrap_or_default();
    let field = |label, name, suggestions, example| input(label, name, given(name), suggestions, example);
    let step =
        |label: &str, place| input(label, "step", all(draft, "step").nth(place).unwrap_or(""), Some("steps"), "");
    let kind = given("kind");
    let plain = Rows::PLAIN.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(kind));
    let fields = plain.map_or(Rows::Activity, |(_, rows)| rows).fields();
    let numbers = fields.iter().filter(|field| field.can_be_number());
    let usual_measures = numbers.flat_map(|field| ["sum", "avg", "p95"].map(|word| format!("{word} {}", field.label)));
    html! {
        form.builder action=(HERE) {
            input type="hidden" name="kind" value=(kind);
            @match kind {
                "Events" => (step("Event", 0)),
                "Funnel" => {
                    @for place in 0..all(draft, "step").count() { (step(&format!("Step {}", place + 1), place)) }
                    (step("Add a step", usize::MAX))
                    @for one in all(draft, "exclude") { (input("Unless between", "exclude", one, Some("steps"), "")) }
                    hr;
                }
                "Retention" => { (step("First did", 0)) (step("Came back to", 1)) }
                "Paths" => {
                    label {
                        "Direction"
                        select name="direction" {
                            option value="from" { "After" }
                            option value="to" selected[given("direction") == "to"] { "Before" }
                        }
                    }
                    (step("Step", 0))
                }
                _ => input type="hidden" name="source" value=(given("source"));
            }
            (field("Range", "range", Some("ranges"), "such as last 7d"))
            @if let "Funnel" | "Paths" = kind { (field("Window", "window", None, "such as 7d")) }
            @if plain.is_some() { (field("Measure", "measure", Some("measures"), "list the rows")) }
            @if kind != "Fields" {
                (field("By", "by", Some("fields"), "such as source"))
                (field("Where", "where", None, "such as user.plan = pro"))
            }
            @if !given("rest").is_empty() { (field("Then", "rest", None, "")) }
            (widgets::hidden(viewer, &viewer.in_zone(&Params::default())))
            button.primary { "Show" }
            (Problem::at(problem, problem.and_then(|problem| problem.field.as_deref())))
            (suggestions("steps", steps.events.iter().chain(&steps.runs).chain([&Step::Run(None)]).map(Step::typed)))
            (suggestions("ranges", RANGES.map(String::from)))
            (suggestions("measures", ["count", "unique"].map(String::from).into_iter().chain(usual_measures)))
            (suggestions("fields", fields.iter().map(|field| field.label.clone())))
        }
    }
}

/// A query that the form has made.
pub struct Built {
    pub text: String,
    /// The name of each field in it, and the position of its first character, from 1.
    starts: Vec<(&'static str, usize)>,
}

impl Built {
    /// At the field that the mistake is in.
    pub fn problem(&self, error: &PipeError) -> Problem {
        let field = self.starts.iter().rfind(|(_, start)| *start <= error.position).map(|(name, _)| (*name).to_owned());
        Problem { field, ..Problem::of(&Error::invalid(&error.problem), &[]) }
    }
}

/// `None` unless the parameters are the form's.
pub fn query_from(params: &Params) -> Option<Built> {
    let [steps, excluded] =
        ["step", "exclude"].map(|name| Vec::from_iter(all(params, name).map(|one| parse_step(one).typed())));
    let first = steps.first().map_or("*", String::as_str);
    let source = match params.text("kind")? {
        "Funnel" if excluded.is_empty() => format!("funnel {}", steps.join(" -> ")),
        "Funnel" => format!("funnel {} exclude {}", steps.join(" -> "), excluded.join(", ")),
        "Retention" => format!("retention {first} returning {}", steps.get(1).map_or("*", String::as_str)),
        "Paths" => format!("paths {} {first}", params.text("direction").unwrap_or("from")),
        _ => params.text("source").unwrap_or(first).to_owned(),
    };
    let is_length = |text: &str| pipe::duration(text).is_some();
    let range_word = if all(params, "range").any(is_length) { " | last " } else { " | " };
    let by_word = if all(params, "measure").next().is_some() { " by " } else { " | by " };
    let mut built = Built { text: source, starts: vec![("step", 1)] };
    let stages =
        [("range", range_word), ("where", " | where "), ("window", " | window "), ("measure", " | "), ("by", by_word)];
    for (name, word) in stages.into_iter().chain([("rest", " | ")]) {
        if let Some(given) = all(params, name).next() {
            // A mistake may be found only at the bar that follows it.
            built.starts.push((name, built.text.chars().count() + " | ".len()));
            built.text.extend([word, given]);
        }
    }
    Some(built)
}
