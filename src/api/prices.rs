//! Changing a site's prices one at a time, and applying them to stored calls.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::caller::{Manager, Typed};
use super::sites::{SiteView, view};
use crate::access::audit::{Action, Entry, Resource};
use crate::edge::Shared;
use crate::edge::auth::Admitted;
use crate::error::Result;
use crate::ingest::{Apply, Repricing};
use crate::pipe::Range;
use crate::price::ModelPrice;
use crate::read::Reader;
use crate::read::params::{Paging, Param, Parameters, Window, next_cursor};
use crate::store::{Calls, Filter};

pub const CURSOR: &[Param] = Paging::OWN;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Repriced {
    /// All that were gone through.
    pub spans: u64,
    /// Those in which today's rules or lookups found something new.
    pub remapped: u64,
    /// Spans with usage and no cost of their sender's.
    pub checked: u64,
    pub changed: u64,
    /// Those among the changed that had a cost, and now have no known price.
    pub unpriced: u64,
    /// The spans to go through. Only in the first step.
    pub total: Option<u64>,
    /// Null once all are done.
    pub next_cursor: Option<String>,
}

pub async fn put(
    State(app): Shared,
    Manager(by): Manager,
    Path(site_id): Path<String>,
    Typed(new): Typed<ModelPrice>,
) -> Result<Json<SiteView>> {
    Ok(Json(view(&*app.directory.put_price(&by, &site_id, new).await?)))
}

pub async fn delete(
    State(app): Shared,
    Manager(by): Manager,
    Path((site_id, model)): Path<(String, String)>,
) -> Result<Json<SiteView>> {
    Ok(Json(view(&*app.directory.remove_price(&by, &site_id, &model).await?)))
}

pub async fn reprice(
    State(app): Shared,
    Manager(by): Manager,
    Admitted { reader: Reader { site, .. }, params, .. }: Admitted,
) -> Result<Json<Repriced>> {
    app.directory.managed_site(&by, site.id.as_str())?;
    let (Range { from, to }, after) = (Window::from_params(&params)?.range()?, Paging::from_params(&params)?.cursor);
    let calls = Calls { window: Filter { from, to, ..Filter::default() }, models: None };
    let store = app.store.site_for_assembly(site.id.clone());
    let total = if after.is_none() { Some(store.count_calls_to_price(&calls).await?) } else { None };
    let entry = || Entry::about_site(&site, Action::Create, Resource::Repricing);
    if let Some(spans) = total {
        app.directory.record(&by, entry().noting(json!({"from": from, "to": to, "spans": spans}))).await?;
    }
    let (Repricing { spans, remapped, checked, changed, unpriced }, next) =
        app.ingest.reprice(&site, &calls, Apply::All, after.as_ref()).await?;
    // A caller could skip the first step.
    if total.is_none() && changed + remapped > 0 {
        app.directory.record(&by, entry().noting(json!({"changed": changed, "remapped": remapped}))).await?;
    }
    Ok(Json(Repriced { spans, remapped, checked, changed, unpriced, total, next_cursor: next_cursor(next) }))
}
