//! The query and management API. One table gives the routes, the parameters that each allows, and the OpenAPI document.

pub mod accounts;
mod alerts;
mod asking;
mod caller;
mod experiments;
mod flush;
pub mod invitations;
pub mod keys;
mod management;
mod media;
mod openapi;
pub mod prices;
pub mod query;
mod scores;
pub mod sites;
pub mod teams;
mod vendors;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::Method;
use serde_json::Value as Json;

pub use vendors::divert_event_list;

use self::asking::Reads::{Data, Experiments, Totals};
use self::openapi::Api;
use crate::edge::auth::Admitted;
use crate::edge::{App, Shared, lists};
use crate::model::experiment::Plan;
use crate::read::experiments::{ExperimentView, GetExperiment, GetReadout, ListExperiments};
use crate::read::export::ListFormat;
use crate::read::filters::Selection;
use crate::read::params::{Parameters, SITE};
use crate::read::scores::{FindScore, ListScores, SummarizeScores};
use crate::read::{
    Reader, archive, compare, conversations, diagnosis, diff, errors, events, outline, people, runs, stats, suggest,
    tools, transcript,
};

pub fn routes() -> Router<Arc<App>> {
    let mut api = Api::default();
    add_runs(&mut api);
    add_totals(&mut api);
    add_people(&mut api);
    add_experiments(&mut api);
    vendors::add(&mut api);
    management::add(&mut api);
    api.into_router()
}

fn add_runs(api: &mut Api) {
    api.get::<runs::RunList, _>(
        "/api/v1/runs",
        runs::ListRuns::ABOUT,
        &[SITE, &runs::ListRuns::all(), ListFormat::OWN],
        async |State(app): Shared, caller: Admitted| lists::runs(&app, caller).await,
    );
    api.ask::<runs::GetRun>(Data, "/api/v1/runs/{run_id}");
    api.ask::<runs::ListRunSpans>(Data, "/api/v1/runs/{run_id}/spans");
    api.ask::<transcript::GetRunTranscript>(Data, "/api/v1/runs/{run_id}/transcript");
    api.ask::<outline::GetOutline>(Data, "/api/v1/runs/{run_id}/outline");
    api.ask::<diff::DiffRuns>(Data, "/api/v1/runs/{run_id}/diff/{other_run_id}");
    api.get::<runs::SpanList, _>(
        "/api/v1/spans",
        runs::ListSpans::ABOUT,
        &[SITE, &runs::ListSpans::all(), ListFormat::OWN],
        async |State(app): Shared, caller: Admitted| lists::spans(&app, caller).await,
    );
    api.ask::<runs::GetSpan>(Data, "/api/v1/spans/{span_id}");
    api.ask::<conversations::ListConversations>(Data, "/api/v1/conversations");
    api.ask::<conversations::GetConversation>(Data, "/api/v1/conversations/{conversation_id}");
    api.ask::<transcript::GetTranscript>(Data, "/api/v1/conversations/{conversation_id}/transcript");
    api.ask::<ListScores>(Data, "/api/v1/scores");
    api.delete("/api/v1/scores/{score_id}", FindScore::ABOUT, &[SITE, &FindScore::OWN[1..]], scores::delete);
    api.ask::<suggest::Suggest>(Data, "/api/v1/suggestions");
    api.get::<Json, _>(
        "/api/v1/export",
        "The site, or what the filters match, as JSON Lines that POST /api/v1/import takes",
        &[SITE, &Selection::all()],
        async |State(app): Shared, caller: Admitted| {
            lists::hand_over(&app, &caller, archive::download(&caller.reader, &caller.params).await?).await
        },
    );
    api.get::<Json, _>(
        "/api/v1/media/{media_id}",
        "A file that was uploaded with a trace, as its bytes",
        &[SITE],
        media::file,
    );
    api.get::<Json, _>(
        "/api/public/media/{media_id}",
        "A file's description and a link to it, in Langfuse's form",
        &[SITE],
        media::describe,
    );
}

fn add_totals(api: &mut Api) {
    api.ask::<stats::GetStats>(Totals, "/api/v1/stats");
    api.ask::<runs::CountRuns>(Totals, "/api/v1/run-counts");
    api.ask::<conversations::SummarizeConversations>(Totals, "/api/v1/conversation-stats");
    api.ask::<stats::GetChange>(Totals, "/api/v1/change");
    api.ask::<compare::CompareValues>(Totals, "/api/v1/compare");
    api.ask::<SummarizeScores>(Totals, "/api/v1/scores/summary");
    api.ask::<errors::ListErrors>(Data, "/api/v1/errors");
    api.ask::<tools::ListTools>(Totals, "/api/v1/tools");
    api.ask::<tools::ListToolCalls>(Data, "/api/v1/tool-calls");
    api.ask::<tools::ListRunlessTools>(Totals, "/api/agentic/mcp/activity");
    api.get::<diagnosis::Diagnosis, _>(
        "/api/v1/diagnosis",
        "Why traces may be missing or incomplete",
        &[SITE],
        async |State(app): Shared, reader: Reader| {
            diagnosis::diagnose(&reader, &app.monitor, &app.ingest).await.map(axum::Json)
        },
    );
}

fn add_people(api: &mut Api) {
    api.ask::<people::ListUsers>(Data, "/api/v1/users");
    api.ask::<people::GetUser>(Data, "/api/v1/users/{distinct_id}");
    api.ask::<people::ListGroups>(Data, "/api/v1/groups");
    api.ask::<people::GetGroup>(Data, "/api/v1/groups/{group_key}/{group_id}");
    api.ask::<events::ListEvents>(Data, "/api/v1/events");
    api.ask::<events::GetSession>(Data, "/api/v1/sessions/{session_id}");
    api.send::<query::QueryRequest, query::QueryResult, _>(
        Method::POST,
        "/query",
        "Runs a pipe query",
        &[SITE],
        query::post,
    );
}

fn add_experiments(api: &mut Api) {
    api.ask::<ListExperiments>(Experiments, "/v1/experiments");
    api.ask::<GetExperiment>(Experiments, "/v1/experiments/{key}");
    api.ask::<GetReadout>(Experiments, "/v1/experiments/{key}/readout");
    api.ask::<GetReadout>(Experiments, "/v1/experiments/{key}/snapshot");
    api.create::<Plan, ExperimentView, _>(
        "/v1/experiments",
        "Starts an experiment (experiments:write)",
        &[SITE],
        experiments::create,
    );
    api.send::<experiments::Verdict, ExperimentView, _>(
        Method::POST,
        "/v1/experiments/{key}/conclude",
        "Ends an experiment for good, and keeps its readout (experiments:write)",
        &[SITE],
        experiments::conclude,
    );
}
