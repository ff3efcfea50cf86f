//! A site's alerts with their state, and one alert with its history.

mod form;

use axum::extract::{Form, Path, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use self::form::{Draft, USUAL, Usual};
use super::browser::{Fields, field};
use super::failure::Page;
use super::forms;
use super::problem;
use super::viewer::{Viewer, path};
use super::{layout, widgets};
use crate::access::{Permission, SiteAlert};
use crate::alerts::{self, AlertChange, AlertDetail, AlertView, EventView};
use crate::edge::{App, Shared, reply};
use crate::error::{Error, Result};
use crate::model::alert::{EventKind, Sending};
use crate::read::params::Params;

const HERE: &str = "/alerts";

pub(super) async fn list(State(app): Shared, viewer: Viewer) -> Page {
    let usual = USUAL.iter().find(|usual| viewer.params.text("like") == Some(usual.name));
    Ok(render_list(&app, &viewer, &usual.map(Usual::draft).unwrap_or_default(), None).await?)
}

async fn save(app: &App, viewer: &Viewer, before: Option<&SiteAlert>, change: AlertChange) -> Result<Response> {
    let (visitor, before) = (&viewer.visitor, before.map(|before| &*before.alert));
    let saved = alerts::define(&app.alerts, &visitor.who, &viewer.reader, visitor.origin.to_string(), before, change);
    Ok(Redirect::to(&viewer.link_to_item(HERE, &saved.await?.alert.id)).into_response())
}

/// A refusal shows the form again as it was filled.
pub(super) async fn create(
    State(app): Shared,
    viewer: Viewer,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    app.directory.managed_site(&viewer.visitor.who, viewer.reader.site.id.as_str())?;
    Ok(match async { save(&app, &viewer, None, form::read(&fields)?).await }.await {
        Ok(saved) => saved,
        Err(error) => reply::with_body(&error, render_list(&app, &viewer, &fields, Some(&error)).await?),
    })
}

async fn render_list(app: &App, viewer: &Viewer, draft: &Draft, refusal: Option<&Error>) -> Result<Markup> {
    // Another collector may have just changed one. In an outage, our copy serves.
    let _ = app.directory.catch_up().await;
    let all = app.directory.alerts_of(&viewer.reader.site);
    let all = alerts::list(&viewer.reader.store, &all, &viewer.visitor.who).await?.alerts;
    let content = html! {
        .heading { h1 { "Alerts" } }
        .card #live data-live=[draft.is_empty().then_some("true")] {
            table {
                thead { tr { th { "Alert" } th.narrow { "State" } th.number.optional { "Checked" } } }
                tbody { @for alert in &all { (row(viewer, alert)) } }
            }
            @if all.is_empty() { (widgets::empty("None yet. An alert tells you when a query crosses a threshold.")) }
        }
        @if viewer.is_admin() {
            h2.section #new { "New alert" }
            p.chips {
                @for usual in &USUAL {
                    @let filled = viewer.link(HERE, &Params::default().with("like", usual.name));
                    a.chip href={ (filled) "#new" } { (usual.name) }
                }
            }
            section.card.padded { (form::render(app, viewer, HERE, (draft, refusal), "Make alert")) }
        }
    };
    Ok(layout::page(viewer, HERE, "Alerts", &content))
}

fn state(alert: &AlertView) -> Markup {
    let (class, word) = match alert.state {
        alerts::State::New => ("generic", "new"),
        alerts::State::Ok => ("ok", "ok"),
        alerts::State::Firing => ("bad", "firing"),
        alerts::State::Failing => ("warn", "failing"),
        alerts::State::Paused => ("generic", "paused"),
    };
    html! { span.pill.(class) { (word) } }
}

fn row(viewer: &Viewer, alert: &AlertView) -> Markup {
    html! {
        tr {
            td.main {
                a.row href=(viewer.link_to_item(HERE, &alert.id)) {
                    span.first { strong.clip { (alert.name) } code.clip { (alert.query) ", " (alert.threshold) } }
                    @if let Some(trouble) = alert.problem.as_ref().or(alert.delivery_error.as_ref()) {
                        span.clip.second.alarming { (trouble) }
                    } @else if let [first, rest @ ..] = &alert.firing[..] {
                        span.clip.second.muted {
                            (first.summary) @if !rest.is_empty() { ", and " (rest.len()) " more" }
                        }
                    }
                }
            }
            td { (state(alert)) }
            td.number.muted.optional { (alert.checked_at.map_or_else(widgets::absent, |at| widgets::time(viewer, at))) }
        }
    }
}

async fn named(app: &App, viewer: &Viewer, id: &str) -> Result<SiteAlert> {
    let _ = app.directory.catch_up().await;
    let found = app.directory.alert_for(&viewer.visitor.who, id, &[Permission::EventsRead])?;
    if found.site.id == viewer.reader.site.id {
        Ok(found)
    } else {
        Err(Error::NotFound("that alert is another site's".into()))
    }
}

pub(super) async fn one(State(app): Shared, viewer: Viewer, Path(id): Path<String>) -> Page {
    Ok(render_one(&app, &viewer, &named(&app, &viewer, &id).await?, None, &html! {}).await?)
}

pub(super) async fn act(
    State(app): Shared,
    viewer: Viewer,
    Path(id): Path<String>,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    let by = &viewer.visitor.who;
    app.directory.managed_site(by, viewer.reader.site.id.as_str())?;
    let (of, action) = (named(&app, &viewer, &id).await?, field(&fields, "action"));
    let acting = async {
        match action {
            "save" => save(&app, &viewer, Some(&of), form::read(&fields)?).await,
            "pause" | "resume" => {
                save(&app, &viewer, Some(&of), AlertChange { paused: Some(action == "pause"), ..Default::default() })
                    .await
            }
            "test" => {
                app.alerts.test(by, &id).await?;
                let notice = html! { p.notice role="status" { "A test was sent." } };
                Ok(render_one(&app, &viewer, &of, None, &notice).await?.into_response())
            }
            "delete" => {
                app.directory.delete_alert(by, &id).await.map(|()| Redirect::to(&viewer.link_to(HERE)).into_response())
            }
            _ => Err(Error::invalid("there is no such action")),
        }
    };
    Ok(match acting.await {
        Ok(response) => response,
        Err(error) => {
            let refused = (action == "save").then_some((&fields, Some(&error)));
            let notice = if refused.is_some() {
                html! {}
            } else {
                problem::notice(&error)
            };
            reply::with_body(&error, render_one(&app, &viewer, &of, refused, &notice).await?)
        }
    })
}

async fn render_one(
    app: &App,
    viewer: &Viewer,
    of: &SiteAlert,
    refused: Option<(&Draft, Option<&Error>)>,
    notice: &Markup,
) -> Result<Markup> {
    let AlertDetail { alert, history } = alerts::detail(&viewer.reader.store, of, &viewer.visitor.who).await?;
    let here = path(HERE, &alert.id);
    let action = |name, button: Markup| forms::action(&viewer.visitor, &viewer.link_to(&here), name, &button);
    let (toggle, toggling) = if alert.paused { ("resume", "Resume") } else { ("pause", "Pause") };
    let content = html! {
        .heading {
            h1 { span.clip { (alert.name) } }
            @if viewer.is_admin() {
                .actions {
                    (action("test", html! { button { "Send a test" } }))
                    (action(toggle, html! { button { (toggling) } }))
                    (action("delete", html! { button.danger data-confirm="Delete this alert?" { "Delete" } }))
                }
            }
        }
        (notice)
        #live data-live="true" {
            p.facts {
                (state(&alert))
                a href=(viewer.link("/analyze", &Params::default().with("q", &alert.query))) { code { (alert.query) } }
                span { "fires " (alert.threshold) }
                @if let Some(at) = alert.checked_at {
                    span { "Checked " (widgets::time(viewer, at)) @if let Some(value) = alert.value { ": " (value) } }
                }
            }
            @for trouble in alert.problem.iter().chain(&alert.delivery_error) { p.notice.bad { (trouble) } }
            .card.spaced {
                table {
                    thead { tr { th { "History" } th.medium.optional { "Sent" } th.number { "When" } } }
                    tbody { @for event in &history { (event_row(viewer, event)) } }
                }
                @if history.is_empty() { (widgets::empty("It has not fired.")) }
            }
        }
        @if let Some(secret) = &alert.signing_secret {
            section.card.padded {
                (form::render(app, viewer, &here, refused.unwrap_or((&form::of_alert(&alert), None)), "Save"))
                @if alert.webhook_url.is_some() {
                    details.other-way { summary { "The secret that signs its webhooks" } (widgets::snippet(secret)) }
                }
            }
        }
    };
    Ok(layout::page(viewer, HERE, &alert.name, &content))
}

fn event_row(viewer: &Viewer, event: &EventView) -> Markup {
    let (class, word) = match event.status {
        EventKind::Firing => ("bad", "fired"),
        EventKind::Recovered => ("ok", "recovered"),
        EventKind::Failing => ("warn", "could not be evaluated"),
        EventKind::Working | EventKind::Checked | EventKind::Test => ("generic", "working"),
    };
    let ways = [("webhook", event.webhook), ("email", event.email)].map(|(way, state)| match state {
        Sending::None => None,
        Sending::Pending => Some(format!("{way} waits")),
        Sending::Sent => Some(way.to_owned()),
        Sending::Failed => Some(format!("{way} failed")),
    });
    html! {
        tr {
            td.deed {
                span.pill.(class) { (word) } " "
                @if let Some(path) = &event.path {
                    a href=(path) dir="auto" { (event.summary) }
                } @else {
                    (event.summary)
                }
                @if let Some(error) = &event.delivery_error { span.second.alarming { (error) } }
            }
            td.muted.optional { (Vec::from_iter(ways.into_iter().flatten()).join(", ")) }
            td.number.muted { (widgets::time(viewer, event.time)) }
        }
    }
}
