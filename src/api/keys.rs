//! Managing keys. The shapes are OwlMetry's, with a site for its app.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::caller::{Admin, Anyone, Caller, Colleague, Manager, Typed};
use super::teams::{self, Membership, TeamName};
use crate::access::{Directory, Key, KeyType, Permission, Principal, Role, Scope, Site};
use crate::edge::Shared;
use crate::error::{Error, Result};
use crate::model::{Timestamp, random_secret};
use crate::read::params::{Parameters, SiteChoice};

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Key)]
pub struct KeyView {
    pub id: String,
    pub key_prefix: String,
    pub key_type: KeyType,
    /// Null for a key that reads all of its team's sites.
    pub site_id: Option<String>,
    /// The site's id again, and its name.
    pub app_id: Option<String>,
    pub app_name: Option<String>,
    pub team_id: Option<String>,
    pub name: String,
    pub permissions: Vec<Permission>,
    /// Null if the admin key made it.
    pub created_by: Option<String>,
    pub created_by_email: Option<String>,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    #[schema(value_type = String)]
    pub updated_at: Timestamp,
    #[schema(value_type = Option<String>)]
    pub last_used_at: Option<Timestamp>,
    #[schema(value_type = Option<String>)]
    pub expires_at: Option<Timestamp>,
    pub require_signature: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct KeyList {
    pub api_keys: Vec<KeyView>,
}

#[derive(Serialize, ToSchema)]
pub struct OneKey {
    api_key: KeyView,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct CreatedKey {
    pub key: String,
    /// Only for a key that requires a signature.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signing_secret: Option<String>,
    pub api_key: KeyView,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewKey {
    name: String,
    key_type: KeyType,
    #[serde(alias = "app_id")]
    site_id: Option<String>,
    /// Counts only without a site. An agent key then reads all of the team's sites.
    team_id: Option<String>,
    permissions: Option<Vec<Permission>>,
    /// May be a fraction. Without it the key never expires.
    expires_in_days: Option<f64>,
    /// Whether each request must have the HMAC-SHA256 of its body in `X-Reflect-Signature`.
    require_signature: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyChange {
    name: Option<String>,
    permissions: Option<Vec<Permission>>,
}

#[derive(Serialize, ToSchema)]
pub struct AgentKeyList {
    keys: Vec<KeyView>,
}

/// What a credential is.
#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Whoami {
    Admin,
    /// A site id is public, so it is told nothing about its site.
    SiteId {
        site_id: String,
        permissions: Vec<Permission>,
    },
    User {
        email: String,
        teams: Vec<Membership>,
    },
    ApiKey {
        key_type: KeyType,
        site_id: Option<String>,
        site: Option<Value>,
        team: Option<TeamName>,
        permissions: Vec<Permission>,
        expires_at: Option<Timestamp>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct AdminLink {
    pub path: String,
    pub public_url: Option<String>,
}

fn view(directory: &Directory, key: &Key, last_uses: &HashMap<String, Timestamp>) -> KeyView {
    let Key { id, key_prefix, key_type, name, permissions, created_at, updated_at, expires_at, .. } = key.clone();
    let (site, roster) = (directory.site_of_key(key), directory.roster());
    let created_by = key.sponsors.first().cloned();
    let site_id = site.as_ref().map(|site| site.id.to_string());
    KeyView {
        require_signature: key.signing_secret.is_some(),
        last_used_at: last_uses.get(&id).copied(),
        id,
        key_prefix,
        key_type,
        app_id: site_id.clone(),
        app_name: site.map(|site| site.settings.name.clone()),
        site_id,
        team_id: directory.team_of_key(key),
        name,
        permissions,
        created_by_email: created_by.as_ref().and_then(|id| Some(roster.account(id)?.email.to_string())),
        created_by,
        created_at,
        updated_at,
        expires_at,
    }
}

async fn views(directory: &Directory, keys: impl IntoIterator<Item = Arc<Key>>) -> Vec<KeyView> {
    let last_uses = directory.last_uses().await;
    keys.into_iter().map(|key| view(directory, &key, &last_uses)).collect()
}

async fn just(directory: &Directory, key: &Key) -> Json<OneKey> {
    Json(OneKey { api_key: view(directory, key, &directory.last_uses().await) })
}

pub async fn whoami(State(app): Shared, Anyone(who): Anyone) -> Json<Whoami> {
    Json(match &who {
        Principal::Admin => Whoami::Admin,
        Principal::SiteId(site) => {
            Whoami::SiteId { site_id: site.id.to_string(), permissions: vec![Permission::EventsWrite] }
        }
        Principal::Person(person) => {
            Whoami::User { email: person.account.email.to_string(), teams: teams::of(&app.directory, &who) }
        }
        Principal::Key(key, _) | Principal::TeamKey(key) => Whoami::ApiKey {
            key_type: key.key_type,
            site_id: who.site().map(|site| site.id.to_string()),
            site: who.site().map(|site| json!({"id": site.id, "name": site.settings.name})),
            team: who.team_id().and_then(|id| app.directory.roster().team(id).ok().map(TeamName::from)),
            permissions: key.permissions.clone(),
            expires_at: key.expires_at,
        },
    })
}

pub async fn list(State(app): Shared, Caller { who, params }: Caller) -> Result<Json<KeyList>> {
    who.must_be_no_key()?;
    let choice = SiteChoice::from_params(&params)?;
    let named = choice.named();
    let is_listed = |key: &Arc<Key>| {
        let Some(team_id) = app.directory.team_of_key(key) else { return false };
        let is_of_site = |named: &str| matches!(&key.scope, Scope::Site(id) if id.as_str() == named);
        who.role_in(&team_id).is_some() && named.is_none_or(|named| named == team_id || is_of_site(named))
    };
    Ok(Json(KeyList { api_keys: views(&app.directory, app.directory.keys().into_iter().filter(is_listed)).await }))
}

pub async fn of_member(
    State(app): Shared,
    Colleague(who): Colleague,
    Path((team_id, account_id)): Path<(String, String)>,
) -> Result<Json<AgentKeyList>> {
    who.must_have(if who.account_id() == Some(&account_id) { Role::Member } else { Role::Admin }, &team_id)?;
    app.directory.roster().member(&team_id, &account_id)?;
    Ok(Json(AgentKeyList { keys: views(&app.directory, app.directory.agent_keys_of(&team_id, &account_id)).await }))
}

/// `team_id` may also be a site's id, as it is in a read.
fn scope(directory: &Directory, new: &NewKey) -> Result<Scope> {
    let site = |id: &str| Ok(Scope::Site(directory.site(id).ok_or_else(Site::not_found)?.id.clone()));
    match (&new.site_id, &new.team_id) {
        (Some(id), _) => site(id),
        (None, Some(id)) if directory.roster().team(id).is_ok() => Ok(Scope::Team(id.clone())),
        (None, Some(id)) => site(id),
        (None, None) => {
            Err(Error::invalid("name the key's site with `site_id` or `app_id`, or its team with `team_id`"))
        }
    }
}

pub async fn create(
    State(app): Shared,
    Manager(by): Manager,
    Typed(new): Typed<NewKey>,
) -> Result<(StatusCode, Json<CreatedKey>)> {
    if new.expires_in_days.is_some_and(|days| days <= 0.0 || days > 36_500.0) {
        return Err(Error::invalid("`expires_in_days` must be above 0 and at most 36500"));
    }
    let (mut key, secret) = Key::generate(scope(&app.directory, &new)?, new.key_type, new.name);
    key.permissions = new.permissions.unwrap_or(key.permissions);
    key.expires_at = new.expires_in_days.map(|days| key.created_at.plus_millis(days * 86_400_000.0));
    key.signing_secret = new.require_signature.unwrap_or(false).then(random_secret);
    let key = app.directory.create_key(&by, key).await?;
    let api_key = view(&app.directory, &key, &HashMap::new());
    Ok((StatusCode::CREATED, Json(CreatedKey { key: secret, signing_secret: key.signing_secret.clone(), api_key })))
}

pub async fn one(State(app): Shared, Colleague(who): Colleague, Path(id): Path<String>) -> Result<Json<OneKey>> {
    Ok(just(&app.directory, &*app.directory.key_for(&who, &id, Role::Member)?).await)
}

pub async fn update(
    State(app): Shared,
    Manager(by): Manager,
    Path(id): Path<String>,
    Typed(change): Typed<KeyChange>,
) -> Result<Json<OneKey>> {
    let edit = |key: &mut Key| {
        key.name = change.name.unwrap_or(key.name.clone());
        key.permissions = change.permissions.unwrap_or(key.permissions.clone());
    };
    Ok(just(&app.directory, &*app.directory.update_key(&by, &id, edit).await?).await)
}

pub async fn revoke(State(app): Shared, Manager(by): Manager, Path(id): Path<String>) -> Result<Json<Value>> {
    app.directory.revoke_key(&by, &id).await?;
    Ok(Json(json!({"deleted": true})))
}

pub async fn sign_in_link(State(app): Shared, _: Admin) -> (StatusCode, Json<AdminLink>) {
    let public_url = app.exposure.public_url.as_ref().map(ToString::to_string);
    (StatusCode::CREATED, Json(AdminLink { path: app.sessions.one_time_path(), public_url }))
}
