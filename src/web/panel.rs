//! The panel for one span, whose payload is read only when asked for.

use axum::extract::{Path, State};
use axum::response::Response;
use maud::{Markup, html};
use serde_json::Value as Json;

use super::viewer::{Viewer, path};
use super::{Page, content, layout, widgets};
use crate::dialect::chat::{self, Message};
use crate::edge::{Shared, lists};
use crate::error::Result;
use crate::format::units::{count, duration};
use crate::model::text::non_empty;
use crate::model::{Facts, Payload, Status, Timestamp, canonical_run_id};
use crate::read::params::Params;
use crate::read::runs;
use crate::store::StoredSpan;

const MAX_LISTED: usize = 200;

pub(super) async fn fragment(viewer: Viewer, Path(run_id): Path<String>) -> Page {
    Ok(of(&viewer, &canonical_run_id(&run_id), viewer.params.text("span").unwrap_or_default()).await?)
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
    let StoredSpan { facts, payload, error_message, counted } =
        runs::span(&viewer.reader.store, run_id, span_id).await?;
    let payload = payload.unwrap_or_default();
    let sent = tokio::task::block_in_place(|| runs::messages_sent(&payload));
    let repeated = runs::repeated_messages(&viewer.reader.store, &facts, &sent).await?;
    let as_json = Params::default().with("run_id", run_id).with("span_id", span_id).with("runless", run_id.is_empty());
    let closed = viewer.link(&path("/runs", run_id), &viewer.params.without(&["span"]));
    Ok(tokio::task::block_in_place(|| {
        html! {
            header.panel {
                h2.title { (facts.name) }
                span.pill.(widgets::kind_class(&facts.kind)) { (facts.kind) }
                a.aside href=(viewer.link("/spans", &as_json)) { "JSON" }
                @if !run_id.is_empty() { a.close href=(closed) aria-label="Close" { "×" } }
            }
            (measures(viewer, &facts))
            @if facts.status == Status::Error {
                p.notice.bad {
                    span.text dir="auto" { (non_empty(&error_message).unwrap_or("It failed without saying why.")) }
                }
            }
            @if facts.is_cut_off { p.notice { "The answer was cut off at its length limit." } }
            @if !facts.usage.is_empty() && !counted && !run_id.is_empty() {
                p.aside { "Another span reports the same calls, and they are counted there." }
            }
            @if facts.truncated { p.notice { "The input or output was cut at the limit for spans without a run." } }
            (exchange(&facts, &payload, &sent, repeated))
            (extras(viewer, &facts, &payload))
        }
    }))
}

fn measures(viewer: &Viewer, facts: &Facts<'_>) -> Markup {
    let usage = facts.usage;
    let of_which = |parts: &[(u64, &str)]| {
        let parts = parts.iter().filter(|(tokens, _)| *tokens > 0).map(|(tokens, what)| widgets::note(*tokens, what));
        non_empty(&Vec::from_iter(parts).join(", ")).map(|parts| format!(" ({parts})")).unwrap_or_default()
    };
    let cache = [(usage.cache_read, "cached"), (usage.cache_write, "written to the cache")];
    html! {
        p.facts {
            span { strong { (duration(facts.duration_ms())) } }
            @if facts.run_id.is_empty() {
                span { (widgets::exact_time(viewer, facts.started_at)) }
                span { "User " (widgets::user(viewer, non_empty(&facts.distinct_id))) }
            }
            @if let Some(model) = non_empty(&facts.response_model).or(non_empty(&facts.model)) {
                span { strong { (model) } " " (facts.provider) }
            }
            @if !usage.is_empty() {
                span { strong { (count(usage.input)) } " in" (of_which(&cache)) }
                span { strong { (count(usage.output)) } " out" (of_which(&[(usage.reasoning, "reasoning")])) }
            }
            @if !usage.is_empty() || facts.cost_usd.is_some() {
                span { strong { (widgets::cost(facts.cost_usd, 0)) } @if facts.cost_stated { " as the sender states" } }
            }
        }
    }
}

fn exchange(facts: &Facts<'_>, payload: &Payload<'_>, sent: &[Message], repeated: usize) -> Markup {
    let attributes = content::object(&payload.attributes);
    let tool_calls = attributes.get("ai.response.toolCalls").map(content::plain).unwrap_or_default();
    let answered = [&*payload.output, &tool_calls].map(chat::messages);
    let unshaped =
        |text: &str, role| if facts.role.is_model() { content::said(role, text) } else { content::block(text) };
    html! {
        @if !payload.input.is_empty() {
            h2 { @if repeated > 0 { "Input: what is new" } @else { "Input" } }
            (content::history(sent, repeated))
            // Only the instructions may have been in a known shape.
            @if sent.len() < 2 && chat::messages(&payload.input).is_empty() { (unshaped(&payload.input, "input")) }
        }
        @if !payload.output.is_empty() {
            h2 { "Output" }
            @if answered[0].is_empty() { (unshaped(&payload.output, "assistant")) }
            @for messages in &answered { (content::history(messages, 0)) }
        }
    }
}

fn extras(viewer: &Viewer, facts: &Facts<'_>, payload: &Payload<'_>) -> Markup {
    let listed = |stored: &str| serde_json::from_str::<Vec<Json>>(stored).unwrap_or_default();
    let (events, links) = (listed(&payload.events), listed(&payload.links));
    let is_bare = payload.input.is_empty() && payload.output.is_empty();
    let time = |event: &Json| Timestamp::parse(event["time"].as_str()?).map(|at| viewer.zone.format(at, "%T%.3f"));
    html! {
        @if !events.is_empty() {
            details.group open[facts.status == Status::Error] {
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
            @let members = content::object(stored);
            @if !members.is_empty() {
                details.group open[title == "Attributes" && is_bare] {
                    summary { (title) " " span.muted { (members.len()) } }
                    (content::members(&members, |_, _| None))
                }
            }
        }
    }
}
