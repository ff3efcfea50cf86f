//! Arial's routes for experiments.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;

use super::asking::with_fresh_experiments;
use super::caller::{Experimenter, Typed};
use crate::access::experiments::named;
use crate::edge::Shared;
use crate::edge::auth::Admitted;
use crate::error::Result;
use crate::model::Timestamp;
use crate::model::experiment::{Conclusion, Decision, Plan};
use crate::read::experiments::{self, ExperimentView};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Verdict {
    decision: Decision,
    note: Option<String>,
}

pub async fn create(
    State(app): Shared,
    Experimenter(Admitted { who, reader, .. }): Experimenter,
    Typed(plan): Typed<Plan>,
) -> Result<(StatusCode, Json<ExperimentView>)> {
    // It refuses a test that cannot be read.
    experiments::target(&reader, &plan.target_metric).await?;
    let experiment = app.directory.create_experiment(&who, &reader.site, plan).await?;
    Ok((StatusCode::CREATED, Json((&experiment).into())))
}

pub async fn conclude(
    State(app): Shared,
    Experimenter(Admitted { who, reader, .. }): Experimenter,
    Path(key): Path<String>,
    Typed(Verdict { decision, note }): Typed<Verdict>,
) -> Result<Json<ExperimentView>> {
    let reader = with_fresh_experiments(&app, reader).await;
    let arms = experiments::arms(&reader, &named(&reader.definitions, &key)?.plan).await?;
    let conclusion = Conclusion { decision, note, concluded_at: Timestamp::now(), arms };
    Ok(Json((&app.directory.conclude_experiment(&who, &reader.site, &key, conclusion).await?).into()))
}
