//! The query and management API. One table gives the routes, the parameters that each allows, and the OpenAPI document.

mod accounts;
mod alerts;
mod answers;
mod caller;
mod experiments;
mod flush;
mod invitations;
mod keys;
mod management;
mod media;
mod openapi;
mod prices;
mod query;
mod sites;
mod teams;
mod vendors;
mod whyops;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::Method;
use serde_json::Value as Json;

pub use vendors::divert_event_list;

use self::openapi::Api;
use crate::edge::auth::Admitted;
use crate::edge::{App, Shared, lists};
use crate::model::experiment::Plan;
use crate::read::experiments::{ExperimentList, ExperimentView, Readout};
use crate::read::params::{FILTERS, PAGE, SITE, SORT, WINDOW};
use crate::read::{
    archive, compare, diagnosis, diff, errors, events, export, outline, people, runs, scores, stats, suggest, tools,
    views,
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
        "Runs, with input and output cut to previews",
        &[SITE, WINDOW, FILTERS, SORT, PAGE, export::FORMAT],
        async |State(app): Shared, caller: Admitted| lists::runs(&app, caller).await,
    );
    api.get::<views::RunView, _>(
        "/api/v1/runs/{run_id}",
        "One run, with its scores and feedback",
        &[SITE],
        answers::run,
    );
    api.get::<runs::SpanList, _>(
        "/api/v1/runs/{run_id}/spans",
        "A run's spans in start order",
        &[SITE, PAGE, runs::SPANS],
        answers::spans_of_run,
    );
    api.get::<runs::SpanList, _>(
        "/api/v1/spans",
        "Spans, newest first",
        &[SITE, WINDOW, FILTERS, PAGE, runs::SPANS, runs::ANY_SPANS, export::FORMAT],
        async |State(app): Shared, caller: Admitted| lists::spans(&app, caller).await,
    );
    api.get::<Json, _>(
        "/api/v1/export",
        "The site, or what the filters match, as JSON Lines that POST /api/v1/import takes",
        &[SITE, WINDOW, FILTERS],
        async |State(app): Shared, caller: Admitted| {
            lists::hand_over(&app, &caller, archive::download(caller.reader.clone()).await?).await
        },
    );
    api.get::<runs::ConversationList, _>(
        "/api/v1/conversations",
        "Conversations, most recently active first",
        &[SITE, WINDOW, FILTERS, PAGE],
        answers::conversations,
    );
    api.get::<runs::Transcript, _>(
        "/api/v1/conversations/{conversation_id}",
        "A conversation's runs, oldest first",
        &[SITE, PAGE],
        answers::conversation,
    );
    api.get::<outline::Outline, _>(
        "/api/v1/runs/{run_id}/outline",
        "A run's spans as a tree, with what each branch spent",
        &[SITE, outline::OUTLINE],
        answers::outline,
    );
    api.get::<diff::RunDiff, _>(
        "/api/v1/runs/{run_id}/diff/{other_run_id}",
        "Two runs side by side, with what differs",
        &[SITE],
        answers::diff,
    );
    api.get::<scores::ScoreList, _>(
        "/api/v1/scores",
        "Scores, newest first",
        &[SITE, WINDOW, PAGE, scores::LIST],
        answers::scores,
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
    api.get::<suggest::SuggestionList, _>(
        "/api/v1/suggestions",
        "The keys or values that a filter could name",
        &[SITE, WINDOW, FILTERS, suggest::SUGGEST],
        answers::suggestions,
    );
}

fn add_totals(api: &mut Api) {
    api.get::<stats::Stats, _>(
        "/api/v1/stats",
        "Totals over runs, by default of the last 7 days",
        &[SITE, WINDOW, FILTERS, stats::SPLITS],
        answers::stats,
    );
    api.get::<stats::Change, _>(
        "/api/v1/change",
        "Totals beside those of the period before, and what drove the change in cost",
        &[SITE, WINDOW, FILTERS, stats::DRIVERS],
        answers::change,
    );
    api.get::<compare::Comparison, _>(
        "/api/v1/compare",
        "The runs with one value of a key beside those with another",
        &[SITE, WINDOW, FILTERS, compare::BY, compare::SIDES],
        answers::compare,
    );
    api.get::<scores::ScoreSummary, _>(
        "/api/v1/scores/summary",
        "Each score's mean and labels over runs, by default of the last 7 days",
        &[SITE, WINDOW, FILTERS],
        answers::score_summary,
    );
    api.get::<errors::ErrorList, _>(
        "/api/v1/errors",
        "Errors grouped by their message, by default of the last 7 days",
        &[SITE, WINDOW, FILTERS, errors::ERRORS],
        answers::errors,
    );
    api.get::<tools::Activity, _>(
        "/api/v1/tools",
        "Each tool's own calls, errors and durations, by default of the last 7 days",
        &[SITE, WINDOW, FILTERS],
        answers::tools,
    );
    api.get::<tools::ToolCallList, _>(
        "/api/v1/tool-calls",
        "The latest, slowest or failed calls of `tool_name`, or of all tools",
        &[SITE, WINDOW, FILTERS, PAGE, tools::CALLS],
        answers::tool_calls,
    );
    api.get::<tools::Activity, _>(
        "/api/agentic/mcp/activity",
        "Runless tool calls by tool",
        &[SITE, WINDOW, FILTERS, tools::DAYS],
        answers::activity,
    );
    api.get::<diagnosis::Diagnosis, _>(
        "/api/v1/diagnosis",
        "Why traces may be missing or incomplete",
        &[SITE],
        answers::diagnosis,
    );
}

fn add_people(api: &mut Api) {
    api.get::<people::UserList, _>(
        "/api/v1/users",
        "Users, most recently active first",
        &[SITE, PAGE, people::USERS],
        answers::users,
    );
    api.get::<people::UserView, _>(
        "/api/v1/users/{distinct_id}",
        "One user, by their id or an alias",
        &[SITE],
        answers::user,
    );
    api.get::<people::GroupList, _>(
        "/api/v1/groups",
        "Groups, most recently active first",
        &[SITE, PAGE, people::GROUPS],
        answers::groups,
    );
    api.get::<people::GroupView, _>("/api/v1/groups/{group_key}/{group_id}", "One group", &[SITE], answers::group);
    api.get::<events::EventList, _>(
        "/api/v1/events",
        "Product events, newest first",
        &[SITE, WINDOW, PAGE, events::FILTERS[0], events::FILTERS[1]],
        answers::events,
    );
    api.get::<events::SessionView, _>(
        "/api/v1/sessions/{session_id}",
        "A session's events and runs",
        &[SITE],
        answers::session,
    );
    api.send::<query::QueryRequest, query::QueryResult, _>(
        Method::POST,
        "/query",
        "Runs a pipe query",
        &[SITE],
        query::post,
    );
    api.get::<Json, _>(
        "/api/events",
        "A trace's WhyOps events, oldest first",
        &[SITE, whyops::INCLUDE, whyops::LIST],
        whyops::list,
    );
    api.get::<Json, _>("/api/events/{id}", "One WhyOps event", &[SITE, whyops::INCLUDE], whyops::one);
}

fn add_experiments(api: &mut Api) {
    api.get::<ExperimentList, _>("/v1/experiments", "Experiments, newest first", &[SITE], experiments::list);
    api.create::<Plan, ExperimentView, _>(
        "/v1/experiments",
        "Starts an experiment (experiments:write)",
        &[SITE],
        experiments::create,
    );
    api.get::<ExperimentView, _>(
        "/v1/experiments/{key}",
        "One experiment, with its readout",
        &[SITE],
        experiments::one,
    );
    for path in ["/v1/experiments/{key}/readout", "/v1/experiments/{key}/snapshot"] {
        api.get::<Readout, _>(path, "Each arm's conversion, cost, latency and errors", &[SITE], experiments::readout);
    }
    api.send::<experiments::Verdict, ExperimentView, _>(
        Method::POST,
        "/v1/experiments/{key}/conclude",
        "Ends an experiment for good, and keeps its readout (experiments:write)",
        &[SITE],
        experiments::conclude,
    );
}
