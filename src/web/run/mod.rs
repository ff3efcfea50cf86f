//! One run: why it failed, what it was asked, where it spent, and a panel for one span.

pub mod review;
mod waterfall;

use axum::extract::Path;
use maud::{Markup, html};
use serde_json::Value as Json;

use super::filters::finding_name;
use super::run_table::{self, Use};
use super::viewer::Viewer;
use super::widgets::{self, figure, note, several};
use super::{Page, content, layout, panel, scores};
use crate::dialect::chat;
use crate::format::units::count;
use crate::model::text::non_empty;
use crate::model::{Run, Status, Timestamp};
use crate::read::outline::GetOutline;
use crate::read::runs;
use crate::read::scores::{Comments, with_scores};
use crate::read::views::{FindingView, RunNotes, RunView, ScoreView};
use crate::store::{Filter, RunDetail, Sort};

const SHOWN_CHARS: usize = 2_000_000;
const SHOWN_ERRORS: usize = 3;

pub(super) async fn page(viewer: Viewer, Path(run_id): Path<String>) -> Page {
    let (store, run_id) = (&viewer.reader.store, viewer.reader.run_id(&run_id).await?);
    let detail = runs::existing(&viewer.reader, &run_id, SHOWN_CHARS).await?;
    let run = &detail.run;
    // A child starts no earlier than its parent, give or take their clocks.
    let from = Some(run.started_at.plus(-3600 * Timestamp::SECOND));
    let of_children = Filter { parent_run_id: Some(run_id.clone()), from, ..Filter::default() };
    let children = async {
        let children = store.runs(&of_children, Sort::default(), None, 20).await?.items;
        with_scores(store, &children, Comments::Previews).await
    };
    let outline: GetOutline = viewer.question(&viewer.params.with("run_id", &run_id))?;
    let (outline, RunView { notes, scores, .. }, children) =
        tokio::try_join!(outline.of(&viewer.reader, run), runs::whole(store, &detail), children)?;
    let notes = notes.unwrap_or_default();
    let panel = match viewer.params.text("span") {
        Some(span_id) => panel::of(&viewer, &run_id, span_id).await?,
        None => html! {},
    };
    let content = html! {
        .heading { h1 { span.clip { (run.agent_name) } (widgets::status(run.status.as_str(), run.error_count)) } }
        (facts(&viewer, run))
        (trouble(&viewer, run, &notes))
        (figures(run))
        (tokio::task::block_in_place(|| summary(&viewer, &detail, &notes, &scores)))
        (review::form(&viewer, &run.run_id, &scores))
        (waterfall::spending(&viewer, run, &outline))
        .spans {
            (waterfall::card(&viewer, run, &outline))
            section.card.padded #panel aria-label="Span" tabindex="0" { (panel) }
        }
        @if !children.is_empty() {
            h2.section { a href=(viewer.link_to_runs("parent_run_id", &run.run_id)) { "Child runs" } }
            .card { (run_table::table(&viewer, &children, Use::Excerpt)) }
        }
    };
    Ok(layout::page(&viewer, "/runs", &run.agent_name, &content))
}

fn facts(viewer: &Viewer, run: &Run) -> Markup {
    html! {
        p.facts {
            span { (widgets::exact_time(viewer, run.started_at)) }
            @if let Some(user) = non_empty(&run.distinct_id) { span { "User " (widgets::user(viewer, Some(user))) } }
            @if let Some(id) = non_empty(&run.conversation_id) {
                span { "Conversation " a href=(viewer.link_to_item("/conversations", id)) { (id) } }
            }
            @if let Some(name) = non_empty(&run.environment) {
                span { "Environment " a href=(viewer.link_to_runs("environment", name)) { (name) } }
            }
            @if let Some(id) = non_empty(&run.parent_run_id) {
                span { "Parent run " a href=(viewer.link_to_item("/runs", id)) { (id) } }
            }
            span { "Run " code { (run.run_id) } " " (widgets::copy_button(&run.run_id)) }
        }
    }
}

fn trouble(viewer: &Viewer, run: &Run, notes: &RunNotes) -> Markup {
    let to_span = |span_id: &str| waterfall::link(viewer, run, span_id, "", &html! { "Show the span" });
    let is_told = |summary: &&String| notes.errors.iter().any(|error| error.message.contains(summary.trim()));
    html! {
        @for (index, error) in notes.errors.iter().take(SHOWN_ERRORS).enumerate() {
            @let is_cause = index == 0 && run.status == Status::Error;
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
        @for finding in run.findings.iter().map(FindingView::from) {
            p.notice.found {
                span.lead { (finding_name(&finding.kind)) }
                span.text { (finding.message) "." }
                (to_span(&finding.span_id))
            }
        }
        @if !run.root_seen {
            p.notice {
                "The root span has not come: it is still running, or belongs to a service that does not report here. "
                "The topmost known span stands in for it."
            }
        }
    }
}

fn figures(run: &Run) -> Markup {
    let counted = |label, number: u64, note: String| figure(label, &html! { (count(number)) }, &note);
    let (took, unpriced) = (widgets::maybe_duration(run.duration_ms()), run.unpriced_calls.into());
    let failed_tools = run.tool_failed.iter().filter(|failed| **failed).count() as u64;
    html! {
        dl.figures.card {
            (figure("Duration", &took, &several(run.span_count.into(), "span")))
            (figure("Cost", &widgets::cost(run.cost_usd, unpriced), &note(unpriced, "without a price")))
            (counted("Input tokens", run.input_tokens, note(run.cached_input_tokens, "cached")))
            (counted("Output tokens", run.output_tokens, note(run.reasoning_tokens, "reasoning")))
            (counted("Model calls", run.llm_calls.into(), Vec::from_iter(run.named_models().take(5)).join(", ")))
            (counted("Tool calls", run.tool_names.len() as u64, note(failed_tools, "failed")))
        }
    }
}

fn summary(
    viewer: &Viewer,
    RunDetail { run, input, output }: &RunDetail,
    notes: &RunNotes,
    given: &[ScoreView],
) -> Markup {
    let metadata = content::object(&run.metadata);
    let filter = |key: &str, value: &Json| {
        let is_plain = !value.is_array() && !value.is_object() && !value.is_null();
        Some(content::plain(value))
            .filter(|text| is_plain && text.len() + key.len() < 300)
            .map(|text| viewer.link_to_runs(&format!("metadata.{key}"), &text))
    };
    let side = |title: &str, text: &str, role| {
        html! {
            section tabindex="0" aria-label=(title) {
                h2 { (title) }
                (content::last_of(text, &chat::messages(text), role))
                @if text.is_empty() { p.muted { "None was sent." } }
            }
        }
    };
    html! {
        .card #summary {
            (side("Input", input, "user"))
            (side("Output", output, "assistant"))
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
