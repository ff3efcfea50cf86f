//! Other vendors' read routes.

use axum::extract::{Request, State};
use axum::http::Method;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::asking::Reads::Data;
use super::asking::answer;
use super::openapi::Api;
use crate::edge::Shared;
use crate::edge::auth::Allowed;
use crate::read::AnyQuestion;
use crate::read::params::{Parameters, Params, SITE};
use crate::read::vendors::{agent_analytics, arial, millimetric, whyops};

pub fn add(api: &mut Api) {
    api.ask::<millimetric::Sources>(Data, "/v1/sources");
    api.ask::<millimetric::Stats>(Data, "/v1/stats");
    api.ask::<millimetric::Events>(Data, "/v1/query");
    api.ask::<arial::Tail>(Data, "/v1/events");
    api.ask::<agent_analytics::Stats>(Data, "/stats");
    api.ask::<agent_analytics::Projects>(Data, "/projects");
    api.ask::<whyops::Events>(Data, "/api/events");
    api.ask::<whyops::OneEvent>(Data, "/api/events/{id}");
}

/// `GET /events` is a page, but with `project` it is Agent Analytics' list.
pub async fn divert_event_list(State(app): Shared, mut request: Request, next: Next) -> Response {
    let is_theirs = Params::parse(request.uri().query().unwrap_or_default()).text("project").is_some();
    if request.uri().path() != "/events" || request.method() != Method::GET || !is_theirs {
        return next.run(request).await;
    }
    request.extensions_mut().insert(Allowed([SITE, &agent_analytics::Events::all()].concat().into()));
    answer(&app, Data, AnyQuestion::of::<agent_analytics::Events>(), request).await.into_response()
}
