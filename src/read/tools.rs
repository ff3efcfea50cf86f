//! Which tool fails or is slow.

use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, number, text};
use crate::error::Result;
use crate::model::Timestamp;
use crate::store::{CallOrder, ToolActivity, ToolCall, ToolScope};

pub const DAYS: &[Param] = &[number("window_days", "Days to look back; 7 by default")];
pub const CALLS: &[Param] = &[text("calls", "latest (the default), slowest or failed")];
const ORDERS: [(&str, CallOrder); 3] =
    [("latest", CallOrder::Latest), ("slowest", CallOrder::Slowest), ("failed", CallOrder::Failed)];

#[derive(Serialize, ToSchema)]
pub struct Activity {
    pub tools: Vec<ToolActivity>,
}

#[derive(Serialize, ToSchema)]
pub struct ToolCallList {
    pub calls: Vec<ToolCall>,
    pub next_cursor: Option<String>,
}

pub async fn activity(Reader { store, params, .. }: &Reader, scope: ToolScope) -> Result<Activity> {
    let days = params.number("window_days", 7, 36_500)? as i64;
    let mut filter = params.filter(store).await?;
    filter.from.get_or_insert(filter.to.unwrap_or_else(Timestamp::now).plus(-days * Timestamp::DAY));
    Ok(Activity { tools: store.tool_activity(&filter, scope).await? })
}

pub async fn calls(Reader { store, params, .. }: &Reader) -> Result<ToolCallList> {
    let (order, limit) = (params.one_of("calls", &ORDERS)?.unwrap_or_default(), params.number("limit", 25, 100)?);
    let page = store.tool_calls(&params.bounded_filter(store).await?, order, params.after()?.as_ref(), limit).await?;
    Ok(ToolCallList { next_cursor: params.cursor(page.next.as_ref()), calls: page.items })
}
