//! The running experiments, for the libraries that assign variants in a browser. Whoever may write may ask.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use serde_json::{Value as Body, json};
use sha2::{Digest, Sha256};

use super::route::with_preflight;
use crate::access::Site;
use crate::edge::routing::get;
use crate::edge::{App, Shared, auth};
use crate::error::Result;
use crate::read::params::Params;

const WEIGHT: u8 = 50;

pub fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/v1/flags", with_preflight(get(of_arial)))
        .route("/experiments/config", get(of_agent_analytics))
}

/// Each one's key, and its variants with their names under `name`.
fn running(app: &App, site: &Site, name: &str) -> Vec<Body> {
    let definitions = app.directory.definitions(site);
    let newest_first = definitions.experiments.iter().rev();
    let plans = newest_first.filter(|experiment| experiment.conclusion.is_none()).map(|experiment| &experiment.plan);
    let flags = plans.map(|plan| {
        let variants = plan.variants.each_ref().map(|variant| json!({name: variant, "weight": WEIGHT}));
        json!({"key": plan.key, "assignmentUnit": "account_or_anonymous", "variants": variants})
    });
    flags.collect()
}

async fn of_arial(State(app): Shared, headers: HeaderMap) -> Result<Response> {
    let site = auth::principal(&app, &headers).await?.may_write()?.site;
    let experiments = Body::from(running(&app, &site, "variantId"));
    let etag = format!("sha256:{}", hex::encode(Sha256::digest(experiments.to_string())));
    let known = headers.get(header::IF_NONE_MATCH).and_then(|known| known.to_str().ok()).unwrap_or_default();
    let caching = [(header::ETAG, format!("\"{etag}\"")), (header::CACHE_CONTROL, "private, no-cache".to_owned())];
    Ok(if known.contains(&etag) {
        (StatusCode::NOT_MODIFIED, caching).into_response()
    } else {
        (caching, Json(json!({"workspaceId": site.id, "etag": etag, "experiments": experiments}))).into_response()
    })
}

async fn of_agent_analytics(State(app): Shared, RawQuery(query): RawQuery, headers: HeaderMap) -> Result<Json<Body>> {
    let principal = match Params::parse(&query.unwrap_or_default()).text("token") {
        Some(token) => app.directory.authenticate(token).await,
        None => auth::principal(&app, &headers).await,
    };
    Ok(Json(json!({"experiments": running(&app, &principal?.may_write()?.site, "key")})))
}
