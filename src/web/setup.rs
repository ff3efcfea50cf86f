//! What to paste, why traces may be missing, and the site's keys.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Form, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde_json::json;
use uuid::Uuid;

use super::browser::{Fields, field};
use super::failure::Page;
use super::forms::{self, Filled};
use super::viewer::Viewer;
use super::visitor::Visitor;
use super::widgets::{self, snippet};
use super::{diagnosis, layout, prices};
use crate::access::{Key, KeyType, Permission, Principal, Scope, Settings, Site, SiteChange};
use crate::edge::{App, Shared, reply};
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp};
use crate::read::diagnosis::diagnose;

const HERE: &str = "/setup";

pub(super) async fn page(State(app): Shared, viewer: Viewer) -> Page {
    render(&app, &viewer, &html! {}).await
}

/// A new secret is shown in the answer to the form, since it is kept nowhere.
pub(super) async fn act(
    State(app): Shared,
    mut viewer: Viewer,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    let (site, here) = (viewer.reader.site.clone(), viewer.link_to(HERE));
    app.directory.managed_site(&viewer.visitor.who, site.id.as_str())?;
    let by = viewer.visitor.who.clone();
    Ok(match viewer.visitor.act(&app, &fields, change(&app, &by, &site, &fields)).await? {
        Ok(Some(notice)) => render(&app, &viewer, &notice).await?.into_response(),
        Ok(None) => Redirect::to(&(here + if fields.contains_key("model") { "#prices" } else { "" })).into_response(),
        Err(error) => reply::with_body(&error, render(&app, &viewer, &html! {}).await?),
    })
}

/// Returns what there is to show.
async fn change(app: &App, by: &Principal, site: &Site, fields: &HashMap<String, String>) -> Result<Option<Markup>> {
    let (directory, name) = (&app.directory, field(fields, "name").to_owned());
    match field(fields, "action") {
        "create_site" => return create_site(app, by, &site.team_id, name).await.map(Some),
        "create_key" => {
            let key_type = if field(fields, "key_type") == "client" { KeyType::Client } else { KeyType::Agent };
            let (key, secret) = Key::generate(Scope::Site(site.id.clone()), key_type, name);
            let made = directory.create_key(by, key).await?;
            return Ok(Some(shown_once(&html! { "The key " strong { (made.name) } }, &secret)));
        }
        "put_price" => _ = directory.put_price(by, site.id.as_str(), prices::from_form(fields)?).await?,
        "remove_price" => _ = directory.remove_price(by, site.id.as_str(), field(fields, "model")).await?,
        "revoke_key" => directory.revoke_key(by, field(fields, "key_id")).await?,
        _ => return Err(Error::invalid("there is no such action")),
    }
    Ok(None)
}

/// Returns a notice with its read key.
pub(super) async fn create_site(app: &App, by: &Principal, team_id: &str, name: String) -> Result<Markup> {
    let new = SiteChange { settings: Settings { name, ..Settings::default() }, team_id: Some(team_id.to_owned()) };
    let (site, read_key) = app.directory.create_site(by, SiteId::from_uuid(Uuid::new_v4()), new).await?;
    Ok(shown_once(
        &html! { "The read key of " a href={ "/setup?site_id=" (site.id) } { (site.settings.name) } },
        &read_key,
    ))
}

fn shown_once(what: &Markup, secret: &str) -> Markup {
    html! { .notice role="status" { p { (what) ", shown this once:" } (snippet(secret)) } }
}

async fn render(app: &App, viewer: &Viewer, notice: &Markup) -> Page {
    let found = diagnose(&viewer.reader, &app.monitor, &app.ingest).await?;
    let content = html! {
        .heading { h1 { "Set-up" } }
        (notice)
        .split.even {
            section.card.padded { (snippets(viewer)) }
            section.card.padded #live data-live="true" { (diagnosis::report(viewer, &found)) }
        }
        (prices::card(app, viewer))
        @if viewer.visitor.who.must_be_no_key().is_ok() {
            @let site = &viewer.reader.site;
            @let form = viewer.is_admin().then(|| new_site_form(&viewer.visitor, &viewer.link_to(HERE)));
            .split.even {
                (keys(app, viewer).await)
                (sites(&app.directory.sites_of_team(&site.team_id), Some(&site.id), form))
            }
        }
    };
    Ok(layout::page(viewer, "/setup", "Set-up", &content))
}

fn snippets(Viewer { reader, visitor, .. }: &Viewer) -> Markup {
    let origin = &visitor.origin;
    let credential = if reader.site.settings.accept_site_id { reader.site.id.as_str() } else { "YOUR_CLIENT_KEY" };
    let variables = format!(
        "export OTEL_EXPORTER_OTLP_ENDPOINT={origin}\n\
         export OTEL_EXPORTER_OTLP_HEADERS=\"Authorization=Bearer {credential}\""
    );
    let vercel = "experimental_telemetry: {\n  isEnabled: true,\n  \
                  metadata: { userId, sessionId, agentName: 'support_chat' },\n}";
    let call = r#"{"tool": "search", "distinct_id": "user-1", "duration_ms": 120}"#;
    let curl =
        format!("curl {origin}/api/sdk/spans/append \\\n  -H 'Authorization: Bearer {credential}' \\\n  -d '{call}'");
    html! {
        h2.title { "Send traces" }
        p { "Give these to any app that uses OpenTelemetry. Each trace becomes one run." }
        (snippet(&variables))
        h2 { "Vercel AI SDK 4 to 6, on every call" }
        (snippet(vercel))
        h2 { "One tool call, by hand" }
        (snippet(&curl))
        h2 { "Page views and sources, in your pages' head" }
        (snippet(&format!(r#"<script src="{origin}/spanloom.js" data-site="{credential}"></script>"#)))
        h2 { "Or look around first" }
        (snippet("spanloom demo"))
    }
}

async fn keys(app: &App, viewer: &Viewer) -> Markup {
    let (last_uses, site) = (app.directory.last_uses().await, &viewer.reader.site);
    let mut keys = app.directory.keys_of_team(&site.team_id);
    keys.retain(|key| !matches!(&key.scope, Scope::Site(other) if *other != site.id));
    let new_key = |filled: &Filled<'_>| {
        html! {
            (filled.input("name", "Name of a new key", "text"))
            select name="key_type" aria-label="Type" {
                option value="agent" { "Reads" }
                option value="client" selected[filled.value("key_type") == Some("client")] { "Writes" }
            }
            button { "Make key" }
        }
    };
    html! {
        section.card.named #keys {
            table {
                thead {
                    tr {
                        th { "Keys of this site" }
                        th.number { "Last used" }
                        td.narrow {}
                    }
                }
                tbody {
                    @for key in &keys { (key_row(app, viewer, key, last_uses.get(&key.id).copied())) }
                }
            }
            @if viewer.is_admin() {
                .footer { (forms::entry(&viewer.visitor, &viewer.link_to(HERE), "create_key", forms::NAME, &new_key)) }
            }
        }
    }
}

fn key_row(app: &App, viewer: &Viewer, key: &Key, last_used: Option<Timestamp>) -> Markup {
    let roster = app.directory.roster();
    let revoke = html! {
        button.plain.danger name="key_id" value=(key.id) data-confirm="Revoke this key for good?" { "Revoke" }
    };
    html! {
        tr {
            td {
                (key.name)
                @if key.is_expired() { " " span.pill.bad { "expired" } }
                @if let Scope::Team(_) = key.scope { " " span.pill.generic { "all sites" } }
                span.second.muted title=(json!(key.permissions)) {
                    code { (key.key_prefix) } " "
                    (json!(key.key_type).as_str().unwrap_or_default())
                    @if key.permissions.contains(&Permission::UsersErase) { ", may erase" }
                    @if let Some(maker) = key.sponsors.first().and_then(|id| roster.account(id)) {
                        ", by " (maker.email)
                    }
                }
            }
            td.number.muted { @if let Some(at) = last_used { (widgets::time(viewer, at)) } @else { "never" } }
            td.number {
                @if viewer.is_admin() { (forms::action(&viewer.visitor, &viewer.link_to(HERE), "revoke_key", &revoke)) }
            }
        }
    }
}

pub(super) fn new_site_form(visitor: &Visitor, address: &str) -> Markup {
    forms::entry(visitor, address, "create_site", forms::NAME, &|filled| {
        html! { (filled.input("name", "Name of a new site", "text")) button { "Make site" } }
    })
}

pub(super) fn sites(sites: &[Arc<Site>], current: Option<&SiteId>, form: Option<Markup>) -> Markup {
    html! {
        section.card {
            table {
                thead { tr { th.medium { "Sites" } th { "Site id" } } }
                tbody {
                    @for site in sites {
                        tr aria-current=[(Some(&site.id) == current).then_some("true")] {
                            td.clip { a href={ "/setup?site_id=" (site.id) } { (site.settings.name) } }
                            td.clip { code { (site.id) } }
                        }
                    }
                }
            }
            @if let Some(form) = form { .footer { (form) } }
        }
    }
}
