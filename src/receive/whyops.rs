//! WhyOps's routes. Trodo and Product Analyst AI send product events to two of them; the body tells which.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use serde_json::{Value as Body, json};

use super::body::Framing;
use super::compute::compute;
use super::events::{self, Decoder};
use super::json::{Sink, Tally, parse, user_agent};
use super::route::{post, receive};
use crate::edge::routing::get;
use crate::edge::{App, Shared, reply};
use crate::error::{Error, Result};
use crate::model::{Facts, Part, Payload, SiteId, Value, canonical_run_id};
use crate::monitor::Refused;
use crate::wire::product::{product_analyst, trodo};
use crate::wire::whyops::{self, EVENT_TYPES, Event, Steps, TOOL_RESPONSE};
use crate::wire::{Fields, Item, from_utf16};

/// What came before only improves an answer, so storing does not wait long for it.
const LOOK_BACK: Duration = Duration::from_secs(2);
const MAX_TRACES_LOOKED_UP: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Queued,
    Direct,
    ToolResult,
}

pub fn routes() -> Router<Arc<App>> {
    let events = |route: Route| {
        post(move |State(app): Shared, request| async move { vendor_form(take_events(&app, request, route).await) })
    };
    let init = post(async |State(app): Shared, request| vendor_form(init(&app, request).await));
    Router::new()
        .route("/api/events/ingest", events(Route::Queued))
        .route("/api/events", events(Route::Direct))
        .route("/api/events/tool-result", events(Route::ToolResult))
        .route("/api/events/help", get(help))
        .route("/api/entities/init", init.clone())
        .route("/v1/agents/init", init)
}

/// WhyOps reports mistakes as `{error, details: [{field, message, code}]}`.
fn vendor_form(outcome: Result<Response>) -> Response {
    match outcome {
        Ok(response) => response,
        Err(ref error @ Error::Invalid { ref details, .. }) => {
            let details = details.as_array().cloned().unwrap_or_default();
            reply::with_body(error, Json(json!({"error": error.to_string(), "details": details})))
        }
        Err(error) => error.into_response(),
    }
}

async fn earlier(
    app: &App,
    site: &SiteId,
    part: Part,
    run_id: &str,
    part_id: Option<&str>,
) -> Vec<(Facts<'static>, Payload<'static>)> {
    if !app.ingest.store_works() {
        return Vec::new();
    }
    app.ingest.catch_up_for_write(site).await;
    let store = app.store.site_for_assembly(site.clone());
    app.store.within(LOOK_BACK, store.records(&[part], Some(run_id), part_id, false)).await.unwrap_or_default()
}

async fn init(app: &App, request: Request) -> Result<Response> {
    let (_, (agent_id, version_id, is_new)) = receive(app, request, Framing::Http, async |body, batch| {
        let body = from_utf16(body);
        let version = compute(body.len(), || {
            Ok::<_, Error>(whyops::agent_version(Fields::new(parse(&body)?, "")?, batch.received_at)?)
        })?;
        let (agent_id, version_id) = (version.facts.span_id.to_string(), version.facts.part_id.to_string());
        let is_new = earlier(app, &batch.writer.site.id, Part::AgentVersion, "", Some(&version_id)).await.is_empty();
        Sink::new(app, batch, "").take(Ok(vec![version.into()]))?;
        Ok((agent_id, version_id, is_new))
    })
    .await?;
    let (code, status) = if is_new { (StatusCode::CREATED, "created") } else { (StatusCode::OK, "existing") };
    let version_hash = version_id.replace('-', "");
    Ok((
        code,
        Json(json!({
            "success": true,
            "agentId": agent_id,
            "agentVersionId": version_id,
            "status": status,
            "versionHash": version_hash,
        })),
    )
        .into_response())
}

enum Taken {
    ProductEvents,
    Events { results: Vec<Body>, was_list: bool },
}

/// `None` for WhyOps's own events.
fn product_decoder(body: &Value<'_>, route: Route) -> Option<Decoder> {
    let has = |object: &Value<'_>, keys: &[&str]| keys.iter().any(|key| object.get(key).is_some());
    let first = body.items().first().unwrap_or(body);
    let listed = body.get("events").and_then(|events| events.items().first()).unwrap_or(first);
    match route {
        Route::Direct if has(first, &["event_name", "eventName", "events"]) => Some(trodo::event),
        Route::Queued if has(listed, &["event"]) && !has(listed, &["eventType", "event_type"]) => {
            Some(product_analyst::event)
        }
        _ => None,
    }
}

async fn take_events(app: &App, request: Request, route: Route) -> Result<Response> {
    let user = request
        .headers()
        .get("x-external-user-id")
        .map(|user| String::from_utf8_lossy(user.as_bytes()).trim().to_owned());
    let user_agent = user_agent(request.headers());
    let (site, (taken, tally)): (_, (Taken, Tally)) = receive(app, request, Framing::Http, async |body, batch| {
        let (body, mut sink) = (from_utf16(body), Sink::new(app, batch, &user_agent));
        let (value, now) = (compute(body.len(), || parse(&body))?, sink.now);
        if user.as_ref().is_some_and(|user| user.chars().count() > 255) {
            return Err(Error::invalid("X-External-User-Id is longer than the limit of 255 characters"));
        }
        let (of_product, was_list) = (product_decoder(&value, route), matches!(value, Value::List(_)));
        let items = Fields::items(value, "events")?;
        if let Some(decode) = of_product {
            let arrival = sink.arrival();
            compute(body.len(), || sink.take_all(items.map(|fields| decode(fields?, &arrival))))?;
            return Ok((Taken::ProductEvents, sink.finish().await?));
        }
        let mut events = Vec::new();
        for fields in items {
            match fields.and_then(|fields| {
                whyops::events(fields, (route == Route::ToolResult).then_some(TOOL_RESPONSE), user.as_deref(), now)
            }) {
                Ok(found) => events.extend(found),
                Err(problem) => _ = sink.take(Err(problem))?,
            }
        }
        let results = resolve_and_take(app, events, route, &mut sink).await?;
        Ok((Taken::Events { results, was_list }, sink.tally))
    })
    .await?;
    let Taken::Events { mut results, was_list } = taken else {
        tally.report(app, &site, Refused::Events);
        return Ok(events::reply(&tally).into_response());
    };
    tally.report(app, &site, Refused::Spans);
    tally.all_accepted()?;
    Ok(match route {
        Route::Queued => {
            (StatusCode::ACCEPTED, Json(json!({"success": true, "accepted": true, "queuedCount": results.len()})))
        }
        _ if was_list => (StatusCode::CREATED, Json(results.into())),
        _ => (StatusCode::CREATED, Json(results.pop().into())),
    }
    .into_response())
}

/// Gives each event its step, and skips those that are already stored.
async fn resolve_and_take(app: &App, events: Vec<Event<'_>>, route: Route, sink: &mut Sink<'_>) -> Result<Vec<Body>> {
    let mut traces: HashMap<String, Steps> = HashMap::new();
    for event in events.iter().filter(|event| route != Route::Queued || event.event_type == TOOL_RESPONSE) {
        let run_id = canonical_run_id(&event.trace_id);
        if !traces.contains_key(&run_id) && traces.len() < MAX_TRACES_LOOKED_UP {
            let (site, mut steps) = (&sink.batch.writer.site, Steps::default());
            let pseudonym = site.redactor.as_ref().and_then(|redactor| redactor.record_id(&run_id));
            let stored_id = pseudonym.as_ref().unwrap_or(&run_id);
            for (facts, payload) in earlier(app, &site.id, Part::Event, stored_id, None).await {
                steps.add_stored(&facts, &payload);
            }
            traces.insert(run_id, steps);
        }
    }
    compute(events.len() << 10, || {
        let mut results = Vec::new();
        for mut event in events {
            let steps = traces.entry(canonical_run_id(&event.trace_id)).or_default();
            let (step, status) = steps
                .of(&event.id)
                .cloned()
                .map_or_else(|| (steps.add_new(&mut event), "saved"), |step| (step, "skipped"));
            results.push(json!({
                "id": event.id,
                "status": status,
                "stepId": step.step_id,
                "parentStepId": step.parent_step_id,
                "spanId": step.span_id,
            }));
            if status == "saved" {
                sink.batch.tick();
                sink.take(Ok(whyops::records(event).into_iter().map(Item::from).collect()))?;
            }
        }
        Ok(results)
    })
}

async fn help() -> Json<Body> {
    let types =
        EVENT_TYPES.map(|(event_type, required)| json!({"eventType": event_type, "requiredMetadata": required}));
    Json(json!({
        "endpoint": "POST /api/events/ingest",
        "required": ["eventType", "traceId", "agentName"],
        "optional": [
            "spanId",
            "stepId",
            "parentStepId",
            "timestamp",
            "content",
            "metadata",
            "idempotencyKey",
            "externalUserId",
        ],
        "eventTypes": types,
    }))
}
