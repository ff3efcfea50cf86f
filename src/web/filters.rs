//! The range of time and the filters, which the pages about runs share. They are the API's, kept in the address.

use axum::Json;
use maud::{Markup, html};

use super::failure::Page;
use super::problem::Problem;
use super::viewer::Viewer;
use super::widgets::hidden;
use crate::model::{FindingKind, Timestamp};
use crate::pipe::Range;
use crate::read::params::{Params, Window};
use crate::read::suggest::{Suggest, SuggestionList};

const RANGE: [&str; 3] = ["last", "from", "to"];
/// What belongs to one view of the results, and goes when they change.
const VIEW: [&str; 2] = ["cursor", "span"];
/// So that the browser points out a year of two digits.
const FIRST_DAY: &str = "1970-01-01";

struct Field {
    name: &'static str,
    label: &'static str,
    /// Without one, its values are suggested.
    example: Option<&'static str>,
}

const fn suggested(name: &'static str, label: &'static str) -> Field {
    Field { name, label, example: None }
}

const IN_SIGHT: [Field; 3] =
    [suggested("agent_name", "Agent"), suggested("model", "Model"), suggested("distinct_id", "User")];
const FOLDED: [Field; 10] = [
    Field { name: "min_cost_usd", label: "Cost from", example: Some("such as $0.05") },
    Field { name: "max_cost_usd", label: "Cost up to", example: Some("such as $1") },
    Field { name: "min_duration_ms", label: "Duration from", example: Some("such as 5s") },
    Field { name: "max_duration_ms", label: "Duration up to", example: Some("such as 2m") },
    suggested("tool_name", "Tool"),
    suggested("environment", "Environment"),
    suggested("prompt_name", "Prompt"),
    suggested("prompt_version", "Prompt version"),
    suggested("release", "Release"),
    suggested("tag", "Tag"),
];
/// A filter that takes a key. A form cannot name a field by what is typed, so each half has its name and label.
struct Family {
    name: &'static str,
    key: (&'static str, &'static str),
    value: (&'static str, &'static str),
}

const FAMILIES: [Family; 3] = [
    Family { name: "metadata", key: ("metadata_key", "Metadata key"), value: ("metadata_value", "Metadata value") },
    Family {
        name: "attributes",
        key: ("attributes_key", "Span attribute key"),
        value: ("attributes_value", "Span attribute value"),
    },
    Family { name: "score", key: ("score_key", "Score name"), value: ("score_value", "Score value") },
];
const STATUSES: [(&str, &str); 4] =
    [("ok", "Ok"), ("error", "Failed"), ("running", "Running"), ("incomplete", "Incomplete")];
const SELECTS: [&str; 4] = ["search_in", "status", "has_errors", "finding"];

/// What a page shows when no range is chosen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Usual {
    Week,
    AllTime,
}

pub fn finding_name(kind: &str) -> &'static str {
    match FindingKind::ALL.into_iter().find(|known| known.as_str() == kind) {
        Some(FindingKind::RepeatedTool) => "Repeated tool call",
        Some(FindingKind::CutOff) => "Answer cut off",
        Some(FindingKind::Retried) => "Retried call",
        Some(FindingKind::CacheMiss) | None => "Cache miss",
    }
}

/// The page's heading with its range, and the filters below.
pub fn heading(viewer: &Viewer, here: &str, title: &str, usual: Usual) -> Markup {
    html! {
        (heading_with_range(viewer, here, title, usual))
        (form(viewer, here))
        (chips(viewer, here, &Vec::from_iter(IN_SIGHT.iter().map(|field| field.name)), &viewer.selection()))
    }
}

pub fn heading_with_range(viewer: &Viewer, here: &str, title: &str, usual: Usual) -> Markup {
    html! { .heading { h1 { (title) } .actions { (ranges(viewer, here, usual)) (dates(viewer, here)) } } }
}

/// For a list of users or groups.
pub fn heading_with_search(viewer: &Viewer, here: &str, title: &str) -> Markup {
    let hint = "Search ids and properties";
    html! {
        (heading_with_range(viewer, here, title, Usual::AllTime))
        form.filters action=(here) role="search" {
            input.wide type="search" name="q" value=[viewer.params.text("q")] placeholder=(hint) aria-label=(hint);
            (hidden(viewer, &viewer.params.without(&["q", "cursor"])))
            button { "Search" }
        }
        (chips(viewer, here, &["sort", "order", "cursor", "limit"], &viewer.params))
    }
}

fn presets(viewer: &Viewer) -> Vec<(&'static str, Params)> {
    let last = |length| Params::default().with("last", length);
    let yesterday = viewer.zone.to_clock(Timestamp::now()).plus(-Timestamp::DAY).date();
    vec![
        ("Hour", last("1h")),
        ("Day", last("24h")),
        ("Yesterday", Params::default().with("from", yesterday).with("to", yesterday)),
        ("Week", last("7d")),
        ("Month", last("30d")),
    ]
}

fn is_chosen(viewer: &Viewer, range: &Params) -> bool {
    RANGE.iter().all(|name| viewer.params.text(name) == range.text(name))
}

fn ranges(viewer: &Viewer, here: &str, usual: Usual) -> Markup {
    let others = viewer.params.without(&RANGE).without(&VIEW).without(&["tz"]);
    let mut presets = presets(viewer);
    presets.extend((usual == Usual::AllTime).then(|| ("All", Params::default())));
    let is_usual = |name| name == "Week" && usual == Usual::Week && is_chosen(viewer, &Params::default());
    html! {
        nav.segments aria-label="Time range" {
            @for (name, range) in presets {
                @let is_current = is_chosen(viewer, &range) || is_usual(name);
                a href=(viewer.link(here, &Params([others.0.clone(), range.0].concat())))
                    aria-current=[is_current.then_some("true")] { (name) }
            }
        }
    }
}

fn dates(viewer: &Viewer, here: &str) -> Markup {
    let Range { from, to } =
        viewer.question(&viewer.params).and_then(|window: Window| window.range()).unwrap_or_default();
    let is_own = (from.is_some() || to.is_some()) && !presets(viewer).iter().any(|(_, range)| is_chosen(viewer, range));
    let is_midnight = |at: Timestamp| viewer.zone.to_clock(at).0 % Timestamp::DAY == 0;
    let are_days = from.into_iter().chain(to).all(is_midnight);
    // The end is left out, so its day is the one before.
    let last_day = to.map(|to| to.plus(-1));
    let show = |at: Option<Timestamp>, format| at.map(|at| viewer.zone.format(at, format));
    let format = if are_days { "%b %-d" } else { "%b %-d, %H:%M" };
    html! {
        details.menu.dates.chosen[is_own] {
            summary {
                @if is_own {
                    (show(from, format).unwrap_or_default()) " – "
                    (show(if are_days { last_day } else { to }, format).unwrap_or("now".into()))
                } @else { "Dates" }
            }
            form.sheet.stack action=(here) {
                label { "From" input type="date" name="from" value=[show(from, "%F")] min=(FIRST_DAY) required; }
                label { "To" input type="date" name="to" value=[show(last_day, "%F")] min=(FIRST_DAY); }
                (hidden(viewer, &viewer.in_zone(&viewer.params.without(&RANGE).without(&VIEW))))
                button.primary { "Show" }
            }
        }
    }
}

/// Of the fields that can be mistyped.
pub fn labels() -> Vec<(&'static str, &'static str)> {
    let halves = FAMILIES.iter().flat_map(|family| [family.key, family.value]);
    FOLDED.iter().map(|field| (field.name, field.label)).chain(halves).collect()
}

/// `key` names the field that holds the key whose values are suggested.
fn input(viewer: &Viewer, field: &Field, placeholder: Option<&str>, [suggest, key]: [Option<&str>; 2]) -> Markup {
    let (problem, suggest) = (viewer.problem.as_ref(), suggest.or(field.example.is_none().then_some(field.name)));
    let mark = Problem::marks(problem, field.name);
    html! {
        input name=(field.name) value=[viewer.params.text(field.name)] placeholder=[placeholder.or(field.example)]
            aria-label=(field.label) data-suggest=[suggest] data-key=[key] autocomplete="off" aria-invalid=[mark]
            autofocus[mark.is_some()];
        (Problem::at(problem, Some(field.name)))
    }
}

pub fn select(params: &Params, name: &str, label: &str, options: &[(&str, &str)]) -> Markup {
    let current = params.text(name);
    let unlisted = current.filter(|current| options.iter().all(|(value, _)| value != current));
    html! {
        label {
            (label)
            select name=(name) {
                option value="" { "Any" }
                @for (value, text) in options { option value=(value) selected[current == Some(value)] { (text) } }
                @if let Some(other) = unlisted { option selected { (other) } }
            }
        }
    }
}

fn form(viewer: &Viewer, here: &str) -> Markup {
    let params = &viewer.params;
    let typed = labels().into_iter().map(|(name, _)| name);
    let names = IN_SIGHT.iter().map(|field| field.name).chain(typed).chain(SELECTS).chain(["q"]).chain(VIEW);
    let has_problem = viewer.problem.as_ref().is_some_and(|problem| problem.field.is_some());
    let findings = FindingKind::ALL.map(|kind| (kind.as_str(), finding_name(kind.as_str())));
    html! {
        form.filters action=(here) role="search" {
            input.wide type="search" name="q" value=[params.text("q")] aria-keyshortcuts="/" dir="auto"
                placeholder="Search messages, tool calls, errors and ids" aria-label="Search"
                title=r#"Words, "a phrase", this OR that, -without"#;
            select name="search_in" aria-label="Where to search" {
                option value="" { "Anywhere" }
                option value="user" selected[params.text("search_in") == Some("user")] { "User’s words" }
            }
            @for field in &IN_SIGHT { (input(viewer, field, Some(field.label), [None; 2])) }
            details.menu.more-filters open[has_problem] {
                summary { "More filters" }
                .sheet {
                    @for field in &FOLDED { label { (field.label) (input(viewer, field, None, [None; 2])) } }
                    (select(params, "status", "Status", &STATUSES))
                    (select(params, "has_errors", "Errors", &[("true", "With errors"), ("false", "Without")]))
                    @for Family { name, key, value } in &FAMILIES {
                        label { (key.1) (input(viewer, &suggested(key.0, key.1), None, [Some(name), None])) }
                        @let field = suggested(value.0, value.1);
                        label { (value.1) (input(viewer, &field, None, [Some(name), Some(key.0)])) }
                    }
                    (select(params, "finding", "Finding", &findings))
                }
            }
            (hidden(viewer, &params.without(&Vec::from_iter(names))))
            button.primary { "Filter" }
        }
    }
}

/// Those of the `filters` that are out of sight.
pub fn chips(viewer: &Viewer, here: &str, in_sight: &[&str], filters: &Params) -> Markup {
    let Params(chips) = filters.without(in_sight).without(&RANGE).without(&["q", "search_in", "agents_only", "tz"]);
    html! {
        @if !chips.is_empty() {
            p.chips {
                @for (name, value) in &chips {
                    @let label = FOLDED.iter().find(|field| field.name == name).map_or(&**name, |field| field.label);
                    @let rest = viewer.params.without(&VIEW).with(name, "");
                    a.chip href=(viewer.link(here, &rest)) title="Remove this filter" {
                        (label) " " strong dir="auto" { (value) } " ×"
                    }
                }
            }
        }
    }
}

pub(super) async fn suggestions(viewer: Viewer) -> Page<Json<SuggestionList>> {
    Ok(Json(viewer.ask::<Suggest>(&viewer.params).await?))
}
