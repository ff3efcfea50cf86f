//! Changing a site's prices one at a time, and applying them to stored calls.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::caller::{Admin, Typed};
use super::params::{Param, text};
use super::sites::{SiteView, view};
use crate::access::Site;
use crate::error::{Error, Result};
use crate::ingest::Repricing;
use crate::model::text::quoted;
use crate::price::{self, ModelPrice};
use crate::server::{App, Shared};
use crate::store::Filter;

pub const CURSOR: &[Param] = &[text("cursor", "The next_cursor of the step before")];

#[derive(Serialize, ToSchema)]
pub struct Repriced {
    #[serde(flatten)]
    step: Repricing,
    /// The calls to go through. Only in the first step.
    total: Option<u64>,
    /// Null once all are done.
    next_cursor: Option<String>,
}

pub async fn put_price(app: &App, site_id: &str, new: ModelPrice) -> Result<Arc<Site>> {
    let changing = app.directory.update_site(site_id, |settings| {
        let mut settings = settings.clone();
        price::put(&mut settings.prices, new);
        Ok(settings)
    });
    changing.await
}

pub async fn remove_price(app: &App, site_id: &str, model: &str) -> Result<Arc<Site>> {
    let changing = app.directory.update_site(site_id, |before| {
        let mut settings = before.clone();
        settings.prices.retain(|price| !price.model.eq_ignore_ascii_case(model));
        if settings.prices.len() == before.prices.len() {
            return Err(Error::NotFound(format!("the site has no price for {}", quoted(model))));
        }
        Ok(settings)
    });
    changing.await
}

pub async fn put(
    State(app): Shared,
    _: Admin,
    Path(site_id): Path<String>,
    Typed(new): Typed<ModelPrice>,
) -> Result<Json<SiteView>> {
    Ok(Json(view(&*put_price(&app, &site_id, new).await?)))
}

pub async fn delete(
    State(app): Shared,
    _: Admin,
    Path((site_id, model)): Path<(String, String)>,
) -> Result<Json<SiteView>> {
    Ok(Json(view(&*remove_price(&app, &site_id, &model).await?)))
}

pub async fn reprice(State(app): Shared, _: Admin, Reader { site, params, .. }: Reader) -> Result<Json<Repriced>> {
    let ((from, to), after) = (params.window()?, params.after()?);
    let window = Filter { from, to, ..Filter::default() };
    let store = app.store.site_for_assembly(site.id.clone());
    let total = if after.is_none() { Some(store.count_calls_to_price(&window).await?) } else { None };
    let (step, next) = app.ingest.reprice(&site, &window, after.as_ref()).await?;
    Ok(Json(Repriced { step, total, next_cursor: params.cursor(next.as_ref()) }))
}
