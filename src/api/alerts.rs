//! Alerts. One that is named by its id needs no `site_id`.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::caller::{Caller, Manager, Typed};
use crate::access::{Permission, Principal, SiteAlert};
use crate::alerts::{self, AlertChange, AlertDetail, AlertList};
use crate::edge::auth::Admitted;
use crate::edge::{App, Origin, Shared};
use crate::error::Result;
use crate::read::Reader;

async fn detail(app: &App, of: &SiteAlert, who: &Principal) -> Result<Json<AlertDetail>> {
    alerts::detail(&app.store.site(of.site.id.clone(), of.site.kept_since()), of, who).await.map(Json)
}

pub async fn list(State(app): Shared, _: Caller, Admitted { who, reader, .. }: Admitted) -> Result<Json<AlertList>> {
    alerts::list(&reader.store, &app.directory.alerts_of(&reader.site), &who).await.map(Json)
}

pub async fn one(State(app): Shared, Caller { who, .. }: Caller, Path(id): Path<String>) -> Result<Json<AlertDetail>> {
    who.may(&[Permission::EventsRead])?;
    detail(&app, &app.directory.alert_for(&who, &id, &[Permission::EventsRead])?, &who).await
}

pub async fn create(
    State(app): Shared,
    Manager(by): Manager,
    reader: Reader,
    origin: Origin,
    Typed(new): Typed<AlertChange>,
) -> Result<(StatusCode, Json<AlertDetail>)> {
    let made = alerts::define(&app.alerts, &by, &reader, origin.to_string(), None, new).await?;
    Ok((StatusCode::CREATED, detail(&app, &made, &by).await?))
}

pub async fn update(
    State(app): Shared,
    Manager(by): Manager,
    origin: Origin,
    Path(id): Path<String>,
    Typed(change): Typed<AlertChange>,
) -> Result<Json<AlertDetail>> {
    let SiteAlert { site, alert } = app.directory.managed_alert(&by, &id)?;
    let reader = app.reader(site).await;
    detail(&app, &alerts::define(&app.alerts, &by, &reader, origin.to_string(), Some(&alert), change).await?, &by).await
}

pub async fn delete(State(app): Shared, Manager(by): Manager, Path(id): Path<String>) -> Result<Json<Value>> {
    app.directory.delete_alert(&by, &id).await?;
    Ok(Json(json!({"deleted": true})))
}

pub async fn test(State(app): Shared, Manager(by): Manager, Path(id): Path<String>) -> Result<Json<Value>> {
    app.alerts.test(&by, &id).await.map(|()| Json(json!({"sent": true})))
}
