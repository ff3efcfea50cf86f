//! One run: why it failed, what it was asked, where it spent, and a panel for one span.

mod waterfall;

use std::collections::BTreeMap;

use axum::extract::Path;
use maud::{Markup, html};
use serde_json::Value as Json;

use super::failure::Page;
use super::filters::finding_name;
use super::review::{self, Target};
use super::run_table::{self, Use};
use super::viewer::Viewer;
use super::widgets::{self, figure, note, several};
use super::{content, layout, panel, scores};
use crate::format::units::count;
use crate::model::segment::Segment;
use crate::model::{RunStatus, Timestamp};
use crate::read::Question;
use crate::read::outline::GetOutline;
use crate::read::params::Params;
use crate::read::runs::{GetRun, ListRuns};
use crate::read::views::{RunNotes, RunView};
use crate::transcript::{Said, Side};

const SHOWN_CHARS: usize = 2_000_000;
const SHOWN_ERRORS: usize = 3;

pub(super) async fn page(viewer: Viewer, Path(Segment(run_id)): Path<Segment>) -> Page {
    let with_children = async {
        let run = GetRun { run_id: run_id.clone(), max_chars: Some(SHOWN_CHARS) }.answer(&viewer.reader).await?;
        // A child starts no earlier than its parent, give or take their clocks.
        let since = Params::default().with("from", run.started_at.plus(-3600 * Timestamp::SECOND));
        let of_children = since.with("parent_run_id", &run.run_id).with("agents_only", false).with("limit", 20);
        Ok((run, viewer.ask::<ListRuns>(&of_children).await?))
    };
    let view = viewer.params.with("run_id", &run_id);
    let ((mut run, children), outline) = tokio::try_join!(with_children, viewer.ask::<GetOutline>(&view))?;
    let (notes, run) = (run.notes.take().unwrap_or_default(), &run);
    let name = run.agent_name.as_deref().unwrap_or("Run");
    let panel = match viewer.params.text("span") {
        Some(span_id) => panel::of(&viewer, &run.run_id, span_id).await?,
        None => html! {},
    };
    let content = html! {
        #live data-live=[(run.status == RunStatus::Running).then_some("true")] {
            div {
                .heading { h1 { span.clip { (name) } (widgets::status(run.status, run.error_count)) } }
                (facts(&viewer, run))
                (trouble(&viewer, run, &notes))
                (figures(run, &notes))
            }
            (tokio::task::block_in_place(|| summary(&viewer, run, &notes)))
            (review::form(&viewer, Target::Run, &run.run_id, &run.scores))
            div { (waterfall::spending(&viewer, run, &outline)) }
            .spans {
                (waterfall::card(&viewer, run, &outline))
                section.card.padded #panel aria-label="Span" tabindex="0" { (panel) }
            }
            @if !children.runs.is_empty() {
                h2.section { a href=(viewer.link_to_runs("parent_run_id", &run.run_id)) { "Child runs" } }
                .card { (run_table::table(&viewer, &children.runs, Use::Excerpt)) }
                @if children.next_cursor.is_some() {
                    p.aside.capped { "These are the latest. The heading leads to all." }
                }
            }
        }
    };
    Ok(layout::page(&viewer, "/runs", name, &content))
}

fn facts(viewer: &Viewer, run: &RunView) -> Markup {
    let labels = [
        ("Environment", "environment", run.environment.as_ref()),
        ("Prompt", "prompt_name", run.prompt_name.as_ref()),
        ("Prompt version", "prompt_version", run.prompt_version.as_ref()),
        ("Release", "release", run.release.as_ref()),
    ];
    let tags = run.tags.iter().map(|tag| ("Tag", "tag", Some(tag)));
    html! {
        p.facts {
            span { (widgets::exact_time(viewer, run.started_at)) }
            @if let Some(user) = &run.distinct_id { span { "User " (widgets::user(viewer, Some(user))) } }
            @if let Some(id) = &run.conversation_id {
                span { "Conversation " a href=(viewer.link_to_item("/conversations", id)) { (id) } }
            }
            @for (title, filter, value) in labels.into_iter().chain(tags) {
                @if let Some(value) = value {
                    span { (title) " " a href=(viewer.link_to_runs(filter, value)) { (value) } }
                }
            }
            @if let Some(id) = &run.parent_run_id {
                span { "Parent run " a href=(viewer.link_to_item("/runs", id)) { (id) } }
            }
            span { "Run " code { (run.run_id) } " " (widgets::copy_button(&run.run_id)) }
        }
    }
}

fn trouble(viewer: &Viewer, run: &RunView, notes: &RunNotes) -> Markup {
    let to_span = |span_id: &str| waterfall::link(viewer, run, span_id, "", &html! { "Show the span" });
    let is_told = |summary: &&String| notes.errors.iter().any(|error| error.message.contains(summary.trim()));
    html! {
        @for (index, error) in notes.errors.iter().take(SHOWN_ERRORS).enumerate() {
            @let is_cause = index == 0 && run.status == RunStatus::Error;
            p.notice.error.bad[is_cause] {
                span.lead {
                    @if is_cause { "Failed in " } @else { "Error in " }
                    (error.place)
                    @if error.count > 1 { " × " (error.count) }
                }
                span.text dir="auto" { (error.message) }
                @if let Some(span_id) = &error.span_id { (to_span(span_id)) }
            }
        }
        @if notes.errors.len() > SHOWN_ERRORS { p.aside { "“Next error” below leads to the others." } }
        @if let Some(summary) = notes.error_summary.as_ref().filter(|summary| !is_told(summary)) {
            p.notice.bad { span.text dir="auto" { (summary) } }
        }
        @for finding in &run.findings {
            p.notice.found {
                span.lead { (finding_name(&finding.kind)) }
                span.text { (finding.message) "." }
                (to_span(&finding.span_id))
            }
        }
        @for ((other, is_counted_here), calls) in shared_calls(run).into_iter().take(SHOWN_ERRORS) {
            p.notice {
                a href=(viewer.link_to_item("/runs", other)) { "Another run" }
                " reports " (several(calls, "model call")) " of this one too. Tokens and cost are counted "
                (if is_counted_here { "here." } else { "there." })
            }
        }
        @match run.status {
            RunStatus::Running => p.notice { "This run is still going. The page updates by itself." },
            RunStatus::Incomplete => p.notice {
                "The end of this run has not come. Its process may have crashed, or may not export its outermost span."
            },
            _ if !run.root_seen => p.notice {
                "The root span belongs to a service that does not report here. The topmost known span stands in for it."
            },
            _ => {},
        }
    }
}

/// How many, by the other run and whether they are counted in this one.
fn shared_calls(run: &RunView) -> BTreeMap<(&str, bool), u64> {
    let mut counts = BTreeMap::new();
    run.shared_calls
        .iter()
        .for_each(|call| *counts.entry((&*call.other_run_id, call.is_counted_here)).or_default() += 1);
    counts
}

fn figures(run: &RunView, notes: &RunNotes) -> Markup {
    let counted = |label, number: u64, note: String| figure(label, &html! { (count(number)) }, &note);
    let took = widgets::maybe_duration(run.duration_ms);
    let (unpriced, approximate) = (run.unpriced_calls.into(), run.approximate_calls.into());
    html! {
        dl.figures.card {
            (figure("Duration", &took, &several(run.span_count.into(), "span")))
            (figure("Cost", &widgets::cost(run.cost_usd, unpriced, approximate), &widgets::cost_doubts(unpriced, approximate)))
            (counted("Input tokens", run.input_tokens, note(run.cached_input_tokens, "cached")))
            (counted("Output tokens", run.output_tokens, note(run.reasoning_tokens, "reasoning")))
            (counted("Model calls", run.llm_calls.into(), run.models.join(", ")))
            (counted("Tool calls", run.tool_calls as u64, note(notes.failed_tool_calls as u64, "failed")))
        }
    }
}

fn summary(viewer: &Viewer, run: &RunView, notes: &RunNotes) -> Markup {
    let (metadata, given) = (content::object(run.metadata.get()), &run.scores);
    let [input, output] = [&run.input, &run.output].map(|text| text.as_deref().unwrap_or_default());
    let filter = |key: &str, value: &Json| {
        let is_plain = !value.is_array() && !value.is_object() && !value.is_null();
        Some(content::plain(value))
            .filter(|text| is_plain && text.len() + key.len() < 300)
            .map(|text| viewer.link_to_runs(&format!("metadata.{key}"), &text))
    };
    let side = |title: &str, text: &str, side| {
        html! {
            section tabindex="0" aria-label=(title) {
                h2 { (title) }
                (content::side(&Said::read(text, side, side == Side::Question && notes.is_input_cut)))
                @if text.is_empty() { (widgets::no_content(viewer, "None was sent.")) }
            }
        }
    };
    html! {
        .card #summary {
            (side("Input", input, Side::Question))
            (side("Output", output, Side::Answer))
            @if !(given.is_empty() && metadata.is_empty() && notes.attributes.is_empty()) {
                section.notes tabindex="0" aria-label="Notes" {
                    @if !given.is_empty() { h2 { "Scores" } (scores::list(viewer, given)) }
                    @if !metadata.is_empty() { h2 { "Metadata" } (content::members(&metadata, filter)) }
                    @if !notes.attributes.is_empty() {
                        h2 { "Attributes" }
                        (content::members(&notes.attributes, |_, _| None))
                    }
                }
            }
        }
    }
}
