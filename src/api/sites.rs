//! Managing sites, and erasing.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use uuid::Uuid;

use super::caller::{Admin, Anyone, Eraser, Typed, typed};
use crate::access::{Permission, Settings, Site};
use crate::edge::Shared;
use crate::edge::auth::site_for;
use crate::error::{Error, Result};
use crate::ingest::{Forgotten, Reach};
use crate::model::{SiteId, Timestamp};
use crate::store::{self, StoreError};

#[derive(Serialize, ToSchema)]
#[schema(as = Site)]
pub struct SiteView {
    site_id: String,
    #[serde(flatten)]
    settings: Settings,
    #[schema(value_type = String)]
    created_at: Timestamp,
    /// Only when the site is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    read_key: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SiteList {
    sites: Vec<SiteView>,
}

#[derive(Deserialize, ToSchema)]
pub struct NewSite {
    /// To keep an id that apps already have. Otherwise one is made.
    #[schema(value_type = Option<String>)]
    site_id: Option<SiteId>,
    #[serde(flatten)]
    #[schema(value_type = Settings)]
    settings: Map<String, Value>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Forget {
    /// The admin key must name one.
    site_id: Option<String>,
    /// The user's id or any alias.
    #[serde(alias = "distinct_id")]
    #[schema(value_type = String)]
    user_id: Value,
}

#[derive(Serialize)]
pub struct ForgetReply {
    /// Also where nothing matched: the id is then not stored either.
    forgotten: bool,
    /// Millimetric's word for it.
    ok: bool,
    site_id: String,
    #[serde(flatten)]
    found: Forgotten,
}

pub(super) fn view(site: &Site) -> SiteView {
    SiteView {
        site_id: site.id.to_string(),
        settings: site.settings.clone(),
        created_at: site.created_at,
        read_key: None,
    }
}

pub async fn list(State(app): Shared, _: Admin) -> Json<SiteList> {
    Json(SiteList { sites: app.directory.sites().iter().map(|site| view(site)).collect() })
}

pub async fn create(State(app): Shared, _: Admin, Typed(new): Typed<NewSite>) -> Result<(StatusCode, Json<SiteView>)> {
    let id = new.site_id.unwrap_or_else(|| SiteId::from_uuid(Uuid::new_v4()));
    let (site, read_key) = app.directory.create_site(id, changed(&Settings::default(), new.settings)?).await?;
    Ok((StatusCode::CREATED, Json(SiteView { read_key: Some(read_key), ..view(&site) })))
}

pub async fn one(State(app): Shared, Anyone(principal): Anyone, Path(site_id): Path<String>) -> Result<Json<SiteView>> {
    principal.may(&[Permission::AppsRead])?;
    Ok(Json(view(&*site_for(&app, &principal, Some(&site_id)).await?)))
}

/// A null puts a setting back to its default.
fn changed(settings: &Settings, changes: Map<String, Value>) -> Result<Settings> {
    let mut merged: Map<String, Value> = typed(json!(settings))?;
    merged.extend(changes);
    merged.retain(|_, value| !value.is_null());
    typed(merged.into())
}

pub async fn update(
    State(app): Shared,
    _: Admin,
    Path(site_id): Path<String>,
    Typed(changes): Typed<Map<String, Value>>,
) -> Result<Json<SiteView>> {
    Ok(Json(view(&*app.directory.update_site(&site_id, |settings| changed(settings, changes)).await?)))
}

/// Goes on if the caller hangs up.
async fn to_the_end<T: Send + 'static>(erasing: impl Future<Output = store::Result<T>> + Send + 'static) -> Result<T> {
    match tokio::spawn(erasing).await.map_err(|failure| StoreError::Failed(failure.to_string()))? {
        // Whoever may erase may know what is wrong.
        Err(error @ StoreError::Setup(_)) => Err(Error::ErasureUnfinished(error.to_string())),
        outcome => Ok(outcome?),
    }
}

fn check_finished(reach: Reach) -> Result<()> {
    Err(Error::ErasureUnfinished(match reach {
        Reach::Everywhere => return Ok(()),
        Reach::Lacking(absences) => {
            format!("{}. It is recorded, and completes by itself once all nodes are up to date", absences.join("; "))
        }
        Reach::Tables => "it is in no table, but files in the data folder go only once the spool is drained".into(),
    }))
}

pub async fn delete(State(app): Shared, _: Admin, Path(site_id): Path<String>) -> Result<Json<Value>> {
    let site = app.directory.existing_site(&site_id)?.id.clone();
    app.ingest.intend_to_erase_site(site.clone()).await?;
    app.directory.delete_site(&site_id).await?;
    check_finished(to_the_end(async move { app.ingest.erase_site(site).await }).await?)?;
    Ok(Json(json!({"deleted": true})))
}

pub async fn forget(
    State(app): Shared,
    Eraser(principal): Eraser,
    Typed(forget): Typed<Forget>,
) -> Result<Json<ForgetReply>> {
    if principal.site().is_none() && forget.site_id.is_none() {
        return Err(Error::invalid("with the admin key, name a site with `site_id`"));
    }
    let site = site_for(&app, &principal, forget.site_id.as_deref()).await?.id.clone();
    let site_id = site.to_string();
    let user_id = match forget.user_id {
        Value::String(id) if !id.is_empty() => id,
        Value::Number(id) => id.to_string(),
        _ => return Err(Error::invalid("`user_id` must be a user's id")),
    };
    let (found, reach) = to_the_end(async move { app.ingest.forget(site, &user_id).await }).await?;
    check_finished(reach)?;
    Ok(Json(ForgetReply { forgotten: true, ok: true, site_id, found }))
}
