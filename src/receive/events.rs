//! The routes for product events, each with the answer that its vendor's clients expect.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use serde_json::{Value as Body, json};

use super::credential::anywhere;
use super::json::{Problem, Tally, store};
use super::route::post;
use crate::edge::routing::Route;
use crate::edge::{App, Shared, reply};
use crate::error::{Error, Result};
use crate::model::{Credential, Value};
use crate::monitor::Refused;
use crate::wire::product::{
    Arrival, agent_analytics, arial, millimetric, owlmetry, own, reflect, revenuecat, shared_paths, trodo,
};
use crate::wire::{Decoded, Fields, Item};

pub type Decoder = fn(Fields<'_>, &Arrival) -> Decoded<'static>;

pub fn routes() -> Router<Arc<App>> {
    let of_owlmetry = post(async |State(app): Shared, request| with_text_errors(owlmetry_events(&app, request).await));
    Router::new()
        .route("/api/v1/events", anywhere(post(own_events)))
        .route("/api/events/bulk", events(trodo::event))
        .route("/api/utm-events", anywhere(events(trodo::campaign)))
        .route("/track", anywhere(events(shared_paths::track)))
        .route("/track/batch", anywhere(events(agent_analytics::event)))
        .route("/v1/track", post(millimetric_event))
        .route("/v1/batch", post(millimetric_batch))
        .route("/v1/events", post(arial_events))
        .route("/v1/ingest", of_owlmetry.clone())
        .route("/v1/import", of_owlmetry)
        .route("/v1/feedback", post(async |app, request| with_text_errors(owlmetry_feedback(app, request).await)))
        .route("/event", events(reflect::event))
        .route("/event/batch", anywhere(events(reflect::event)))
        .route("/s2s/event", events(reflect::event))
        .route("/webhooks/revenuecat", post(revenuecat_webhook))
}

async fn take(app: &App, request: Request, decode: Decoder) -> Result<Tally> {
    let ((), tally) = store(app, request, Refused::Events, |body, sink| {
        let arrival = sink.arrival();
        sink.take_all(Fields::items(body, "events")?.map(|fields| decode(fields?, &arrival)))
    })
    .await?;
    Ok(tally)
}

fn events(decode: Decoder) -> Route {
    post(move |State(app): Shared, request: Request| async move { reply(&take(&app, request, decode).await?) })
}

/// A bad event costs only itself, and is reported. The answer is an error only if nothing was good.
pub fn reply(tally: &Tally) -> Result<Json<Body>> {
    let Tally { accepted, refused, problems, .. } = tally;
    if *accepted == 0 {
        tally.all_accepted()?;
    }
    Ok(Json(tally.with_warning(json!({
        "success": true,
        "ok": true,
        "accepted": accepted,
        "count": accepted,
        "rejected": refused,
        "errors": problems,
    }))))
}

/// For vendors that list the bad events in one form, whether or not any was good.
fn listing(tally: &Tally, success: StatusCode, error: impl Fn(&Problem) -> Body) -> Response {
    let errors = Vec::from_iter(tally.problems.iter().map(error));
    let mut answer = json!({"accepted": tally.accepted, "rejected": tally.refused, "errors": errors});
    match tally.all_accepted() {
        Err(refusal) if tally.accepted == 0 => {
            answer["error"] = refusal.to_string().into();
            reply::with_body(&refusal, Json(answer))
        }
        _ => (success, Json(tally.with_warning(answer))).into_response(),
    }
}

/// OwlMetry's SDK shows `error` as text.
pub fn with_text_errors(outcome: Result<impl IntoResponse>) -> Response {
    match outcome {
        Ok(answer) => answer.into_response(),
        Err(error) => reply::with_body(&error, Json(json!({"error": error.to_string()}))),
    }
}

async fn own_events(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let ((), tally) = store(&app, request, Refused::Events, |body, sink| {
        let (arrival, skew) = (sink.arrival(), own::skew(&body, sink.now));
        sink.take_all(Fields::items(body, "events")?.map(|fields| own::event(fields?, skew, &arrival)))
    })
    .await?;
    reply(&tally)
}

async fn millimetric_event(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let (event_id, tally) = store(&app, request, Refused::Events, |body, sink| {
        let (arrival, mut last_id) = (sink.arrival(), None);
        for fields in Fields::items(body, "events")? {
            let decoded = fields.and_then(|fields| millimetric::event(fields, &arrival));
            if let Ok([.., Item::Event(event)]) = decoded.as_deref() {
                last_id = Some(event.event_id.clone());
            }
            sink.take(decoded)?;
        }
        Ok(last_id)
    })
    .await?;
    let Json(mut answer) = reply(&tally)?;
    answer["event_id"] = event_id.into();
    Ok(Json(answer))
}

/// All or none.
async fn millimetric_batch(State(app): Shared, request: Request) -> Result<(StatusCode, Json<Body>)> {
    let ((), tally) = store(&app, request, Refused::Events, |body, sink| {
        let arrival = sink.arrival();
        for fields in Fields::items(body, "events")? {
            let refusal = |problem| Error::invalid(format!("{problem}; no event of the batch was stored"));
            sink.take(Ok(fields.and_then(|fields| millimetric::event(fields, &arrival)).map_err(refusal)?))?;
        }
        Ok(())
    })
    .await?;
    Ok((StatusCode::ACCEPTED, reply(&tally)?))
}

async fn arial_events(State(app): Shared, request: Request) -> Result<Response> {
    let (refused_names, tally) = store(&app, request, Refused::Events, |body, sink| {
        let (arrival, mut refused_names) = (sink.arrival(), Vec::new());
        for fields in Fields::items(body, "events")? {
            let name = fields.as_ref().ok().and_then(|fields| fields.peek("event")).map(Value::to_serde);
            sink.take(fields.and_then(|fields| arial::event(fields, &arrival)))?;
            if let Some(problem) = sink.tally.problems.get(refused_names.len()) {
                refused_names.push((problem.index, name));
            }
        }
        Ok(refused_names)
    })
    .await?;
    Ok(listing(&tally, StatusCode::ACCEPTED, |Problem { index, error }| {
        let name = refused_names.iter().find(|(refused, _)| refused == index).map(|(_, name)| name);
        json!({"index": index, "event": name, "reason": error.to_string()})
    }))
}

async fn owlmetry_events(app: &App, request: Request) -> Result<Response> {
    let tally = take(app, request, owlmetry::event).await?;
    Ok(listing(
        &tally,
        StatusCode::OK,
        |Problem { index, error }| json!({"index": index, "message": error.to_string()}),
    ))
}

async fn owlmetry_feedback(State(app): Shared, request: Request) -> Result<(StatusCode, Json<Body>)> {
    let (answer, _) = store(&app, request, Refused::Events, |body, sink| {
        let event = owlmetry::feedback(Fields::new(body, "")?, &sink.arrival())?;
        let answer = json!({"id": event.event_id, "created_at": event.time});
        sink.take(Ok(vec![event.into()])).map(|_| answer)
    })
    .await?;
    Ok((StatusCode::CREATED, Json(answer)))
}

async fn revenuecat_webhook(State(app): Shared, request: Request) -> Result<Json<Body>> {
    let ((), tally) = store(&app, request, Refused::Events, |body, sink| {
        if sink.batch.writer.credential == Credential::Public {
            return Err(Error::Forbidden("sales need a client key, since anybody may have the site id".into()));
        }
        sink.take_all([revenuecat::webhook(Fields::new(body, "")?, &sink.arrival())])
    })
    .await?;
    reply(&tally)
}
