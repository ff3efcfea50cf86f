//! A run's spans over time. The script folds rows, and opens a span without a new page.

use maud::{Markup, html};

use crate::format::units::{count, duration};
use crate::model::{Status, kind};
use crate::read::outline::{Outline, Row};
use crate::read::params::Params;
use crate::read::views::RunView;
use crate::web::viewer::{Viewer, path};
use crate::web::widgets::{self, several};

const MAX_INDENT: u32 = 12;
/// Fewer are taken in at a glance.
const MANY_SPANS: u32 = 20;

/// The page's address, showing the same spans.
fn here(viewer: &Viewer, run: &RunView, name: &str, value: &str) -> String {
    let view = viewer.params.without(&["span", "rows"]).with(name, value);
    viewer.link(&path("/runs", &run.run_id), &view)
}

/// Selects a span.
pub fn link(viewer: &Viewer, run: &RunView, span_id: &str, class: &str, text: &Markup) -> Markup {
    html! { a.(class) href=(here(viewer, run, "span", span_id)) data-span=(span_id) { (text) } }
}

pub fn card(viewer: &Viewer, run: &RunView, outline: &Outline) -> Markup {
    let panel = viewer.link(&format!("{}/span", path("/runs", &run.run_id)), &Params::default());
    let from_row = |row: usize| here(viewer, run, "rows", &row.to_string());
    html! {
        section.card.waterfall aria-label="Spans" data-panel=(panel) {
            (controls(viewer, run, outline))
            .span.head {
                span { "Span" }
                span.ruler { span { "0" } span { (duration(outline.extent_ms)) } }
                span.number { "Time" }
                span.number.optional { "Tokens" }
                span.number { "Cost" }
            }
            @if outline.skipped > 0 { a.more href=(from_row(0)) { "Back to the first spans" } }
            #rows {
                @for (index, one) in outline.rows.iter().enumerate() {
                    @let has_rows_below = outline.rows.get(index + 1).is_some_and(|next| next.depth > one.depth);
                    (row(viewer, run, outline, one, has_rows_below))
                }
                @if outline.remaining > 0 {
                    a.more href=(from_row(outline.skipped + outline.rows.len())) {
                        "Show more of the remaining " (count(outline.remaining as u64)) " spans"
                    }
                }
            }
            @if outline.rows.is_empty() { (widgets::empty("This run has no spans.")) }
        }
    }
}

fn controls(viewer: &Viewer, run: &RunView, outline: &Outline) -> Markup {
    let framework = several(outline.framework_spans as u64, "framework span");
    html! {
        .controls {
            h2.title { "Spans" }
            @if let Some(span_id) = &outline.next_error {
                (link(viewer, run, span_id, "button next-error", &html! { "Next error" }))
            }
            @if outline.framework_spans > 0 {
                a.button href={ (here(viewer, run, "framework", &(!outline.shows_framework).to_string())) "#rows" } {
                    @if outline.shows_framework { "Hide " } @else { "Show " } (framework)
                }
            }
            @if outline.rows.iter().any(|row| row.depth > 1) {
                button.fold-all type="button" aria-pressed="false" { "Fold all" }
            }
        }
    }
}

fn row(viewer: &Viewer, run: &RunView, outline: &Outline, row: &Row, has_rows_below: bool) -> Markup {
    let percent = |millis: f64| 100.0 * millis / outline.extent_ms.max(1e-6);
    let (left, width) = (percent(row.start_ms).min(99.6), percent(row.duration_ms).max(0.4));
    let (branch, is_selected) = (&row.branch, viewer.params.text("span") == Some(&row.span_id));
    // What lies below a counted call is its HTTP request, or a copy of it.
    let is_sum = branch.spans > 1 && (row.kind != kind::LLM || row.repeats_usage);
    let has_tokens = branch.input_tokens + branch.output_tokens > 0;
    html! {
        .span.(widgets::kind_class(&row.kind)).failed[row.status == Status::Error].origin[row.error.is_some()]
            data-depth=(row.depth) aria-current=[is_selected.then_some("true")]
        {
            span.name.{ "depth-" (row.depth.min(MAX_INDENT)) } {
                @if has_rows_below { button.fold type="button" aria-expanded="true" aria-label="Spans below" {} }
                (link(viewer, run, &row.span_id, "row clip", &html! { (label(row)) }))
                @match &row.error {
                    Some(error) => span.clip.alarming dir="auto" {
                        @if error.is_empty() { "failed" } @else { (error) }
                    },
                    None if branch.errors > 0 => span.pill.bad.within { (several(branch.errors, "error")) },
                    None => {},
                }
            }
            svg aria-hidden="true" {
                rect x=(format!("{left:.2}%")) width=(format!("{width:.2}%")) height="100%" rx="2" {}
            }
            span.number { (duration(row.duration_ms)) }
            span.number.optional.sum[is_sum] {
                @if has_tokens { (widgets::tokens(branch.input_tokens, branch.output_tokens)) }
            }
            span.number.sum[is_sum] title=[is_sum.then_some("With all below it")] {
                @if branch.cost_usd.is_some() || branch.unpriced_calls > 0 {
                    (widgets::cost(branch.cost_usd, branch.unpriced_calls, branch.approximate_calls))
                } @else if row.repeats_usage {
                    span.muted title="Another span reports this call too, and it is counted there" { "same call" }
                }
            }
        }
    }
}

/// Libraries name every tool span alike, and every model span, so the tool or the model is added.
fn label(row: &Row) -> String {
    match &row.subject {
        Some(subject) if !row.name.contains(subject) => format!("{} · {subject}", row.name),
        _ => row.name.clone(),
    }
}

/// The few spans that cost most and took longest.
pub fn spending(viewer: &Viewer, run: &RunView, outline: &Outline) -> Markup {
    let list = |title: &str, rows: &[Row], figure: fn(&Row) -> Markup| {
        html! {
            section.card {
                table {
                    thead { tr { th { (title) } th.number.narrow { "Starts at" } td.number.narrow {} } }
                    tbody {
                        @for row in rows.iter().take(3) {
                            tr {
                                td.clip { (link(viewer, run, &row.span_id, "row", &html! { (label(row)) })) }
                                td.number.muted { (duration(row.start_ms)) }
                                td.number { (figure(row)) }
                            }
                        }
                    }
                }
            }
        }
    };
    html! {
        @if run.span_count > MANY_SPANS {
            .split.even #spending {
                @if !outline.dearest.is_empty() {
                    (list("Costliest calls", &outline.dearest, |row| widgets::cost(row.branch.cost_usd, 0, row.branch.approximate_calls)))
                }
                (list("Slowest steps", &outline.slowest, |row| html! { (duration(row.duration_ms)) }))
            }
        }
    }
}
