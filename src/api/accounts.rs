//! Signing in and out, and one's own account, in OwlMetry's shapes.

use axum::Json;
use axum::extract::{Path, RawQuery, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::caller::{Colleague, FromStranger, Manager, Typed};
use super::invitations::LinkToken;
use super::teams::{self, Membership, TeamName};
use crate::access::codes::Outcome;
use crate::access::{Account, AccountChange, Arrival, Directory, Ending, Person, Principal, SignIn, Team};
use crate::edge::cookies::{TOKEN, set_cookie};
use crate::edge::{App, Shared, auth, signing_in};
use crate::error::{Error, Result};
use crate::model::{Email, Timestamp};
use crate::read::params::Params;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CodeRequest {
    #[schema(value_type = String)]
    email: Email,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Guess {
    #[schema(value_type = String)]
    email: Email,
    code: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AgentLogin {
    #[schema(value_type = String)]
    email: Email,
    code: String,
    /// Needed by somebody who is in several teams.
    team_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Me {
    user: Account,
    teams: Vec<Membership>,
}

#[derive(Serialize, ToSchema)]
pub struct SignedIn {
    token: String,
    #[serde(flatten)]
    me: Me,
    is_new_user: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AgentKey {
    pub api_key: String,
    pub team: TeamName,
}

#[derive(Serialize, ToSchema)]
pub struct SignInList {
    sign_ins: Vec<SignInView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = SignIn)]
struct SignInView {
    id: String,
    client: String,
    /// Whether it is the one that asks.
    current: bool,
    #[schema(value_type = String)]
    created_at: Timestamp,
    #[schema(value_type = String)]
    expires_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct DeletedAccount {
    deleted: bool,
    /// Those that it was in.
    pub teams: Vec<TeamName>,
}

fn me_of(directory: &Directory, who: &Principal) -> Result<Me> {
    let Person { account, sign_in, .. } = who.must_be_person()?;
    let mut user = Account::clone(account);
    // It may be the team's admin who followed the link.
    if sign_in.voucher.is_some() {
        user = Account {
            name: user.name,
            created_at: sign_in.created_at,
            updated_at: sign_in.created_at,
            ..Account::new(user.email)
        };
    }
    Ok(Me { user, teams: teams::of(directory, who) })
}

fn signed_in(app: &App, headers: &HeaderMap, Arrival { principal, token, is_new }: Arrival) -> Result<Response> {
    let (status, cookie) =
        (if is_new { StatusCode::CREATED } else { StatusCode::OK }, set_cookie(app, headers, TOKEN, &token));
    let body = SignedIn { token, me: me_of(&app.directory, &principal)?, is_new_user: is_new };
    Ok((status, cookie, Json(body)).into_response())
}

pub async fn send_code(State(app): Shared, Typed(request): FromStranger<CodeRequest>) -> Result<Json<Value>> {
    signing_in::send_code(&app, request.email).await?;
    Ok(Json(json!({"message": "Verification code sent"})))
}

pub async fn verify_code(
    State(app): Shared,
    headers: HeaderMap,
    Typed(guess): FromStranger<Guess>,
) -> Result<Response> {
    signed_in(&app, &headers, signing_in::by_code(&app, &headers, &guess.email, &guess.code).await?)
}

pub async fn verify_link(
    State(app): Shared,
    headers: HeaderMap,
    Typed(link): FromStranger<LinkToken>,
) -> Result<Response> {
    signed_in(&app, &headers, signing_in::by_link(&app, &headers, &link.token).await?)
}

/// The code outlasts a refusal that another `team_id` would mend.
pub async fn agent_login(
    State(app): Shared,
    Typed(AgentLogin { email, code, team_id }): FromStranger<AgentLogin>,
) -> Result<(StatusCode, Json<AgentKey>)> {
    app.directory.catch_up().await?;
    let choose = || chosen_team(&app.directory, &email, team_id.as_deref());
    let chosen = choose();
    let will_get_team = team_id.is_none() && app.directory.would_found_team(&email);
    let outcome = if chosen.is_ok() || will_get_team { Outcome::Spend } else { Outcome::Keep };
    app.codes.redeem(&email, &code, outcome).await?;
    if let Outcome::Keep = outcome {
        chosen?;
    }
    let (account, _) = app.directory.admit(&email).await?;
    let team = choose()?;
    let api_key = app.directory.create_own_key(&account, &team.id).await?;
    Ok((StatusCode::CREATED, Json(AgentKey { api_key, team: (&team).into() })))
}

fn chosen_team(directory: &Directory, email: &Email, named: Option<&str>) -> Result<Team> {
    let roster = directory.roster();
    let mut teams = roster.teams_of(&Account::id_of(email));
    teams.retain(|(team, _)| named.is_none_or(|named| named == team.id));
    match (&teams[..], named) {
        ([(only, _)], _) => Ok(Team::clone(only)),
        ([], Some(_)) => Err(Error::Forbidden("you are not in that team".into())),
        ([], None) => Err(Error::Forbidden("you are in no team; accept your invitation in the browser first".into())),
        _ => {
            let teams = Vec::from_iter(teams.into_iter().map(|(team, role)| Membership { team: team.into(), role }));
            Err(Error::invalid_with("Multiple teams found. Specify team_id.", json!({"teams": teams})))
        }
    }
}

/// Ends the sign-in whose token came with it, if any.
pub async fn log_out(State(app): Shared, headers: HeaderMap) -> Result<Response> {
    match auth::caller(&app, &headers).await {
        Ok(who @ Principal::Person(_)) => _ = app.directory.end_sign_ins(&who, Ending::Current).await?,
        Ok(_) | Err(Error::Unauthenticated(_)) => {}
        Err(error) => return Err(error),
    }
    Ok((set_cookie(&app, &headers, TOKEN, ""), Json(json!({"success": true}))).into_response())
}

pub async fn me(State(app): Shared, Colleague(who): Colleague) -> Result<Json<Me>> {
    me_of(&app.directory, &who).map(Json)
}

pub async fn update(
    State(app): Shared,
    Colleague(by): Colleague,
    Typed(change): Typed<AccountChange>,
) -> Result<Json<Me>> {
    me_of(&app.directory, &app.directory.update_account(&by, change).await?).map(Json)
}

pub async fn sign_ins(State(app): Shared, Colleague(who): Colleague) -> Result<Json<SignInList>> {
    let person = who.must_be_person()?;
    let view = |sign_in: &SignIn| {
        let SignIn { id, client, created_at, expires_at, .. } = sign_in.clone();
        SignInView { current: id == person.sign_in.id, id, client, created_at, expires_at }
    };
    Ok(Json(SignInList { sign_ins: app.directory.sign_ins_of(person).iter().map(|one| view(one)).collect() }))
}

pub async fn end_sign_in(State(app): Shared, Colleague(by): Colleague, Path(id): Path<String>) -> Result<Json<Value>> {
    match app.directory.end_sign_ins(&by, Ending::One(&id)).await? {
        0 => Err(Error::NotFound("you have no such sign-in".into())),
        ended => Ok(Json(json!({"ended": ended}))),
    }
}

pub async fn end_all_sign_ins(State(app): Shared, Colleague(by): Colleague) -> Result<Json<Value>> {
    Ok(Json(json!({"ended": app.directory.end_sign_ins(&by, Ending::All).await?})))
}

pub async fn delete(
    State(app): Shared,
    Manager(by): Manager,
    Path(email): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Json<DeletedAccount>> {
    let email = Email::try_from(email).map_err(|error| Error::invalid(error.to_string()))?;
    let keys = super::teams::app_keys(&Params::parse(&query.unwrap_or_default()))?;
    let teams = app.directory.remove_everywhere(&by, &email, keys).await?;
    Ok(Json(DeletedAccount { deleted: true, teams: teams.iter().map(TeamName::from).collect() }))
}
