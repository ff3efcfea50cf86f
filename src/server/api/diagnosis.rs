//! Why a site's traces may be missing, or its totals wrong.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::stats::{Group, group};
use crate::error::Result;
use crate::model::Timestamp;
use crate::monitor::Refusal;
use crate::server::{App, Shared};
use crate::store::{Filter, Grouping};

/// Over the last 7 days, except the refusals: those are this collector's since it started.
#[derive(Serialize, ToSchema)]
pub struct Diagnosis {
    pub agent_runs: u64,
    pub runs_without_user: u64,
    pub traces_without_ai_spans: u64,
    /// Models, or null for calls that name none, with `unpriced_calls` above zero.
    pub unpriced_models: Vec<Group>,
    pub refusals: Vec<Refusal>,
}

pub async fn diagnose(app: &App, Reader { site, store, .. }: &Reader) -> Result<Diagnosis> {
    let all = Filter { from: Some(Timestamp::now().plus(-7 * Timestamp::DAY)), ..Filter::default() };
    let agents = Filter { is_ai: Some(true), ..all.clone() };
    let userless = Filter { has_user: Some(false), ..agents.clone() };
    let (all, of_agents, userless, models) = tokio::try_join!(
        store.count_runs(&all),
        store.count_runs(&agents),
        store.count_runs(&userless),
        store.totals_by(&agents, &Grouping::Model, 10_000)
    )?;
    Ok(Diagnosis {
        agent_runs: of_agents,
        runs_without_user: userless,
        traces_without_ai_spans: all.saturating_sub(of_agents),
        unpriced_models: models.into_iter().filter(|(_, model)| model.unpriced_calls > 0).take(50).map(group).collect(),
        refusals: app.monitor.recent_refusals(&site.id),
    })
}

pub async fn get(State(app): Shared, reader: Reader) -> Result<Json<Diagnosis>> {
    diagnose(&app, &reader).await.map(Json)
}
