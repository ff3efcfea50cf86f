//! Invitations and sign-in links, in OwlMetry's shapes.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::caller::{Colleague, InTeam, Typed};
use crate::access::{Directory, Invitation, Role, Roster};
use crate::edge::inviting::{self, Sent};
use crate::edge::{Origin, Shared};
use crate::error::Result;
use crate::model::{Email, Timestamp};

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Invitation)]
pub struct InvitationView {
    pub id: String,
    pub team_id: String,
    pub email: String,
    pub role: Role,
    pub invited_by: Inviter,
    #[schema(value_type = String)]
    pub expires_at: Timestamp,
    #[schema(value_type = Option<String>)]
    pub accepted_at: Option<Timestamp>,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    /// Only when it is made and there is no mail server. It signs in once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
}

/// The admin key has only a name.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Inviter {
    pub user_id: Option<String>,
    pub name: String,
    pub email: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct InvitationList {
    invitations: Vec<InvitationView>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewInvitation {
    #[schema(value_type = String)]
    email: Email,
    /// `member` by default.
    role: Option<Role>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LinkToken {
    pub token: String,
}

#[derive(Serialize, Deserialize)]
pub struct MemberLink {
    pub url: Option<String>,
    expires_at: Timestamp,
}

fn inviter(roster: &Roster, invitation: &Invitation) -> Inviter {
    let account = roster.inviter(invitation);
    Inviter {
        user_id: account.map(|account| account.id.clone()),
        name: account.map_or("The operator".into(), |account| account.name.clone()),
        email: account.map(|account| account.email.to_string()),
    }
}

fn view(roster: &Roster, invitation: &Invitation) -> InvitationView {
    let Invitation { id, team_id, email, role, created_at, expires_at, accepted_at, .. } = invitation.clone();
    let (email, invited_by) = (email.to_string(), inviter(roster, invitation));
    InvitationView { id, team_id, email, role, invited_by, expires_at, accepted_at, created_at, url: None }
}

pub fn pending(directory: &Directory, team_id: &str) -> Vec<InvitationView> {
    let roster = directory.roster();
    roster.pending().filter(|one| one.team_id == team_id).map(|one| view(&roster, one)).collect()
}

pub async fn list(State(app): Shared, InTeam { team, .. }: InTeam) -> Json<InvitationList> {
    Json(InvitationList { invitations: pending(&app.directory, &team.id) })
}

pub async fn create(
    State(app): Shared,
    InTeam { who, team }: InTeam,
    origin: Origin,
    Typed(NewInvitation { email, role }): Typed<NewInvitation>,
) -> Result<(StatusCode, Json<InvitationView>)> {
    let Sent { invitation, link } =
        inviting::invite(&app, &who, &origin, &team.id, email, role.unwrap_or(Role::Member)).await?;
    Ok((StatusCode::CREATED, Json(InvitationView { url: link, ..view(&app.directory.roster(), &invitation) })))
}

pub async fn revoke(
    State(app): Shared,
    InTeam { who, .. }: InTeam,
    Path((team_id, id)): Path<(String, String)>,
) -> Result<Json<Value>> {
    app.directory.revoke_invitation(&who, &team_id, &id).await?;
    Ok(Json(json!({"deleted": true})))
}

pub async fn sign_in_link(
    State(app): Shared,
    InTeam { who, .. }: InTeam,
    origin: Origin,
    Path((team_id, account_id)): Path<(String, String)>,
) -> Result<(StatusCode, Json<MemberLink>)> {
    let Sent { invitation, link } = inviting::sign_in_link(&app, &who, &origin, &team_id, &account_id).await?;
    Ok((StatusCode::CREATED, Json(MemberLink { url: link, expires_at: invitation.expires_at })))
}

pub async fn describe(State(app): Shared, Path(token): Path<String>) -> Result<Json<Value>> {
    let (invitation, roster) = (app.directory.invitation(&token).await?, app.directory.roster());
    let team = roster.team(&invitation.team_id)?;
    Ok(Json(json!({
        "team_name": team.name,
        "team_slug": team.slug,
        "role": invitation.role,
        "email": invitation.email,
        "invited_by_name": inviter(&roster, &invitation).name,
        "expires_at": invitation.expires_at,
    })))
}

pub async fn accept(
    State(app): Shared,
    Colleague(by): Colleague,
    Typed(body): Typed<LinkToken>,
) -> Result<Json<Value>> {
    by.must_be_person()?;
    let invitation = app.directory.invitation(&body.token).await?;
    let (role, roster) = (app.directory.accept(&by, &invitation).await?, app.directory.roster());
    Ok(Json(json!({"team_id": invitation.team_id, "team_name": roster.team(&invitation.team_id)?.name, "role": role})))
}
