//! Other vendors' read routes.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::handler::Handler;
use axum::http::Method;
use axum::middleware::Next;
use axum::response::Response;
use serde_json::Value as Body;

use super::openapi::Api;
use crate::edge::{App, Shared};
use crate::error::Result;
use crate::read::Reader;
use crate::read::params::{Allowed, Params, SITE};
use crate::read::vendors::{agent_analytics, arial, millimetric};

pub fn add(api: &mut Api) {
    api.get::<Body, _>(
        "/v1/sources",
        "Events and people by source, in Millimetric's form",
        &[SITE, millimetric::RANGE, millimetric::SOURCES],
        async |reader: Reader| millimetric::sources(&reader).await.map(Json),
    );
    api.get::<Body, _>(
        "/v1/stats",
        "Counts of events, in Millimetric's form",
        &[SITE, millimetric::RANGE, millimetric::STATS],
        async |reader: Reader| millimetric::stats(&reader).await.map(Json),
    );
    api.get::<Body, _>(
        "/v1/query",
        "Events, in Millimetric's form",
        &[SITE, millimetric::RANGE, millimetric::QUERY],
        async |reader: Reader| millimetric::query(&reader).await.map(Json),
    );
    api.get::<Body, _>(
        "/v1/events",
        "The events that arrived last, in Arial's form",
        &[SITE, arial::TAIL],
        async |reader: Reader| arial::tail(&reader).await.map(Json),
    );
    api.get::<Body, _>(
        "/stats",
        "An overview of events and sessions, in Agent Analytics' form",
        &[SITE, agent_analytics::SHARED, agent_analytics::STATS],
        async |reader: Reader| agent_analytics::stats(&reader).await.map(Json),
    );
    api.get::<Body, _>("/projects", "The site, in Agent Analytics' form", &[SITE], async |reader: Reader| {
        Json(agent_analytics::projects(&reader))
    });
}

/// `GET /events` is a page, but with `project` it is Agent Analytics' list.
pub async fn divert_event_list(State(app): Shared, mut request: Request, next: Next) -> Response {
    let is_theirs = Params::parse(request.uri().query().unwrap_or_default()).text("project").is_some();
    if request.uri().path() != "/events" || request.method() != Method::GET || !is_theirs {
        return next.run(request).await;
    }
    request.extensions_mut().insert(Allowed([SITE, agent_analytics::SHARED, agent_analytics::EVENTS].concat().into()));
    Handler::<_, Arc<App>>::call(event_list, request, app).await
}

async fn event_list(reader: Reader) -> Result<Json<Body>> {
    agent_analytics::events(&reader).await.map(Json)
}
