//! Teams, their members and their audit log, in OwlMetry's shapes.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::caller::{Caller, Colleague, InTeam, Typed};
use super::invitations::{self, InvitationView};
use crate::access::{AppKeys, Directory, Principal, Removed, Role, Team};
use crate::edge::{Shared, erasing};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::read::audit::{self, AuditLog};
use crate::read::params::{Param, Params, flag};

pub const REMOVAL: &[Param] = &[flag("revoke_agent_keys", "Only true: a member's agent keys always go with them")];
pub const APP_KEYS: &[Param] = &[flag("revoke_app_keys", "Also revoke the server and erasing keys that they made")];

#[derive(Serialize, Deserialize)]
pub struct KeptKey {
    pub id: String,
    pub name: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TeamName {
    pub id: String,
    pub name: String,
    pub slug: String,
}

impl From<&Team> for TeamName {
    fn from(team: &Team) -> Self {
        Self { id: team.id.clone(), name: team.name.clone(), slug: team.slug.clone() }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = TeamMembership)]
pub struct Membership {
    #[serde(flatten)]
    pub team: TeamName,
    pub role: Role,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TeamList {
    pub teams: Vec<Membership>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TeamDetail {
    #[serde(flatten)]
    pub team: Team,
    pub members: Vec<MemberView>,
    pub pending_invitations: Vec<InvitationView>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Member)]
pub struct MemberView {
    pub user_id: String,
    pub email: String,
    pub name: String,
    pub role: Role,
    #[schema(value_type = String)]
    pub joined_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub struct MemberList {
    members: Vec<MemberView>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTeam {
    name: String,
    /// Lower-case letters, digits and `-`. Otherwise one is made.
    slug: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TeamChange {
    name: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RoleChange {
    role: Role,
}

pub fn of(directory: &Directory, who: &Principal) -> Vec<Membership> {
    directory.teams_of(who).iter().map(|(team, role)| Membership { team: team.into(), role: *role }).collect()
}

fn member_views(directory: &Directory, team_id: &str) -> Vec<MemberView> {
    let roster = directory.roster();
    let views = roster.members(team_id).into_iter().map(|(member, account)| MemberView {
        user_id: account.id.clone(),
        email: account.email.to_string(),
        name: account.name.clone(),
        role: member.role,
        joined_at: member.joined_at,
    });
    views.collect()
}

pub async fn list(State(app): Shared, Colleague(who): Colleague) -> Json<TeamList> {
    Json(TeamList { teams: of(&app.directory, &who) })
}

pub async fn create(
    State(app): Shared,
    Colleague(by): Colleague,
    Typed(new): Typed<NewTeam>,
) -> Result<(StatusCode, Json<Team>)> {
    Ok((StatusCode::CREATED, Json(app.directory.create_team(&by, new.name, new.slug).await?)))
}

pub async fn one(State(app): Shared, InTeam { team, .. }: InTeam) -> Json<TeamDetail> {
    let (members, pending_invitations) =
        (member_views(&app.directory, &team.id), invitations::pending(&app.directory, &team.id));
    Json(TeamDetail { team, members, pending_invitations })
}

pub async fn rename(
    State(app): Shared,
    InTeam { who, team }: InTeam,
    Typed(to): Typed<TeamChange>,
) -> Result<Json<Team>> {
    app.directory.rename_team(&who, &team.id, to.name).await.map(Json)
}

pub async fn delete(State(app): Shared, InTeam { who, team }: InTeam) -> Result<Json<Value>> {
    erasing::delete_team(app, &who, &team.id).await?;
    Ok(Json(json!({"deleted": true})))
}

pub async fn members(State(app): Shared, InTeam { team, .. }: InTeam) -> Json<MemberList> {
    Json(MemberList { members: member_views(&app.directory, &team.id) })
}

pub async fn set_role(
    State(app): Shared,
    InTeam { who, .. }: InTeam,
    Path((team_id, account_id)): Path<(String, String)>,
    Typed(RoleChange { role }): Typed<RoleChange>,
) -> Result<Json<Value>> {
    app.directory.set_role(&who, &team_id, &account_id, role).await?;
    Ok(Json(json!({"user_id": account_id, "role": role})))
}

pub async fn remove_member(
    State(app): Shared,
    Caller { who, params }: Caller,
    Path((team_id, account_id)): Path<(String, String)>,
) -> Result<Json<Value>> {
    if params.flag("revoke_agent_keys")? == Some(false) {
        return Err(Error::invalid("a member's agent keys always go with them; make new ones first"));
    }
    let keys = app_keys(&params)?;
    let Removed { agent_keys, app_keys } = app.directory.remove_member(&who, &team_id, &account_id, keys).await?;
    let (revoked, kept) = if keys == AppKeys::Revoke { (app_keys.len(), Vec::new()) } else { (0, app_keys) };
    let kept = Vec::from_iter(kept.iter().map(|key| KeptKey { id: key.id.clone(), name: key.name.clone() }));
    Ok(Json(json!({"removed": true, "revoked_agent_keys": agent_keys, "revoked_app_keys": revoked, "kept_keys": kept})))
}

pub(super) fn app_keys(params: &Params) -> Result<AppKeys> {
    Ok(AppKeys::revoked_if(params.flag("revoke_app_keys")? == Some(true)))
}

pub async fn audit_log(
    State(app): Shared,
    Caller { who, params }: Caller,
    Path(team_id): Path<String>,
) -> Result<Json<AuditLog>> {
    audit::log(&app.store, &app.directory, &who, &team_id, &params).await.map(Json)
}
