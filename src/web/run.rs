//! One run: its figures, the waterfall of its spans, and a panel for the run or for one span.

use axum::extract::Path;
use maud::{Markup, html};
use serde_json::Value as Json;

use super::viewer::Viewer;
use super::widgets::{self, figure, path, runs_where, url};
use super::{Page, content, layout, span};
use crate::assemble::{Records, Tree, assemble};
use crate::format::units::{count, duration};
use crate::model::text::non_empty;
use crate::model::{Facts, Run, Status, Timestamp, id_hash};
use crate::read::params::Params;
use crate::read::runs;
use crate::read::views::{RunNotes, RunView};
use crate::store::{Filter, RunDetail, Sort, StoreError};

/// Further rows load on demand, so that a run of any size opens at once.
const ROWS: usize = 300;
const MAX_INDENT: u32 = 12;
const FACTS_BYTES: usize = 256 << 20;
const SHOWN_CHARS: usize = 2_000_000;

pub(super) async fn page(viewer: Viewer, Path(run_id): Path<String>) -> Page {
    let (store, params, run_id) = (&viewer.reader.store, viewer.params(), viewer.reader.run_id(&run_id).await?);
    let children = Filter { parent_run_id: Some(run_id.clone()), ..Filter::default() };
    let detail = runs::existing(store, &run_id, SHOWN_CHARS).await?;
    // A child starts no earlier than its parent, give or take their clocks.
    let children = Filter { from: Some(detail.run.started_at.plus(-3600 * Timestamp::SECOND)), ..children };
    let hashes = [id_hash(&run_id)];
    let (stored, children) = tokio::try_join!(
        store.facts_of(&hashes, Timestamp(0), FACTS_BYTES),
        store.runs(&children, Sort::default(), None, 20)
    )?;
    let notes = runs::notes(store, &detail.run).await?;
    let panel = match params.text("span") {
        Some(span_id) => span::panel(&viewer, &run_id, span_id).await?,
        None => summary(&detail, &notes),
    };
    let skipped = params.read("rows", "a number of rows to skip", |text| text.parse().ok())?.unwrap_or(0);
    let waterfall = tokio::task::block_in_place(|| {
        let facts = stored.decode()?;
        Ok::<_, StoreError>(waterfall(
            &detail.run,
            &Records::new(facts.iter().filter(|record| record.run_id == run_id)),
            skipped,
            params.text("span"),
        ))
    })?;
    let run = &detail.run;
    let content = html! {
        .heading { h1 { span.clip { (run.agent_name) } (widgets::status(run.status.as_str(), run.error_count)) } }
        p.facts {
            span { (widgets::exact_time(run.started_at)) }
            @if let Some(user) = non_empty(&run.distinct_id) { span { "User " (widgets::user(Some(user))) } }
            @if let Some(id) = non_empty(&run.conversation_id) { span { "Conversation " a href=(path("/conversations", id)) { (id) } } }
            @if let Some(id) = non_empty(&run.parent_run_id) { span { "Parent run " a href=(path("/runs", id)) { (id) } } }
            span { "Run " code { (run.run_id) } }
        }
        (figures(run))
        @if !run.root_seen {
            p.notice { "The root span has not come: it is still running, or belongs to a service that does not report here. The topmost known span stands in for it." }
        }
        @if let Some(error) = &notes.error_summary { p.notice.bad { (error) } }
        .split {
            section.card.waterfall aria-label="Spans" { (waterfall) }
            section.card.padded #panel aria-live="polite" tabindex="-1" { (panel) }
        }
        @if !children.items.is_empty() {
            h2.section { a href=(runs_where("parent_run_id", &run.run_id)) { "Child runs" } }
            .card { (widgets::run_table(&children.items.iter().map(RunView::from).collect::<Vec<_>>(), None)) }
        }
    };
    Ok(layout::page(&viewer, "/runs", &run.agent_name, &content))
}

fn figures(run: &Run) -> Markup {
    let note = |number: u64, what: &str| if number == 0 { String::new() } else { format!("{} {what}", count(number)) };
    let figure_of = |label, number: u64, note: String| figure(label, &html! { (count(number)) }, &note);
    html! {
        dl.figures.card {
            (figure("Duration", &widgets::maybe_duration(run.duration_ms()), &note(run.span_count.into(), if run.span_count == 1 { "span" } else { "spans" })))
            (figure("Cost", &widgets::cost(run.cost_usd, run.unpriced_calls.into()), &note(run.unpriced_calls.into(), "unpriced")))
            (figure_of("Input tokens", run.input_tokens, note(run.cached_input_tokens, "cached")))
            (figure_of("Output tokens", run.output_tokens, note(run.reasoning_tokens, "reasoning")))
            (figure_of("Model calls", run.llm_calls.into(), run.named_models().take(5).collect::<Vec<_>>().join(", ")))
            (figure_of("Tool calls", run.tool_names.len() as u64, String::new()))
        }
    }
}

fn summary(RunDetail { run, input, output }: &RunDetail, notes: &RunNotes) -> Markup {
    let metadata = content::object(&run.metadata);
    let filter = |key: &str, value: &Json| {
        let is_plain = !value.is_array() && !value.is_object() && !value.is_null();
        Some(content::plain(value))
            .filter(|text| is_plain && text.len() + key.len() < 300)
            .map(|text| runs_where(&format!("metadata.{key}"), &text))
    };
    html! {
        h2 { "Input" }
        (content::transcript(input, "user"))
        @if input.is_empty() { p.muted { "None was sent." } }
        h2 { "Output" }
        (content::transcript(output, "assistant"))
        @if output.is_empty() { p.muted { "None was sent." } }
        @if !notes.feedback.is_empty() { h2 { "Feedback" } @for one in &notes.feedback { p { (content::feedback(one)) } } }
        @if !metadata.is_empty() { h2 { "Metadata" } (content::members(&metadata, filter)) }
        @if !notes.attributes.is_empty() { h2 { "Attributes" } (content::members(&notes.attributes, |_, _| None)) }
    }
}

fn waterfall(run: &Run, records: &Records<'_, '_>, skipped: usize, selected: Option<&str>) -> Markup {
    let tree = Tree::new(&records.spans);
    let counted = assemble(records).map(|assembly| assembly.counted_span_ids).unwrap_or_default();
    let start = records.spans.iter().map(|span| span.started_at).fold(run.started_at, Timestamp::min);
    let end = records.spans.iter().map(|span| span.ended_at).fold(run.ended_at, Timestamp::max);
    let percent = |at: Timestamp| 100.0 * (at.0 - start.0) as f64 / (end.0 - start.0).max(1) as f64;
    let here = path("/runs", &run.run_id);
    let remaining = tree.order.len().saturating_sub(skipped.saturating_add(ROWS));
    html! {
        a.span.head href=(here) aria-current=[selected.is_none().then_some("true")] {
            span { "Whole run" } span.ruler { span { "0" } span { (duration(end.millis_since(start))) } }
            span.number { "Time" } span.number.optional { "Tokens" } span.number.optional { "Cost" }
        }
        #rows {
            @for &index in tree.order.iter().skip(skipped).take(ROWS) {
                @let span = tree.spans[index];
                @let depth = tree.indent(index);
                @let params = Params::default().with("span", &span.span_id);
                a.span.(widgets::kind_class(&span.kind)).failed[span.status == Status::Error]
                    href=(url(&here, &params.with("rows", if skipped > 0 { skipped.to_string() } else { String::new() })))
                    data-panel=(url(&format!("{here}/span"), &params))
                    aria-current=[(selected == Some(&span.span_id)).then_some("true")]
                {
                    span.name.clip.{ "depth-" (depth.min(MAX_INDENT)) } title=(label(span)) { (label(span)) @if span.status == Status::Error { " " span.pill.bad { "error" } } }
                    svg aria-hidden="true" {
                        @let (left, right) = (percent(span.started_at).min(99.2), percent(span.ended_at));
                        rect x={ (format!("{left:.2}%")) } width={ (format!("{:.2}%", (right - left).max(0.8))) } height="100%" rx="2" {}
                    }
                    span.number { (duration(span.duration_ms())) }
                    (usage(span, counted.binary_search_by(|id| id.as_str().cmp(&span.span_id)).is_ok()))
                }
            }
            @if remaining > 0 { a.more href=(url(&here, &Params::default().with("rows", skipped + ROWS))) { "Show more of the remaining " (count(remaining as u64)) " spans" } }
        }
        @if tree.order.is_empty() { (widgets::empty("This run has no spans.")) }
    }
}

/// Libraries name every tool span alike, and every model span, so the tool or the model is added.
fn label(span: &Facts<'_>) -> String {
    let name = crate::model::text::shorten(&span.name, 200);
    let detail = if span.role.is_tool() { &*span.tool_name } else { span.any_model() };
    match detail {
        _ if name.contains(detail) => name,
        tool if span.role.is_tool() => format!("{tool} · {name}"),
        model => format!("{name} · {model}"),
    }
}

fn usage(span: &Facts<'_>, counted: bool) -> Markup {
    let has_usage = !span.usage.is_empty();
    html! {
        span.number.optional.uncounted[!counted] { @if has_usage { (widgets::tokens(span.usage.input, span.usage.output)) } }
        span.number.optional {
            @if has_usage && !counted { span.muted title="Another span reports the same calls" { "not counted" } }
            @else if has_usage || span.cost_usd.is_some() { (widgets::cost(span.cost_usd, 0)) }
        }
    }
}
