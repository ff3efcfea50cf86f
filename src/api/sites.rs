//! Managing sites, and erasing.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use uuid::Uuid;

use super::caller::{Anyone, Caller, Eraser, Manager, Typed, typed};
use crate::access::{Permission, Principal, Settings, Site, SiteChange};
use crate::edge::auth::site_for;
use crate::edge::{Shared, erasing};
use crate::erasure::Subject;
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp};
use crate::store::Counts;

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Site)]
pub struct SiteView {
    pub site_id: String,
    pub team_id: String,
    #[serde(flatten)]
    pub settings: Settings,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    /// Only when the site is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_key: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SiteList {
    pub sites: Vec<SiteView>,
}

#[derive(Deserialize, ToSchema)]
pub struct NewSite {
    /// To keep an id that apps already have. Otherwise one is made.
    #[schema(value_type = Option<String>)]
    site_id: Option<SiteId>,
    #[serde(flatten)]
    edit: SiteEdit,
}

#[derive(Deserialize, ToSchema)]
pub struct SiteEdit {
    /// A new site goes by default to the caller's only team, and with the admin key to the first.
    team_id: Option<String>,
    #[serde(flatten)]
    #[schema(value_type = Settings)]
    settings: Map<String, Value>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Forget {
    /// A site's key need not name it.
    site_id: Option<String>,
    /// A user's id or any alias.
    #[serde(alias = "distinct_id", default)]
    #[schema(value_type = Option<String>)]
    user_id: Value,
    /// Or a group's key, with its id.
    group_key: Option<String>,
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    group_id: Value,
    /// Or a conversation's id.
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    conversation_id: Value,
}

#[derive(Serialize)]
pub struct ForgetReply {
    /// Also where nothing matched: the id is then not stored either.
    forgotten: bool,
    /// Millimetric's word for it.
    ok: bool,
    site_id: String,
    #[serde(flatten)]
    found: Counts,
}

pub(super) fn view(site: &Site) -> SiteView {
    SiteView {
        site_id: site.id.to_string(),
        team_id: site.team_id.clone(),
        settings: site.settings.clone(),
        created_at: site.created_at,
        read_key: None,
    }
}

pub async fn list(State(app): Shared, Caller { who, .. }: Caller) -> Result<Json<SiteList>> {
    if let Principal::TeamKey(_) = who { who.may(&[Permission::AppsRead]) } else { who.must_be_no_key() }?;
    Ok(Json(SiteList { sites: app.directory.sites_seen_by(&who).iter().map(|site| view(site)).collect() }))
}

pub async fn create(
    State(app): Shared,
    Manager(by): Manager,
    Typed(new): Typed<NewSite>,
) -> Result<(StatusCode, Json<SiteView>)> {
    let id = new.site_id.unwrap_or_else(|| SiteId::from_uuid(Uuid::new_v4()));
    let (site, read_key) = app.directory.create_site(&by, id, changed(&Settings::default(), new.edit)?).await?;
    Ok((StatusCode::CREATED, Json(SiteView { read_key: Some(read_key), ..view(&site) })))
}

pub async fn one(State(app): Shared, Anyone(who): Anyone, Path(site_id): Path<String>) -> Result<Json<SiteView>> {
    who.may(&[Permission::AppsRead])?;
    Ok(Json(view(&*site_for(&app, &who, Some(&site_id), &[Permission::AppsRead]).await?)))
}

/// A null puts a setting back to its default.
fn changed(settings: &Settings, edit: SiteEdit) -> Result<SiteChange> {
    let mut merged: Map<String, Value> = typed(json!(settings))?;
    merged.extend(edit.settings);
    merged.retain(|_, value| !value.is_null());
    Ok(SiteChange { settings: typed(merged.into())?, team_id: edit.team_id })
}

pub async fn update(
    State(app): Shared,
    Manager(by): Manager,
    Path(site_id): Path<String>,
    Typed(edit): Typed<SiteEdit>,
) -> Result<Json<SiteView>> {
    // The job comes first, so that no crash leaves stored calls under the old rules.
    let sets_rules = ["failure_patterns", "ignore_failure_rules"].iter().any(|key| edit.settings.contains_key(*key));
    let _claims = if sets_rules {
        app.ingest.check_results_later(app.directory.managed_site(&by, &site_id)?.id.clone()).await?
    } else {
        Vec::new()
    };
    Ok(Json(view(&*app.directory.update_site(&by, &site_id, |settings| changed(settings, edit)).await?)))
}

pub async fn delete(State(app): Shared, Manager(by): Manager, Path(site_id): Path<String>) -> Result<Json<Value>> {
    erasing::delete_site(app, &by, &site_id).await?;
    Ok(Json(json!({"deleted": true})))
}

pub async fn forget(State(app): Shared, Eraser(by): Eraser, Typed(forget): Typed<Forget>) -> Result<Json<ForgetReply>> {
    let by = app.directory.renew(&by)?;
    if by.site().is_none() && forget.site_id.is_none() {
        return Err(Error::invalid("name a site with `site_id`; only a site's own key need not"));
    }
    let site = site_for(&app, &by, forget.site_id.as_deref(), &[Permission::UsersErase]).await?;
    let found = erasing::forget(app, &by, &site, &forget.subject()?).await?;
    Ok(Json(ForgetReply { forgotten: true, ok: true, site_id: site.id.to_string(), found }))
}

impl Forget {
    fn subject(self) -> Result<Subject> {
        let id = |name, value| match value {
            Value::Null => Ok(None),
            Value::String(id) if !id.is_empty() => Ok(Some(id)),
            Value::Number(id) => Ok(Some(id.to_string())),
            _ => Err(Error::invalid(format!("`{name}` must be an id"))),
        };
        let group = (self.group_key.filter(|key| !key.is_empty()), id("group_id", self.group_id)?);
        match (id("user_id", self.user_id)?, group, id("conversation_id", self.conversation_id)?) {
            (Some(id), (None, None), None) => Ok(Subject::User(id)),
            (None, (Some(key), Some(id)), None) => Ok(Subject::Group { key, id }),
            (None, (None, None), Some(id)) => Ok(Subject::Conversation(id)),
            _ => Err(Error::invalid("name one of `user_id`, `conversation_id`, or `group_key` with `group_id`")),
        }
    }
}
