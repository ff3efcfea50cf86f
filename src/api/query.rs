//! `POST /query`: the pipe language.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::caller::Typed;
use crate::edge::auth::Admitted;
use crate::edge::{Shared, lists};
use crate::error::Result;
use crate::read::params::{Parameters, Params};
use crate::read::query::{Answer, PipeQuery};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct QueryRequest {
    /// Such as `runs | last 30d | sum cost_usd by group.company | top 10`.
    q: String,
    format: Option<QueryFormat>,
    /// 100 by default, and at most 10,000.
    limit: Option<u32>,
    offset: Option<u32>,
    /// The time zone of dates and days, such as Europe/Berlin; UTC by default.
    tz: Option<String>,
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum QueryFormat {
    /// A Markdown table. The default.
    Llm,
    Json,
    Csv,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct QueryResult {
    pub columns: Vec<String>,
    #[schema(value_type = Vec<Object>)]
    pub rows: Vec<Map<String, Value>>,
    /// Only if there are rows beyond the limit.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_more: bool,
}

pub async fn post(State(app): Shared, caller: Admitted, Typed(request): Typed<QueryRequest>) -> Result<Response> {
    let [limit, offset] = [request.limit, request.offset].map(|count| count.map(|count| count.to_string()));
    let given = [("q", Some(request.q)), ("limit", limit), ("offset", offset), ("tz", request.tz)];
    let params =
        given.into_iter().fold(Params::default(), |all, (name, value)| all.with(name, value.unwrap_or_default()));
    let answer = PipeQuery::from_params(&params)?.run(&caller.reader).await?;
    Ok(match request.format.unwrap_or(QueryFormat::Llm) {
        QueryFormat::Llm => {
            ([(header::CONTENT_TYPE, "text/markdown; charset=utf-8")], answer.to_markdown()).into_response()
        }
        QueryFormat::Csv => {
            lists::record_export(&app, &caller, "query.csv").await?;
            ([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], answer.table.to_csv()).into_response()
        }
        QueryFormat::Json => {
            let Answer { table, has_more, .. } = answer;
            Json(QueryResult { rows: table.to_objects(), columns: table.columns, has_more }).into_response()
        }
    })
}
