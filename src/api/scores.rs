//! Deleting a score. `receive` takes new ones.

use axum::Json;
use axum::extract::{Path, State};
use serde_json::{Value, json};

use crate::edge::auth::Admitted;
use crate::edge::{Shared, scoring};
use crate::error::Result;
use crate::read::params::Parameters;
use crate::read::scores::FindScore;

pub async fn delete(State(app): Shared, caller: Admitted, Path(score_id): Path<String>) -> Result<Json<Value>> {
    let which = FindScore::from_params(&caller.params.with("score_id", score_id))?;
    scoring::delete(&app, &caller.who, &caller.reader, which).await?;
    Ok(Json(json!({"deleted": true})))
}
