//! The page that an invitation's link leads to. Opening it changes nothing, since chat apps open links to preview them.

use axum::extract::{Form, RawQuery, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use maud::html;

use super::browser::{Fields, field, url};
use super::failure::Page;
use super::session::{home_of_team, signed_in};
use super::{layout, visitor};
use crate::access::{Account, Delivery, Invitation, Principal};
use crate::edge::cookies::check_origin;
use crate::edge::inviting::ACCEPT_PATH;
use crate::edge::{App, Shared, signing_in};
use crate::error::Result;
use crate::read::params::Params;

/// Whoever is signed in under the invited address, in a way that reaches other teams.
async fn invitee(app: &App, headers: &HeaderMap, invitation: &Invitation) -> Result<Option<Principal>> {
    let is_invited = |who: &Principal| {
        who.person()
            .is_some_and(|person| person.account.email == invitation.email && person.must_be_unvouched().is_ok())
    };
    Ok(visitor::signed_in(app, headers).await?.filter(is_invited))
}

pub(super) async fn page(State(app): Shared, headers: HeaderMap, RawQuery(query): RawQuery) -> Page {
    let params = Params::parse(&query.unwrap_or_default());
    let token = params.text("token").unwrap_or_default();
    let (invitation, roster) = (app.directory.invitation(token).await?, app.directory.roster());
    let team = roster.team(&invitation.team_id)?;
    let needs_code = invitation.delivery == Delivery::Mail && invitee(&app, &headers, &invitation).await?.is_none();
    let is_member = roster.role(&team.id, &Account::id_of(&invitation.email)).is_some();
    let title = format!("{} {}", if is_member { "Sign in to" } else { "Join" }, team.name);
    let card = html! {
        form.stack method="post" action=(if needs_code { "/login/code" } else { ACCEPT_PATH }) {
            h1 { (title) }
            @if is_member {
                p { "This link works once, and signs you in as " strong { (invitation.email) } "." }
            } @else {
                p {
                    bdi { (roster.inviter(&invitation).map_or("The operator", |account| &account.name)) }
                    " invites " strong { (invitation.email) } " with the role " (invitation.role.as_str()) "."
                }
            }
            @if needs_code {
                input type="hidden" name="email" value=(invitation.email);
                input type="hidden" name="next" value=(url(ACCEPT_PATH, &Params::default().with("token", token)));
                button.primary autofocus { "Send me a code" }
            } @else {
                input type="hidden" name="token" value=(token);
                button.primary autofocus { (if is_member { "Sign in" } else { "Join" }) }
            }
        }
    };
    Ok(layout::alone(&title, "/", &card))
}

pub(super) async fn accept(State(app): Shared, headers: HeaderMap, Form(fields): Fields) -> Page<Response> {
    check_origin(&app, &headers)?;
    let token = field(&fields, "token");
    let invitation = app.directory.invitation(token).await?;
    let home = home_of_team(&app, &invitation.team_id);
    if let Some(who) = invitee(&app, &headers, &invitation).await? {
        app.directory.accept(&who, &invitation).await?;
        return Ok(Redirect::to(&home).into_response());
    }
    Ok(signed_in(&app, &headers, &signing_in::by_link(&app, &headers, token).await?.token, &home))
}
