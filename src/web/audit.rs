//! A team's audit log.

use axum::extract::{RawQuery, State};
use maud::{Markup, html};

use super::browser::url;
use super::failure::Page;
use super::visitor::Visitor;
use super::{layout, team, widgets};
use crate::edge::Shared;
use crate::format::audit::{deed, details};
use crate::read::audit::{self, AuditEntry};
use crate::read::params::Params;

const HERE: &str = "/audit";
/// Each `resource_type` that is offered, and its label.
const KINDS: [(&str, &str); 7] = [
    ("", "All"),
    ("team_member", "Members"),
    ("invitation", "Invitations"),
    ("site", "Sites"),
    ("api_key", "Keys"),
    ("erasure", "Erasures"),
    ("export", "Exports"),
];

pub(super) async fn page(State(app): Shared, visitor: Visitor, RawQuery(query): RawQuery) -> Page {
    let params = Params::parse(&query.unwrap_or_default());
    let team = team::named(&app, &visitor, &params).await?;
    let params = params.among(audit::FILTERS);
    let log = audit::log(&app.store, &app.directory, &visitor.who, &team.id, &params).await?;
    let link =
        |name: &str, value: &str| url(HERE, &params.with("cursor", "").with(name, value).with("team_id", &team.id));
    let content = html! {
        .heading {
            h1 { "Audit log" }
            .segments {
                @for (kind, label) in KINDS {
                    @let is_chosen = params.text("resource_type").unwrap_or_default() == kind;
                    a href=(link("resource_type", kind)) aria-current=[is_chosen.then_some("true")] { (label) }
                }
            }
        }
        @if params.text("actor_id").is_some() {
            .chips.spaced { a.chip href=(link("actor_id", "")) { "By one person or key ×" } }
        }
        .card {
            table {
                thead { tr { th.who { "Who and when" } th { "What" } } }
                tbody { @for entry in &log.audit_logs { (row(&visitor, entry, &link("actor_id", &entry.actor_id))) } }
            }
            @if log.audit_logs.is_empty() { (widgets::empty("Nothing is recorded.")) }
        }
        @if let Some(cursor) = &log.cursor {
            nav.pager aria-label="Pages" { a.button href=(link("cursor", cursor)) rel="next" { "Next page" } }
        }
    };
    Ok(layout::page_without_site(&visitor, Some(&team), HERE, "Audit log", &content))
}

fn row(visitor: &Visitor, entry: &AuditEntry, by_actor: &str) -> Markup {
    html! {
        tr {
            td.deed {
                a href=(by_actor) dir="auto" { (entry.actor_name) }
                span.second.muted { (widgets::time_in(&visitor.zone, entry.timestamp)) }
            }
            td.deed {
                (deed(&entry.action, &entry.resource_type)) " " strong { bdi { (entry.resource_name) } }
                span.second.muted { (details(&entry.changes, &entry.metadata)) }
            }
        }
    }
}
