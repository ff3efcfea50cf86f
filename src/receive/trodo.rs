//! Trodo's routes for runs, spans and feedback.

use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::{Json, Router};
use serde_json::Value as Body;

use super::events::with_text_errors;
use super::json::{Sink, store};
use super::route::post;
use crate::edge::routing::any;
use crate::edge::{App, Shared};
use crate::error::{Error, Result};
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::{Status, Value};
use crate::monitor::Refused;
use crate::wire::{Fields, trodo};

/// Why the SDK says that it dropped spans itself.
const DROP_REASONS: [(&str, &str); 5] = [
    ("queue_full", "sdk_queue_full"),
    ("too_large", "sdk_too_large"),
    ("rejected", "sdk_rejected"),
    ("gave_up", "sdk_gave_up"),
    ("shutdown", "sdk_shutdown"),
];

pub fn routes() -> Router<Arc<App>> {
    let router = Router::new()
        .route("/api/sdk/spans/append", post(append))
        .route("/api/sdk/batch", post(batch))
        .route("/api/sdk/track-agent", post(turn_step))
        .route(
            "/api/sdk/runs/ingest",
            post(async |State(app): Shared, request| declare(&app, request, Status::Ok).await),
        )
        .route(
            "/api/sdk/runs/start",
            post(async |State(app): Shared, request| declare(&app, request, Status::Running).await),
        )
        // A run id may hold slashes, which one of the SDK's paths leaves unencoded.
        .route("/api/sdk/runs/{*run_and_action}", post(of_run));
    ["prompts", "datasets", "experiments"].into_iter().fold(router, |router, feature| {
        let absent = any(async move || {
            let message = format!("Spanloom does not have {feature}; it collects runs, spans, people and events.");
            // The SDK needs `error` to be text.
            with_text_errors(Err::<(), _>(Error::NotFound(message)))
        });
        router
            .route(&format!("/api/sdk/{feature}"), absent.clone())
            .route(&format!("/api/sdk/{feature}/{{*rest}}"), absent)
    })
}

/// Returns the ids of the spans that it took.
fn take_spans(body: Value<'_>, run_id: Option<&str>, sink: &mut Sink<'_>) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    for fields in Fields::items(body, "spans")? {
        if sink.tally.warning.is_none() {
            sink.tally.warning = fields.as_ref().ok().and_then(trodo::doubts);
        }
        let span = fields.and_then(|fields| trodo::span(fields, run_id, sink.now));
        ids.extend(span.iter().map(|span| span.facts.span_id.to_string()));
        sink.take(span.map(|span| vec![span.into()]))?;
    }
    Ok(ids)
}

async fn append(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let (span_ids, tally) = store(&app, request, Refused::Spans, |body, sink| {
        // `{run_id, spans}` names the run once for all.
        let mut shared = Fields::new(
            Value::Map(body.entries().iter().filter(|(_, value)| value.as_label().is_some()).cloned().collect()),
            "",
        )?;
        take_spans(body, shared.label("run_id")?.as_deref(), sink)
    })
    .await?;
    let mut answer = tally.answer()?;
    answer["span_ids"] = span_ids.into();
    Ok(Json(answer))
}

async fn declare(app: &App, request: Request, default_status: Status) -> Result<Json<Body>> {
    let ((), tally) = store(app, request, Refused::Spans, |body, sink| {
        sink.take_all(trodo::run_with_spans(Fields::new(body, "")?, default_status, sink.now)?)
    })
    .await?;
    Ok(Json(tally.answer()?))
}

async fn turn_step(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let ((), tally) = store(&app, request, Refused::Spans, |body, sink| {
        sink.take_all([trodo::turn_step(Fields::new(body, "")?, sink.now)])
    })
    .await?;
    Ok(Json(tally.answer()?))
}

async fn of_run(State(app): Shared, Path(path): Path<String>, request: Request) -> Result<Json<Body>> {
    let parts = path
        .rsplit_once('/')
        .filter(|(run_id, action)| !run_id.is_empty() && ["spans", "end", "feedback"].contains(action));
    let (run_id, action) =
        parts.ok_or_else(|| Error::NotFound("there is no such route; a run has /spans, /end and /feedback".into()))?;
    let ((), tally) = store(&app, request, Refused::Spans, |body, sink| match action {
        _ if run_id.len() > MAX_LABEL_BYTES => {
            Err(Error::invalid(format!("the run id is longer than the limit of {MAX_LABEL_BYTES} bytes")))
        }
        "spans" => take_spans(body, Some(run_id.trim()), sink).map(drop),
        "end" => sink.take_all([trodo::end(Fields::new(body, "")?, run_id.trim(), sink.now)]),
        _ => sink.take_all([trodo::feedback(Fields::new(body, "")?, run_id.trim(), sink.now)]),
    })
    .await?;
    Ok(Json(tally.answer()?))
}

/// The SDK takes nothing but a 200 with one result for each item, in order.
async fn batch(State(app): Shared, request: Request) -> Result<Json<BatchReply>> {
    let ((results, site, dropped), _) = store(&app, request, Refused::Spans, |body, sink| {
        let dropped =
            DROP_REASONS.map(|(reason, _)| body.at(&["dropped", "by_reason", reason]).and_then(Value::as_count));
        let mut results = Vec::new();
        for item in Fields::items(body, "items")? {
            let mut problem = None;
            match item.and_then(|item| trodo::batch_item(item, sink.now)) {
                Ok(parts) => parts
                    .into_iter()
                    .try_for_each(|part| sink.take(part).map(|found| problem = problem.take().or(found)))?,
                Err(whole) => problem = sink.take(Err(whole))?,
            }
            results.push(problem.map_or(ItemResult { status: 200, error: None }, |problem| ItemResult {
                status: 400,
                error: Some(problem.to_string()),
            }));
        }
        Ok((results, sink.batch.writer.site.id.clone(), dropped))
    })
    .await?;
    for ((said, reason), count) in DROP_REASONS.into_iter().zip(dropped) {
        if let Some(count) = count.filter(|count| *count > 0) {
            app.monitor.refuse(
                Some(&site),
                Refused::Spans,
                reason,
                &format!("the Trodo SDK dropped items itself ({said})"),
                count.into(),
            );
        }
    }
    Ok(Json(BatchReply { results }))
}

#[derive(serde::Serialize)]
struct BatchReply {
    results: Vec<ItemResult>,
}

#[derive(serde::Serialize)]
struct ItemResult {
    status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}
