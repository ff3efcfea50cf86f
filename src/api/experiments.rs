//! Arial's routes for experiments.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;

use super::caller::{Experimenter, StatsReader, Typed};
use crate::access::experiments::named;
use crate::edge::auth::Admitted;
use crate::edge::{App, Shared};
use crate::error::Result;
use crate::model::Timestamp;
use crate::model::experiment::{Conclusion, Decision, Plan};
use crate::read::Reader;
use crate::read::experiments::{self, ExperimentList, ExperimentView, Readout};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Verdict {
    decision: Decision,
    note: Option<String>,
}

/// Another collector may have just made or concluded one. In an outage, our copy serves.
async fn fresh(app: &App, reader: Reader) -> Reader {
    let _ = app.directory.catch_up().await;
    Reader { experiments: app.directory.experiments(&reader.site), ..reader }
}

pub async fn create(
    State(app): Shared,
    Experimenter(Admitted { who, reader }): Experimenter,
    Typed(plan): Typed<Plan>,
) -> Result<(StatusCode, Json<ExperimentView>)> {
    let experiment = app.directory.create_experiment(&who, &reader.site, plan).await?;
    Ok((StatusCode::CREATED, Json((&experiment).into())))
}

pub async fn list(State(app): Shared, StatsReader(reader): StatsReader) -> Json<ExperimentList> {
    Json(experiments::list(&fresh(&app, reader).await))
}

pub async fn one(
    State(app): Shared,
    StatsReader(reader): StatsReader,
    Path(key): Path<String>,
) -> Result<Json<ExperimentView>> {
    experiments::one(&fresh(&app, reader).await, &key).await.map(Json)
}

pub async fn readout(
    State(app): Shared,
    StatsReader(reader): StatsReader,
    Path(key): Path<String>,
) -> Result<Json<Readout>> {
    experiments::readout(&fresh(&app, reader).await, &key).await.map(Json)
}

pub async fn conclude(
    State(app): Shared,
    Experimenter(Admitted { who, reader }): Experimenter,
    Path(key): Path<String>,
    Typed(Verdict { decision, note }): Typed<Verdict>,
) -> Result<Json<ExperimentView>> {
    let reader = fresh(&app, reader).await;
    let arms = experiments::arms(&reader, &named(&reader.experiments, &key)?.plan).await?;
    let conclusion = Conclusion { decision, note, concluded_at: Timestamp::now(), arms };
    Ok(Json((&app.directory.conclude_experiment(&who, &reader.site, &key, conclusion).await?).into()))
}
