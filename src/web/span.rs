//! The panel for one span, whose payload is read only when asked for.

use axum::extract::Path;
use axum::response::Response;
use maud::{Markup, html};
use serde_json::Value as Json;

use super::viewer::Viewer;
use super::widgets::{self, url};
use super::{Page, content};
use crate::dialect::chat;
use crate::edge::lists;
use crate::error::{Error, Result};
use crate::format::units::{count, duration};
use crate::model::text::non_empty;
use crate::model::{Facts, Payload, Status, canonical_run_id};
use crate::read::params::Params;
use crate::store::{SpanQuery, StoredSpan};

pub(super) async fn fragment(viewer: Viewer, Path(run_id): Path<String>) -> Page {
    Ok(panel(&viewer, &canonical_run_id(&run_id), viewer.params().text("span").unwrap_or_default()).await?)
}

/// The API's answer, for a browser that has a session and no key.
pub(super) async fn raw(viewer: Viewer) -> Page<Response> {
    Ok(lists::spans(viewer.reader).await?)
}

/// An empty `run_id` finds a runless span.
pub async fn panel(viewer: &Viewer, run_id: &str, span_id: &str) -> Result<Markup> {
    let query = SpanQuery {
        run_id: Some(run_id.to_owned()),
        span_id: Some(span_id.to_owned()),
        payloads: true,
        limit: 1,
        ..SpanQuery::default()
    };
    let span = viewer.reader.store.spans(&query).await?.items.pop();
    let StoredSpan { facts, payload, error_message, counted } =
        span.ok_or_else(|| Error::NotFound("there is no such span".into()))?;
    let payload = payload.unwrap_or_default();
    let as_json = Params::default().with("run_id", run_id).with("span_id", span_id).with("runless", run_id.is_empty());
    Ok(tokio::task::block_in_place(|| {
        html! {
            header.panel { h2.title { (facts.name) } span.pill.(widgets::kind_class(&facts.kind)) { (facts.kind) } a.aside href=(url("/spans", &as_json)) { "JSON" } }
            (measures(&facts))
            @if facts.status == Status::Error { p.notice.bad { (non_empty(&error_message).unwrap_or("It failed without saying why.")) } }
            @if !facts.usage.is_empty() && !counted && !run_id.is_empty() { p.notice { "This usage is not counted in the run's totals, because another span reports the same calls." } }
            @if facts.truncated { p.notice { "The input or output was cut at the limit for spans without a run." } }
            (details(&facts, &payload))
        }
    }))
}

fn measures(facts: &Facts<'_>) -> Markup {
    let usage = facts.usage;
    let parts = |parts: &[(u64, &str)]| {
        let parts: Vec<_> = parts
            .iter()
            .filter(|(tokens, _)| *tokens > 0)
            .map(|(tokens, what)| format!("{} {what}", count(*tokens)))
            .collect();
        if parts.is_empty() { String::new() } else { format!(" ({})", parts.join(", ")) }
    };
    html! {
        p.facts {
            span { strong { (duration(facts.duration_ms())) } }
            @if let Some(model) = non_empty(&facts.response_model).or(non_empty(&facts.model)) { span { strong { (model) } " " (facts.provider) } }
            @if !usage.is_empty() {
                span { strong { (count(usage.input)) } " in" (parts(&[(usage.cache_read, "cached"), (usage.cache_write, "written to the cache")])) }
                span { strong { (count(usage.output)) } " out" (parts(&[(usage.reasoning, "reasoning")])) }
            }
            @if !usage.is_empty() || facts.cost_usd.is_some() { span { strong { (widgets::cost(facts.cost_usd, 0)) } @if facts.cost_stated { " as the sender states" } } }
        }
    }
}

fn details(facts: &Facts<'_>, payload: &Payload<'_>) -> Markup {
    let attributes = content::object(&payload.attributes);
    let attribute = |key: &str| attributes.get(key).map(content::plain).unwrap_or_default();
    // Some libraries keep these apart from the messages.
    let instructions = chat::instructions(&attribute("gen_ai.system_instructions"));
    let side = |text: &str, role| {
        if facts.role.is_model() || !chat::messages(text).is_empty() {
            content::transcript(text, role)
        } else {
            content::block(text)
        }
    };
    let listed = |stored: &str| serde_json::from_str::<Vec<Json>>(stored).unwrap_or_default();
    let (events, links) = (listed(&payload.events), listed(&payload.links));
    html! {
        @if !payload.input.is_empty() {
            h2 { "Input" }
            @if !instructions.parts.is_empty() { (content::message(&instructions)) }
            (side(&payload.input, "input"))
        }
        @if !payload.output.is_empty() { h2 { "Output" } (side(&payload.output, "assistant")) (content::transcript(&attribute("ai.response.toolCalls"), "assistant")) }
        @if !events.is_empty() {
            details.group open[facts.status == Status::Error] {
                summary { "Events " span.muted { (events.len()) } }
                @for event in events.iter().take(200) {
                    p { strong { (content::plain(&event["name"])) } " " span.muted { (content::plain(&event["time"])) } }
                    @if let Some(members) = event["attributes"].as_object() { (content::members(members, |_, _| None)) }
                }
            }
        }
        @if !links.is_empty() {
            details.group {
                summary { "Links " span.muted { (links.len()) } }
                @for link in links.iter().take(200).map(|link| content::plain(&link["trace_id"])) { p { a href=(widgets::path("/runs", &link)) { (link) } } }
            }
        }
        @for (title, members) in [("Attributes", &attributes), ("Resource", &content::object(&payload.resource))] {
            @if !members.is_empty() {
                details.group open[title == "Attributes" && payload.input.is_empty() && payload.output.is_empty()] {
                    summary { (title) " " span.muted { (members.len()) } }
                    (content::members(members, |_, _| None))
                }
            }
        }
    }
}
