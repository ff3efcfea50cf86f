//! A person's own name, teams, invitations and sign-ins.

use std::collections::HashMap;

use axum::extract::{Form, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::browser::{Fields, field};
use super::failure::Page;
use super::forms::{self, Filled};
use super::layout::link_to_team;
use super::session::home_of_team;
use super::visitor::Visitor;
use super::{layout, widgets};
use crate::access::{AccountChange, Ending, Person, Principal};
use crate::edge::{App, Shared, reply};
use crate::error::{Error, Result};

const HERE: &str = "/account";

pub(super) async fn page(State(app): Shared, visitor: Visitor) -> Page {
    // A sign-in or invitation may just have come through another collector. In an outage, our copy serves.
    let _ = app.directory.catch_up().await;
    Ok(render(&app, &visitor)?)
}

fn render(app: &App, visitor: &Visitor) -> Result<Markup> {
    let person = visitor.who.must_be_person()?;
    let rename = |filled: &Filled<'_>| {
        html! {
            input name="name" value=(filled.value("name").unwrap_or(&person.account.name)) aria-label="Your name"
                aria-invalid=[filled.marks("name")] required;
            button { "Save" }
        }
    };
    let content = html! {
        .heading { h1 { "Your account" } }
        @if person.sign_in.voucher.is_some() {
            p.notice {
                "You came by a link from a team's admin. It holds for that team alone, while they are in it, "
                "and up to their role."
            }
        }
        .split.even {
            (teams(app, visitor, person))
            section.card.padded {
                h2 { "Email" } p { (person.account.email) }
                @if person.sign_in.voucher.is_none() {
                    h2 { "Name" } (forms::entry(visitor, HERE, "rename", forms::NAME, &rename))
                }
            }
        }
        (sign_ins(app, visitor, person))
    };
    Ok(layout::page_without_site(visitor, None, HERE, "Your account", &content))
}

pub(super) async fn act(
    State(app): Shared,
    mut visitor: Visitor,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Response> {
    visitor.check_form(&app, &headers, &fields)?;
    let by = visitor.who.clone();
    Ok(match visitor.act(&app, &fields, change(&app, &by, &fields)).await? {
        Ok(next) => next.into_response(),
        Err(error) => reply::with_body(&error, render(&app, &visitor)?),
    })
}

async fn change(app: &App, by: &Principal, fields: &HashMap<String, String>) -> Result<Redirect> {
    let (person, id) = (by.must_be_person()?, field(fields, "id"));
    match field(fields, "action") {
        "rename" => {
            let change = AccountChange { name: Some(field(fields, "name").to_owned()), preferences: None };
            app.directory.update_account(by, change).await?;
        }
        "join" => {
            let invitation = app.directory.invitations_for(person).into_iter().find(|one| one.id == id);
            let invitation = invitation.ok_or(Error::Gone("that invitation no longer stands"))?;
            app.directory.accept(by, &invitation).await?;
            return Ok(Redirect::to(&home_of_team(app, &invitation.team_id)));
        }
        "end" => _ = app.directory.end_sign_ins(by, Ending::One(id)).await?,
        "end_others" => _ = app.directory.end_sign_ins(by, Ending::Others).await?,
        _ => return Err(Error::invalid("there is no such action")),
    }
    Ok(Redirect::to(HERE))
}

fn teams(app: &App, visitor: &Visitor, person: &Person) -> Markup {
    let (invitations, roster) = (app.directory.invitations_for(person), app.directory.roster());
    html! {
        section.card #teams {
            table {
                thead { tr { th { "Teams" } th.narrow { "Role" } td.narrow {} } }
                tbody {
                    @for (team, role) in &visitor.teams {
                        tr {
                            td.clip { a href=(link_to_team("/team", team)) { (team.name) } }
                            td colspan="2" { (role.as_str()) }
                        }
                    }
                    @for invitation in &invitations {
                        @let join = html! { button.primary name="id" value=(invitation.id) { "Join" } };
                        tr {
                            td.clip {
                                bdi { (roster.team(&invitation.team_id).map_or("", |team| &team.name)) }
                                @if let Some(inviter) = roster.inviter(invitation) {
                                    span.second.muted.clip { "from " (inviter.email) }
                                }
                            }
                            td { (invitation.role.as_str()) }
                            td { (forms::action(visitor, HERE, "join", &join)) }
                        }
                    }
                }
            }
            @if visitor.teams.is_empty() && invitations.is_empty() {
                (widgets::empty("You are in no team. A team's admin can invite you."))
            }
        }
    }
}

fn sign_ins(app: &App, visitor: &Visitor, person: &Person) -> Markup {
    let all = app.directory.sign_ins_of(person);
    html! {
        section.card #sign-ins {
            table {
                thead { tr { th { "Signed in with" } th.number { "Since" } td.narrow {} } }
                tbody {
                    @for sign_in in all.iter().rev() {
                        @let end = html! { button.plain.danger name="id" value=(sign_in.id) { "End" } };
                        tr {
                            td.clip {
                                (sign_in.client)
                                @if sign_in.id == person.sign_in.id { " " span.pill.generic { "this one" } }
                            }
                            td.number.muted { (widgets::time_in(&visitor.zone, sign_in.created_at)) }
                            td.number { (forms::action(visitor, HERE, "end", &end)) }
                        }
                    }
                }
            }
            @if all.len() > 1 {
                .footer { (forms::action(visitor, HERE, "end_others", &html! { button { "End all others" } })) }
            }
        }
    }
}
