//! The routes that only read: each passes on an answer from `read` as JSON.

use axum::Json;
use axum::extract::{Path, State};

use super::caller::StatsReader;
use crate::edge::Shared;
use crate::error::Result;
use crate::read::Reader;
use crate::read::compare::{self, Comparison};
use crate::read::diagnosis::{Diagnosis, diagnose};
use crate::read::diff::{self, RunDiff};
use crate::read::errors::{self, ErrorList};
use crate::read::events::{self, EventList, SessionView};
use crate::read::outline::{self, Outline};
use crate::read::people::{self, GroupList, GroupView, UserList, UserView};
use crate::read::runs::{self, ConversationList, SpanList, Transcript};
use crate::read::scores::{self, ScoreList, ScoreSummary};
use crate::read::stats::{self, Change, Stats};
use crate::read::suggest::{self, SuggestionList};
use crate::read::tools::{self, Activity, ToolCallList};
use crate::read::views::RunView;
use crate::store::ToolScope;

pub async fn run(reader: Reader, Path(run_id): Path<String>) -> Result<Json<RunView>> {
    runs::one(&reader, &run_id).await.map(Json)
}

pub async fn spans_of_run(reader: Reader, Path(run_id): Path<String>) -> Result<Json<SpanList>> {
    runs::spans_of_run(&reader, &run_id).await.map(Json)
}

pub async fn conversations(reader: Reader) -> Result<Json<ConversationList>> {
    runs::conversations(&reader).await.map(Json)
}

pub async fn conversation(reader: Reader, Path(id): Path<String>) -> Result<Json<Transcript>> {
    runs::conversation(&reader, id).await.map(Json)
}

pub async fn scores(reader: Reader) -> Result<Json<ScoreList>> {
    scores::list(&reader).await.map(Json)
}

pub async fn score_summary(StatsReader(reader): StatsReader) -> Result<Json<ScoreSummary>> {
    scores::summary(&reader).await.map(Json)
}

pub async fn stats(StatsReader(reader): StatsReader) -> Result<Json<Stats>> {
    stats::compute(&reader).await.map(Json)
}

pub async fn activity(StatsReader(reader): StatsReader) -> Result<Json<Activity>> {
    tools::activity(&reader, ToolScope::Runless).await.map(Json)
}

pub async fn tools(StatsReader(reader): StatsReader) -> Result<Json<Activity>> {
    tools::activity(&reader, ToolScope::All).await.map(Json)
}

pub async fn tool_calls(reader: Reader) -> Result<Json<ToolCallList>> {
    tools::calls(&reader).await.map(Json)
}

pub async fn errors(reader: Reader) -> Result<Json<ErrorList>> {
    errors::groups(&reader).await.map(Json)
}

pub async fn change(StatsReader(reader): StatsReader) -> Result<Json<Change>> {
    stats::change(&reader).await.map(Json)
}

pub async fn compare(StatsReader(reader): StatsReader) -> Result<Json<Comparison>> {
    compare::values(&reader).await.map(Json)
}

pub async fn diff(reader: Reader, Path((a, b)): Path<(String, String)>) -> Result<Json<RunDiff>> {
    diff::runs(&reader, &a, &b).await.map(Json)
}

pub async fn outline(reader: Reader, Path(run_id): Path<String>) -> Result<Json<Outline>> {
    outline::of_id(&reader, &run_id, 1000).await.map(Json)
}

pub async fn suggestions(reader: Reader) -> Result<Json<SuggestionList>> {
    suggest::list(&reader).await.map(Json)
}

pub async fn diagnosis(State(app): Shared, reader: Reader) -> Result<Json<Diagnosis>> {
    diagnose(&reader, &app.monitor, &app.ingest).await.map(Json)
}

pub async fn users(reader: Reader) -> Result<Json<UserList>> {
    people::users(&reader).await.map(Json)
}

pub async fn user(reader: Reader, Path(distinct_id): Path<String>) -> Result<Json<UserView>> {
    people::user(&reader, distinct_id).await.map(Json)
}

pub async fn groups(reader: Reader) -> Result<Json<GroupList>> {
    people::groups(&reader).await.map(Json)
}

pub async fn group(reader: Reader, Path((key, id)): Path<(String, String)>) -> Result<Json<GroupView>> {
    people::group(&reader, key, id).await.map(Json)
}

pub async fn events(reader: Reader) -> Result<Json<EventList>> {
    events::list(&reader).await.map(Json)
}

pub async fn session(reader: Reader, Path(session_id): Path<String>) -> Result<Json<SessionView>> {
    events::session(&reader, session_id).await.map(Json)
}
