//! For those who read ClickHouse directly, and so cannot hurry the drain by reading.

use axum::Json;
use axum::extract::State;
use futures_util::future::try_join_all;
use serde_json::{Value, json};

use super::caller::Admin;
use crate::edge::Shared;
use crate::error::Result;

pub async fn post(State(app): Shared, _: Admin) -> Result<Json<Value>> {
    try_join_all(app.directory.sites().iter().map(|site| app.ingest.flush(&site.id))).await?;
    Ok(Json(json!({"flushed": true})))
}
