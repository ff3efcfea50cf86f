//! The panel for one span, whose payload is read only when asked for.

use axum::extract::{Path, State};
use axum::response::Response;
use maud::{Markup, html};
use serde_json::Value as Json;

use super::failure::Page;
use super::viewer::{Viewer, path};
use super::{content, layout, widgets};
use crate::edge::{Shared, lists};
use crate::error::Result;
use crate::format::units::{count, duration};
use crate::model::segment::Segment;
use crate::model::text::non_empty;
use crate::model::{Status, Timestamp};
use crate::read::Question;
use crate::read::params::Params;
use crate::read::runs::{self, GetSpan, SpanDetail};
use crate::read::views::{SpanPayload, SpanView, present};
use crate::transcript;

const MAX_LISTED: usize = 200;

pub(super) async fn fragment(viewer: Viewer, Path(Segment(run_id)): Path<Segment>) -> Page {
    Ok(of(&viewer, &run_id, viewer.params.text("span").unwrap_or_default()).await?)
}

pub(super) async fn runless(viewer: Viewer) -> Page {
    let panel = of(&viewer, "", viewer.params.text("span").unwrap_or_default()).await?;
    let content = html! {
        .heading { h1 { "A span without a run" } }
        section.card.padded #panel { (panel) }
    };
    Ok(layout::page(&viewer, "/tools", "Span", &content))
}

/// The API's answer, for a browser that has a session and no key.
pub(super) async fn raw(State(app): Shared, viewer: Viewer) -> Page<Response> {
    Ok(lists::spans(&app, viewer.admitted(viewer.in_zone(&viewer.params))).await?)
}

/// An empty `run_id` finds a runless span.
pub async fn of(viewer: &Viewer, run_id: &str, span_id: &str) -> Result<Markup> {
    let detail = GetSpan { run_id: present(run_id), span_id: span_id.to_owned() }.answer(&viewer.reader).await?;
    let span = &detail.span;
    let as_json = Params::default().with("run_id", run_id).with("span_id", span_id).with("runless", run_id.is_empty());
    let closed = viewer.link(&path("/runs", run_id), &viewer.params.without(&["span"]));
    Ok(tokio::task::block_in_place(|| {
        html! {
            header.panel {
                h2.title { (span.name) }
                span.pill.(widgets::kind_class(&span.kind)) { (span.kind) }
                a.aside href=(viewer.link("/spans", &as_json)) { "JSON" }
                @if !run_id.is_empty() { a.close href=(closed) aria-label="Close" { "×" } }
            }
            (measures(viewer, &detail))
            @if span.status == Status::Error {
                p.notice.bad {
                    span.text dir="auto" { (span.error_message.as_deref().unwrap_or("It failed without saying why.")) }
                }
            }
            @if let Some(caveat) = span.approximate { p.notice { "The cost is approximate. " (caveat.cause()) } }
            @if detail.is_cut_off { p.notice { "The answer was cut off at its length limit." } }
            @if let Some(other) = &span.counted_in_run_id {
                p.aside {
                    "This call is counted in " a href=(viewer.link_to_item("/runs", other)) { "another run" } "."
                }
            } @else if span.input_tokens.is_some() && !span.counted && !run_id.is_empty() {
                p.aside { "Another span reports the same calls, and they are counted there." }
            }
            @if span.truncated && run_id.is_empty() {
                p.notice { "The input or output was cut at the limit for spans without a run." }
            } @else if span.truncated {
                p.notice { "The sender reached its limit on attributes, and may have left out the newest messages." }
            }
            @if let Some(payload) = &span.payload { (exchange(&detail, payload)) (extras(viewer, span, payload)) }
            @if !detail.sources.is_empty() {
                details.group #sources {
                    summary { "Where each field came from" }
                    dl.members { @for (field, key) in &detail.sources { dt { (field) } dd { code { (key) } } } }
                }
            }
        }
    }))
}

fn measures(viewer: &Viewer, SpanDetail { span, cost_stated, .. }: &SpanDetail) -> Markup {
    let of_which = |parts: &[(Option<u64>, &str)]| {
        let parts = parts.iter().filter_map(|(tokens, what)| Some(widgets::note(tokens.filter(|n| *n > 0)?, what)));
        non_empty(&Vec::from_iter(parts).join(", ")).map(|parts| format!(" ({parts})")).unwrap_or_default()
    };
    let cache = [(span.cached_input_tokens, "cached"), (span.cache_write_tokens, "written to the cache")];
    html! {
        p.facts {
            span { strong { (duration(span.duration_ms)) } }
            @if span.run_id.is_none() {
                span { (widgets::exact_time(viewer, span.started_at)) }
                span { "User " (widgets::user(viewer, span.distinct_id.as_deref())) }
            }
            @if let Some(model) = span.response_model.as_ref().or(span.model.as_ref()) {
                span { strong { (model) } " " (span.provider.as_deref().unwrap_or_default()) }
            }
            @if let Some((input, output)) = span.input_tokens.zip(span.output_tokens) {
                span { strong { (count(input)) } " in" (of_which(&cache)) }
                span { strong { (count(output)) } " out" (of_which(&[(span.reasoning_tokens, "reasoning")])) }
            }
            @if span.input_tokens.is_some() || span.cost_usd.is_some() {
                span { strong { (widgets::cost(span.cost_usd, 0, span.approximate.is_some().into())) } @if *cost_stated { " as the sender states" } }
            }
        }
    }
}

fn exchange(detail: &SpanDetail, payload: &SpanPayload) -> Markup {
    let [input, output] = [&payload.input, &payload.output].map(|text| text.as_deref().unwrap_or_default());
    let (sent, repeated) = (runs::messages_sent(input, payload.attributes.get()), detail.repeated_messages);
    let attributes = content::object(payload.attributes.get());
    let tool_calls = attributes.get("ai.response.toolCalls").map(content::plain).unwrap_or_default();
    let answered = [output, &tool_calls].map(transcript::messages);
    let unshaped =
        |text: &str, role| if detail.is_model_call { content::said(role, text) } else { content::block(text) };
    html! {
        @if !input.is_empty() {
            h2 { @if repeated > 0 { "Input: what is new" } @else { "Input" } }
            (content::history(&sent, repeated))
            // Only the instructions may have been in a known shape.
            @if sent.len() < 2 && transcript::messages(input).is_empty() { (unshaped(input, "input")) }
        }
        @if !output.is_empty() {
            h2 { "Output" }
            @if answered[0].is_empty() { (unshaped(output, "assistant")) }
            @for messages in &answered { (content::history(messages, 0)) }
        }
    }
}

fn extras(viewer: &Viewer, span: &SpanView, payload: &SpanPayload) -> Markup {
    let listed = |stored: &str| serde_json::from_str::<Vec<Json>>(stored).unwrap_or_default();
    let (events, links) = (listed(payload.events.get()), listed(payload.links.get()));
    let is_bare = payload.input.is_none() && payload.output.is_none();
    let time = |event: &Json| Timestamp::parse(event["time"].as_str()?).map(|at| viewer.zone.format(at, "%T%.3f"));
    html! {
        @if !events.is_empty() {
            details.group open[span.status == Status::Error] {
                summary { "Events " span.muted { (events.len()) } }
                @for event in events.iter().take(MAX_LISTED) {
                    p {
                        strong { (content::plain(&event["name"])) } " " span.muted { (time(event).unwrap_or_default()) }
                    }
                    @if let Some(members) = event["attributes"].as_object() { (content::members(members, |_, _| None)) }
                }
            }
        }
        @if !links.is_empty() {
            details.group {
                summary { "Links " span.muted { (links.len()) } }
                @for link in links.iter().take(MAX_LISTED).map(|link| content::plain(&link["trace_id"])) {
                    p { a href=(viewer.link_to_item("/runs", &link)) { (link) } }
                }
            }
        }
        @for (title, stored) in [("Attributes", &payload.attributes), ("Resource", &payload.resource)] {
            @let members = content::object(stored.get());
            @if !members.is_empty() {
                details.group open[title == "Attributes" && is_bare] {
                    summary { (title) " " span.muted { (members.len()) } }
                    (content::members(&members, |_, _| None))
                }
            }
        }
    }
}
