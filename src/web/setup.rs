//! What to paste, why traces may be missing, and the admin's sites and keys.

use axum::extract::{Form, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use uuid::Uuid;

use super::browser::Fields;
use super::layout::{self, action};
use super::viewer::Viewer;
use super::widgets::{self, snippet};
use super::{Page, diagnosis, prices};
use crate::access::{Key, KeyType, Settings};
use crate::edge::{App, Shared};
use crate::error::Error;
use crate::model::{SiteId, Timestamp};
use crate::read::diagnosis::diagnose;

pub(super) async fn page(State(app): Shared, viewer: Viewer) -> Page {
    render(&app, &viewer, &html! {}).await
}

/// A new secret is shown in the answer to the form, since it is kept nowhere.
pub(super) async fn act(
    State(app): Shared,
    viewer: Viewer,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    viewer.check_form(&app, &headers, &fields)?;
    if !viewer.is_admin() {
        return Err(Error::Forbidden("this needs the admin key".into()).into());
    }
    let field = |name: &str| fields.get(name).map_or("", |value| value.trim()).to_owned();
    let site = &viewer.reader.site;
    let back = |place: &str| Redirect::to(&format!("{}{place}", viewer.link_to("/setup"))).into_response();
    let (what, secret) = match field("action").as_str() {
        "create_site" => {
            let settings = Settings { name: field("name"), ..Settings::default() };
            let (site, read_key) = app.directory.create_site(SiteId::from_uuid(Uuid::new_v4()), settings).await?;
            (html! { "The read key of " a href={ "/setup?site_id=" (site.id) } { (site.settings.name) } }, read_key)
        }
        "create_key" => {
            let key_type = if field("key_type") == "client" { KeyType::Client } else { KeyType::Agent };
            let (key, secret) = Key::generate(site.id.clone(), key_type, field("name"));
            app.directory.create_key(&key).await?;
            (html! { "The key " strong { (key.name) } }, secret)
        }
        "put_price" => {
            app.directory.put_price(site.id.as_str(), prices::from_form(&fields)?).await?;
            return Ok(back("#prices"));
        }
        "remove_price" => {
            app.directory.remove_price(site.id.as_str(), &field("model")).await?;
            return Ok(back("#prices"));
        }
        _ => {
            app.directory.revoke_key(&field("key_id")).await?;
            return Ok(back(""));
        }
    };
    let notice = html! { .notice role="status" { p { (what) ", shown this once:" } (snippet(&secret)) } };
    Ok(render(&app, &viewer, &notice).await?.into_response())
}

async fn render(app: &App, viewer: &Viewer, notice: &Markup) -> Page {
    let found = diagnose(&viewer.reader, &app.monitor, &app.ingest.price_list).await?;
    let content = html! {
        .heading { h1 { "Set-up" } }
        (notice)
        .split.even {
            section.card.padded { (snippets(viewer)) }
            section.card.padded #live data-live="true" { (diagnosis::report(viewer, &found)) }
        }
        (prices::card(app, viewer))
        @if viewer.is_admin() { .split.even { (keys(app, viewer).await) (sites(app, viewer)) } }
    };
    Ok(layout::page(viewer, "/setup", "Set-up", &content))
}

fn snippets(Viewer { reader, origin, .. }: &Viewer) -> Markup {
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
    let last_uses = app.directory.last_uses().await;
    let new_key = html! {
        input name="name" placeholder="Name of a new key" aria-label="Name of a new key" required;
        select name="key_type" aria-label="Type" { option value="agent" { "Reads" } option value="client" { "Writes" } }
        button { "Make key" }
    };
    html! {
        section.card #keys {
            table {
                thead {
                    tr {
                        th { "Keys of this site" }
                        th.medium.optional { "Starts with" }
                        th.number { "Last used" }
                        td.narrow {}
                    }
                }
                tbody {
                    @for key in app.directory.keys().iter().filter(|key| key.site_id == viewer.reader.site.id) {
                        (key_row(viewer, key, last_uses.get(&key.id).copied()))
                    }
                }
            }
            .footer { (action(viewer, "create_key", &new_key)) }
        }
    }
}

fn key_row(viewer: &Viewer, key: &Key, last_used: Option<Timestamp>) -> Markup {
    let revoke = html! {
        button.plain.danger name="key_id" value=(key.id) data-confirm="Revoke this key for good?" { "Revoke" }
    };
    html! {
        tr {
            td.clip { (key.name) @if key.is_expired() { " " span.pill.bad { "expired" } } }
            td.optional { code { (key.key_prefix) } }
            td.number.muted { @if let Some(at) = last_used { (widgets::time(viewer, at)) } @else { "never" } }
            td.number { (action(viewer, "revoke_key", &revoke)) }
        }
    }
}

fn sites(app: &App, viewer: &Viewer) -> Markup {
    let new_site = html! {
        input name="name" placeholder="Name of a new site" aria-label="Name of a new site" required;
        button { "Make site" }
    };
    html! {
        section.card {
            table {
                thead { tr { th.medium { "Sites" } th { "Site id" } } }
                tbody {
                    @for site in app.directory.sites() {
                        tr aria-current=[(site.id == viewer.reader.site.id).then_some("true")] {
                            td.clip { a href={ "/setup?site_id=" (site.id) } { (site.settings.name) } }
                            td.clip { code { (site.id) } }
                        }
                    }
                }
            }
            .footer { (action(viewer, "create_site", &new_site)) }
        }
    }
}
