//! Signing in and out.

use axum::extract::{Form, RawQuery, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::browser::{self, Fields, SESSION, email_field, field, local_path};
use super::failure::{Failure, Page};
use super::layout;
use super::problem;
use super::visitor::Visitor;
use crate::access::codes::CODE_MINUTES;
use crate::access::{Ending, Permission, Principal};
use crate::edge::cookies::{check_origin, set_cookie};
use crate::edge::inviting::ACCEPT_PATH;
use crate::edge::sessions::ADMIN;
use crate::edge::{App, Shared, reply, signing_in};
use crate::error::{Error, Result};
use crate::model::Email;
use crate::read::params::Params;

pub(super) fn signed_in(app: &App, headers: &HeaderMap, cookie: &str, next: &str) -> Response {
    (set_cookie(app, headers, SESSION, cookie), Redirect::to(local_path(next))).into_response()
}

fn refused(app: &App, error: &Error, next: &str) -> Response {
    reply::with_body(error, login_form(app, Some(error), next))
}

pub(super) async fn login_page(State(app): Shared, headers: HeaderMap, RawQuery(query): RawQuery) -> Response {
    let params = Params::parse(&query.unwrap_or_default());
    let next = params.text("next").unwrap_or_default();
    let Some(token) = params.text("token") else { return login_form(&app, None, next).into_response() };
    if app.sessions.redeem(token) {
        return signed_in(&app, &headers, &app.sessions.start(ADMIN), next);
    }
    if browser::session(&app, &headers).is_some_and(|session| session.who == ADMIN) {
        return Redirect::to(local_path(next)).into_response();
    }
    refused(&app, &Error::Unauthenticated("that link was used or has expired; `spanloom open` prints a new one"), next)
}

pub(super) async fn log_in(State(app): Shared, headers: HeaderMap, Form(fields): Fields) -> Response {
    let (key, next) = (field(&fields, "key"), field(&fields, "next"));
    let cookie = async {
        check_origin(&app, &headers)?;
        let principal = app.directory.authenticate(key).await?;
        principal.may(&[Permission::EventsRead])?;
        Ok(match (principal.person(), principal.key()) {
            (Some(_), _) => key.to_owned(),
            (_, Some(key)) => app.sessions.start(&key.id),
            (None, None) => app.sessions.start(ADMIN),
        })
    };
    cookie.await.map_or_else(|error| refused(&app, &error, next), |cookie| signed_in(&app, &headers, &cookie, next))
}

pub(super) async fn send_code(State(app): Shared, headers: HeaderMap, Form(fields): Fields) -> Response {
    let next = field(&fields, "next");
    let sending = async {
        check_origin(&app, &headers)?;
        let email = email_field(&fields)?;
        match signing_in::send_code(&app, email.clone()).await {
            Ok(()) => Ok(code_form(&email, None, next).into_response()),
            // A stranger may have asked, and then the latest mail has a code that works.
            Err(error @ Error::TooOften { .. }) => {
                Ok((StatusCode::TOO_MANY_REQUESTS, code_form(&email, Some(&error), next)).into_response())
            }
            Err(error) => Err(error),
        }
    };
    sending.await.unwrap_or_else(|error| refused(&app, &error, next))
}

pub(super) async fn verify_code(State(app): Shared, headers: HeaderMap, Form(fields): Fields) -> Page<Response> {
    check_origin(&app, &headers)?;
    let (email, next) = (email_field(&fields)?, field(&fields, "next"));
    let code: String = field(&fields, "code").split_whitespace().collect();
    Ok(match signing_in::by_code(&app, &headers, &email, &code).await {
        Ok(arrival) => {
            // If that fails, the invitation's own page says why.
            let joined = join_on_the_way(&app, &arrival.principal, next).await.ok().flatten();
            signed_in(&app, &headers, &arrival.token, joined.as_deref().unwrap_or(next))
        }
        Err(error) => reply::with_body(&error, code_form(&email, Some(&error), next)),
    })
}

/// Somebody who signed in from an invitation's page has said yes to it. Returns where they go instead.
async fn join_on_the_way(app: &App, who: &Principal, next: &str) -> Result<Option<String>> {
    let Some(token) = next.strip_prefix(ACCEPT_PATH).and_then(|rest| rest.strip_prefix("?token=")) else {
        return Ok(None);
    };
    let invitation = app.directory.invitation(token).await?;
    app.directory.accept(who, &invitation).await?;
    Ok(Some(home_of_team(app, &invitation.team_id)))
}

pub(super) fn home_of_team(app: &App, team_id: &str) -> String {
    match app.directory.sites_of_team(team_id).first() {
        Some(site) => format!("/?site_id={}", site.id),
        None => format!("/team?team_id={team_id}"),
    }
}

pub(super) async fn log_out(
    State(app): Shared,
    visitor: Visitor,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    visitor.check_form(&app, &headers, &fields)?;
    let ended = match (visitor.who, browser::session(&app, &headers)) {
        (who @ Principal::Person(_), _) => app.directory.end_sign_ins(&who, Ending::Current).await.map(drop),
        (_, Some(session)) => app.directory.sign_out(session.cookie, session.expires_at).await,
        (_, None) => Ok(()),
    };
    // Even in an outage this browser is signed out, and is told that something failed.
    let answer = ended.map(|()| Redirect::to("/login")).map_err(Failure);
    Ok((set_cookie(&app, &headers, SESSION, ""), answer).into_response())
}

fn alert(error: Option<&Error>) -> Markup {
    html! { @if let Some(error) = error { (problem::notice(error)) } }
}

fn login_form(app: &App, error: Option<&Error>, next: &str) -> Markup {
    let (has_mail, next) = (app.mailer.is_some(), html! { input type="hidden" name="next" value=(local_path(next)); });
    let by_key = html! {
        form.stack method="post" action="/login" {
            (next)
            label {
                "Read key or admin key"
                input type="password" name="key" autocomplete="current-password" required autofocus[!has_mail];
            }
            button.primary[!has_mail] { "Sign in" }
            p.muted { "On the collector's machine, " code { "spanloom open" } " prints a link that signs you in." }
        }
    };
    let card = html! {
        .stack {
            h1 { "Sign in" }
            (alert(error))
            @if has_mail {
                form.stack method="post" action="/login/code" {
                    (next)
                    label { "Email" input type="email" name="email" autocomplete="email" required autofocus; }
                    button.primary { "Send me a code" }
                }
                details.other-way { summary { "Use a key instead" } (by_key) }
            } @else {
                (by_key)
                @if app.directory.roster().is_in_use() { p.muted { "If you are in a team, ask its admin for a link." } }
            }
        }
    };
    layout::alone("Sign in", "/", &card)
}

fn code_form(email: &Email, error: Option<&Error>, next: &str) -> Markup {
    let passed_on = html! {
        input type="hidden" name="next" value=(local_path(next));
        input type="hidden" name="email" value=(email);
    };
    let card = html! {
        form.stack method="post" action="/login/verify" {
            h1 { "Check your mail" }
            (alert(error))
            p {
                "If " strong { (email) } " may sign in, a code is on its way. "
                "It works for " (CODE_MINUTES) " minutes."
            }
            (passed_on)
            label { "Code" input name="code" inputmode="numeric" autocomplete="one-time-code" required autofocus; }
            button.primary { "Sign in" }
        }
        form.other-way method="post" action="/login/code" { (passed_on) button.plain { "Send another code" } }
    };
    layout::alone("Sign in", "/", &card)
}
