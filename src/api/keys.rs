//! Managing keys. The shapes are OwlMetry's, with a site for its team and app.

use std::collections::HashMap;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::caller::{Admin, Anyone, Typed};
use crate::access::{Key, KeyType, Permission, Principal};
use crate::edge::Shared;
use crate::error::{Error, Result};
use crate::model::{Timestamp, random_secret};

#[derive(Serialize, ToSchema)]
#[schema(as = Key)]
pub struct KeyView {
    id: String,
    key_prefix: String,
    key_type: KeyType,
    site_id: String,
    name: String,
    permissions: Vec<Permission>,
    #[schema(value_type = String)]
    created_at: Timestamp,
    #[schema(value_type = String)]
    updated_at: Timestamp,
    #[schema(value_type = Option<String>)]
    last_used_at: Option<Timestamp>,
    #[schema(value_type = Option<String>)]
    expires_at: Option<Timestamp>,
    require_signature: bool,
}

#[derive(Serialize, ToSchema)]
pub struct KeyList {
    api_keys: Vec<KeyView>,
}

#[derive(Serialize, ToSchema)]
pub struct OneKey {
    api_key: KeyView,
}

#[derive(Serialize, ToSchema)]
pub struct CreatedKey {
    key: String,
    /// Only for a key that requires a signature.
    #[serde(skip_serializing_if = "Option::is_none")]
    signing_secret: Option<String>,
    api_key: KeyView,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewKey {
    name: String,
    key_type: KeyType,
    #[serde(alias = "team_id", alias = "app_id")]
    site_id: String,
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

fn view(key: &Key, last_uses: &HashMap<String, Timestamp>) -> KeyView {
    let Key { id, key_prefix, key_type, site_id, name, permissions, created_at, updated_at, expires_at, .. } =
        key.clone();
    KeyView {
        require_signature: key.signing_secret.is_some(),
        last_used_at: last_uses.get(&id).copied(),
        id,
        key_prefix,
        key_type,
        site_id: site_id.into(),
        name,
        permissions,
        created_at,
        updated_at,
        expires_at,
    }
}

pub async fn whoami(Anyone(principal): Anyone) -> Json<Value> {
    Json(match principal {
        Principal::Admin => json!({"type": "admin"}),
        // A site id is public, so it is told nothing about its site.
        Principal::SiteId(site) => {
            json!({"type": "site_id", "site_id": site.id, "permissions": [Permission::EventsWrite]})
        }
        Principal::Key(key, site) => json!({
            "type": "api_key",
            "key_type": key.key_type,
            "site_id": site.id,
            "site": {"id": site.id, "name": site.settings.name},
            "permissions": key.permissions, "expires_at": key.expires_at,
        }),
    })
}

pub async fn list(State(app): Shared, Admin(params): Admin) -> Json<KeyList> {
    let (site, last_uses) = (params.text("site_id").or(params.text("team_id")), app.directory.last_uses().await);
    let keys = app.directory.keys().into_iter().filter(|key| site.is_none_or(|site| site == key.site_id.as_str()));
    Json(KeyList { api_keys: keys.map(|key| view(&key, &last_uses)).collect() })
}

pub async fn create(State(app): Shared, _: Admin, Typed(new): Typed<NewKey>) -> Result<(StatusCode, Json<CreatedKey>)> {
    if new.expires_in_days.is_some_and(|days| days <= 0.0 || days > 36_500.0) {
        return Err(Error::invalid("`expires_in_days` must be above 0 and at most 36500"));
    }
    let (mut key, secret) =
        Key::generate(app.directory.existing_site(&new.site_id)?.id.clone(), new.key_type, new.name);
    key.permissions = new.permissions.unwrap_or(key.permissions);
    key.expires_at = new.expires_in_days.map(|days| key.created_at.plus_millis(days * 86_400_000.0));
    key.signing_secret = new.require_signature.unwrap_or(false).then(random_secret);
    app.directory.create_key(&key).await?;
    let api_key = view(&key, &HashMap::new());
    Ok((StatusCode::CREATED, Json(CreatedKey { key: secret, signing_secret: key.signing_secret, api_key })))
}

pub async fn one(State(app): Shared, _: Admin, Path(id): Path<String>) -> Result<Json<OneKey>> {
    Ok(Json(OneKey { api_key: view(&*app.directory.existing_key(&id)?, &app.directory.last_uses().await) }))
}

pub async fn update(
    State(app): Shared,
    _: Admin,
    Path(id): Path<String>,
    Typed(change): Typed<KeyChange>,
) -> Result<Json<OneKey>> {
    let edit = |key: &mut Key| {
        key.name = change.name.unwrap_or(key.name.clone());
        key.permissions = change.permissions.unwrap_or(key.permissions.clone());
    };
    Ok(Json(OneKey { api_key: view(&*app.directory.update_key(&id, edit).await?, &app.directory.last_uses().await) }))
}

pub async fn revoke(State(app): Shared, _: Admin, Path(id): Path<String>) -> Result<Json<Value>> {
    app.directory.revoke_key(&id).await?;
    Ok(Json(json!({"deleted": true})))
}

pub async fn sign_in_link(State(app): Shared, _: Admin) -> (StatusCode, Json<Value>) {
    let public_url = app.exposure.public_url.as_ref().map(ToString::to_string);
    (StatusCode::CREATED, Json(json!({"path": app.sessions.one_time_path(), "public_url": public_url})))
}
