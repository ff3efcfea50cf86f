//! Signing in and out.

use axum::extract::{Form, RawQuery, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};

use super::browser::{self, Fields, SESSION, check_origin, local_path, set_cookie};
use super::viewer::Viewer;
use super::{Failure, Page, layout};
use crate::access::{Permission, Principal};
use crate::edge::sessions::ADMIN;
use crate::edge::{App, Shared, reply};
use crate::error::Error;
use crate::read::params::Params;

fn signed_in(app: &App, headers: &HeaderMap, who: &str, next: Option<&str>) -> Response {
    (set_cookie(app, headers, SESSION, &app.sessions.start(who)), Redirect::to(local_path(next))).into_response()
}

fn refused(error: &Error, next: Option<&str>) -> Response {
    reply::with_body(error, layout::login(Some(error), local_path(next)))
}

pub(super) async fn login_page(State(app): Shared, headers: HeaderMap, RawQuery(query): RawQuery) -> Response {
    let params = Params::parse(&query.unwrap_or_default());
    let next = params.text("next");
    let Some(token) = params.text("token") else { return layout::login(None, local_path(next)).into_response() };
    if app.sessions.redeem(token) {
        return signed_in(&app, &headers, ADMIN, next);
    }
    if browser::session(&app, &headers).is_some_and(|session| session.who == ADMIN) {
        return Redirect::to(local_path(next)).into_response();
    }
    refused(&Error::Unauthenticated("that link was used or has expired; `spanloom open` prints a new one"), next)
}

pub(super) async fn log_in(State(app): Shared, headers: HeaderMap, Form(fields): Fields) -> Response {
    let next = fields.get("next").map(String::as_str);
    let who = async {
        check_origin(&app, &headers)?;
        let principal = app.directory.authenticate(fields.get("key").map_or("", |key| key.trim())).await?;
        principal.may(&[Permission::EventsRead])?;
        Ok(if let Principal::Key(key, _) = principal { key.id.clone() } else { ADMIN.to_owned() })
    };
    who.await.map_or_else(|error| refused(&error, next), |who| signed_in(&app, &headers, &who, next))
}

pub(super) async fn log_out(
    State(app): Shared,
    viewer: Viewer,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    viewer.check_form(&app, &headers, &fields)?;
    let ended = match browser::session(&app, &headers) {
        Some(session) => app.directory.sign_out(session.cookie, session.expires_at).await,
        None => Ok(()),
    };
    // Even in an outage this browser is signed out, and is told that something failed.
    let answer = ended.map(|()| Redirect::to("/login")).map_err(Failure);
    Ok((set_cookie(&app, &headers, SESSION, ""), answer).into_response())
}
