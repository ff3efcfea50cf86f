//! What Langfuse's clients need beside OTLP: their project, scores and media.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::{Json, Router};
use serde_json::{Value as Body, json};

use super::json::store;
use super::media;
use super::route::post;
use crate::edge::routing::{any, get};
use crate::edge::{App, Shared, auth, reply};
use crate::error::{Error, Result};
use crate::model::Value;
use crate::monitor::Refused;
use crate::wire::{Fields, scores};

/// Each route's start, and what it is for.
const ABSENT: [(&str, &str); 5] = [
    ("v2/prompts", "prompts"),
    ("v2/datasets", "datasets"),
    ("datasets", "datasets"),
    ("dataset-items", "datasets"),
    ("dataset-run-items", "datasets"),
];

pub fn routes() -> Router<Arc<App>> {
    let router = Router::new()
        .route("/api/public/projects", get(projects))
        .route("/api/public/scores", post(take_scores))
        .route("/api/public/ingestion", post(take_events))
        .merge(media::routes());
    ABSENT.into_iter().fold(router, |router, (start, feature)| {
        let absent = any(async move || refusal(feature));
        router
            .route(&format!("/api/public/{start}"), absent.clone())
            .route(&format!("/api/public/{start}/{{*rest}}"), absent)
    })
}

fn refusal(feature: &str) -> Response {
    let error = Error::NotFound(format!("Spanloom does not have {feature}; it collects traces, scores and media."));
    reply::with_body(&error, Json(json!({"message": error.to_string(), "error": error.code()})))
}

/// The clients build links from the id. A site id is public, so it is not told the site's name.
async fn projects(State(app): Shared, headers: HeaderMap) -> Result<Json<Body>> {
    let who = auth::principal(&app, &headers).await?;
    let site = who.site().ok_or_else(|| Error::Forbidden("Langfuse's clients need a site's server key".into()))?;
    let name = if who.key().is_some() { &site.settings.name } else { site.id.as_str() };
    let organization = json!({"id": "spanloom", "name": "Spanloom"});
    Ok(Json(json!({"data": [{"id": site.id, "name": name, "organization": organization, "metadata": {}}]})))
}

/// A list gets 202, or 207 if some are refused. One score alone gets its id.
async fn take_scores(State(app): Shared, request: Request) -> Result<(StatusCode, Json<Body>)> {
    let (single, tally) = store(&app, request, Refused::Spans, |body, sink| {
        let (is_single, mut id) = (matches!(body, Value::Map(_)), None);
        for fields in Fields::items(body, "scores")? {
            let score = fields.and_then(scores::of_langfuse);
            id = score.as_ref().ok().map(|score| score.id.clone());
            sink.take(score.map(|score| vec![score.into()]))?;
        }
        Ok(is_single.then_some(id))
    })
    .await?;
    if let Some(id) = single {
        return tally.all_accepted().map(|_| (StatusCode::OK, Json(json!({"id": id}))));
    }
    if tally.refused == 0 {
        return Ok((StatusCode::ACCEPTED, Json(json!({}))));
    }
    let errors = Vec::from_iter(tally.problems.iter().map(|problem| json!({"message": problem.error.to_string()})));
    let answer = json!({"accepted": tally.accepted, "rejected": tally.refused, "errors": errors});
    Ok((StatusCode::MULTI_STATUS, Json(answer)))
}

async fn take_events(State(app): Shared, request: Request) -> Result<(StatusCode, Json<EventResults>)> {
    let (answer, _) = store(&app, request, Refused::Spans, |body, sink| {
        let (mut successes, mut errors) = (Vec::new(), Vec::new());
        for event in Fields::items(body, "batch")? {
            let id =
                event.as_ref().ok().and_then(|event| event.peek("id")?.as_label()).unwrap_or_default().into_owned();
            match sink.take(event.and_then(scores::of_langfuse_event).map(|score| vec![score.into()]))? {
                None => successes.push(EventResult { id, status: 201, message: None }),
                Some(problem) => errors.push(EventResult { id, status: 400, message: Some(problem.to_string()) }),
            }
        }
        Ok(EventResults { successes, errors })
    })
    .await?;
    Ok((StatusCode::MULTI_STATUS, Json(answer)))
}

#[derive(serde::Serialize)]
struct EventResults {
    successes: Vec<EventResult>,
    errors: Vec<EventResult>,
}

#[derive(serde::Serialize)]
struct EventResult {
    id: String,
    status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
}
