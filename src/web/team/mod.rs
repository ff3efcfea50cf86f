//! A team's members, invitations and sites, and what its forms do.

mod cards;

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Form, RawQuery, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::browser::{Fields, email_field, field};
use super::failure::Page;
use super::layout::link_to_team;
use super::visitor::Visitor;
use super::{layout, setup, widgets};
use crate::access::{AppKeys, Principal, Role, Team};
use crate::edge::inviting::{self, Sent};
use crate::edge::{App, Origin, Shared, erasing, reply};
use crate::error::{Error, Result};
use crate::read::params::Params;

/// The one that the address names, or else that of the current site.
pub(super) async fn named(app: &App, visitor: &Visitor, params: &Params) -> Result<Team> {
    visitor.who.must_be_no_key()?;
    // Another collector may have changed it. In an outage, our copy serves.
    let _ = app.directory.catch_up().await;
    let of_site = visitor.site.as_ref().map(|site| site.team_id.as_str());
    let id = params.text("team_id").or(of_site).or(visitor.teams.first().map(|(team, _)| team.id.as_str()));
    let who = app.directory.renew(&visitor.who)?;
    app.directory.team_for(&who, id.ok_or_else(|| Error::Forbidden("you are in no team".into()))?, Role::Member)
}

pub(super) async fn page(State(app): Shared, visitor: Visitor, RawQuery(query): RawQuery) -> Page {
    let team = named(&app, &visitor, &Params::parse(&query.unwrap_or_default())).await?;
    Ok(render(&app, &visitor, &team, &html! {}))
}

/// A link or key is shown in the answer to the form, since it is kept nowhere.
pub(super) async fn act(
    State(app): Shared,
    mut visitor: Visitor,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    visitor.check_form(&app, &headers, &fields)?;
    let team = named(&app, &visitor, &Params::parse(&query.unwrap_or_default())).await?;
    let (by, origin) = (visitor.who.clone(), visitor.origin.clone());
    Ok(match visitor.act(&app, &fields, change(&app, &by, &origin, &team, &fields)).await? {
        Ok(Done::Show(notice)) => render(&app, &visitor, &team, &notice).into_response(),
        Ok(Done::GoTo(next)) => Redirect::to(&next).into_response(),
        Err(error) => reply::with_body(&error, render(&app, &visitor, &team, &html! {})),
    })
}

enum Done {
    Show(Markup),
    GoTo(String),
}

async fn change(
    app: &Arc<App>,
    by: &Principal,
    origin: &Origin,
    team: &Team,
    fields: &HashMap<String, String>,
) -> Result<Done> {
    let (directory, member, name) = (&app.directory, field(fields, "user_id"), field(fields, "name").to_owned());
    let role = || {
        let chosen = Role::ALL.into_iter().find(|role| role.as_str() == field(fields, "role"));
        chosen.ok_or_else(|| Error::invalid("a role is member, admin or owner"))
    };
    let mut next = link_to_team("/team", team);
    match field(fields, "action") {
        "invite" => {
            let invited = inviting::invite(app, by, origin, &team.id, email_field(fields)?, role()?).await?;
            return Ok(Done::Show(sent(invited)));
        }
        "link" => return Ok(Done::Show(sent(inviting::sign_in_link(app, by, origin, &team.id, member).await?))),
        "create_site" => return setup::create_site(app, by, &team.id, name).await.map(Done::Show),
        "revoke_invitation" => directory.revoke_invitation(by, &team.id, field(fields, "id")).await?,
        "set_role" => directory.set_role(by, &team.id, member, role()?).await?,
        "rename" => _ = directory.rename_team(by, &team.id, name).await?,
        "create_team" => next = link_to_team("/team", &directory.create_team(by, name, None).await?),
        "remove" => {
            let keys = AppKeys::revoked_if(fields.contains_key("revoke_app_keys"));
            directory.remove_member(by, &team.id, member, keys).await?;
            if by.account_id() == Some(member) {
                next = "/account".into();
            }
        }
        "delete" if name == team.name.trim() => {
            erasing::delete_team(app.clone(), by, &team.id).await?;
            next = "/".into();
        }
        "delete" => return Err(Error::invalid("that is not the team's name, so nothing was deleted")),
        _ => return Err(Error::invalid("there is no such action")),
    }
    Ok(Done::GoTo(next))
}

fn sent(Sent { invitation, link }: Sent) -> Markup {
    html! {
        .notice role="status" {
            @if let Some(link) = link {
                p { "Give this link to " strong { (invitation.email) } " alone. It signs them in, once:" }
                (widgets::snippet(&link))
            } @else {
                p { "An invitation is on its way to " strong { (invitation.email) } "." }
            }
        }
    }
}

fn render(app: &App, visitor: &Visitor, team: &Team, notice: &Markup) -> Markup {
    let cards = cards::Cards { app, visitor, team, role: visitor.who.role_in(&team.id).unwrap_or(Role::Member) };
    let content = html! {
        .heading { h1 dir="auto" { (team.name) } }
        (notice)
        (cards.members())
        .split.even { (cards.sites()) (cards.settings()) }
    };
    layout::page_without_site(visitor, Some(team), "/team", &team.name, &content)
}
