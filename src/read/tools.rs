//! Which tool fails or is slow.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{Paging, count, next_cursor, one_of, parameters};
use super::{Question, Reader};
use crate::error::Result;
use crate::model::Timestamp;
use crate::store::{CallOrder, ToolActivity, ToolCall, ToolScope};

const ORDERS: [(&str, CallOrder); 3] =
    [("latest", CallOrder::Latest), ("slowest", CallOrder::Slowest), ("failed", CallOrder::Failed)];

parameters! {
    /// Each tool's own calls, errors and durations, by default of the last 7 days
    pub struct ListTools {
        #[flatten] selection: Selection,
    }

    /// Runless tool calls by tool
    pub struct ListRunlessTools {
        #[flatten] selection: Selection,
        /// Days to look back
        window_days: usize = count::<36_500>().or("7"),
    }

    /// The latest, slowest or failed calls of `tool_name`, or of all tools
    pub struct ListToolCalls {
        #[flatten] selection: Selection,
        #[flatten] paging: Paging,
        /// Which calls come first
        calls: CallOrder = one_of!(ORDERS).or("latest"),
        /// Calls in a page
        limit: usize = count::<100>().or("25"),
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Activity {
    pub tools: Vec<ToolActivity>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ToolCallList {
    pub calls: Vec<ToolCall>,
    pub next_cursor: Option<String>,
}

impl Question for ListTools {
    type Answer = Activity;

    async fn answer(self, reader: &Reader) -> Result<Activity> {
        let filter = self.selection.into_bounded_filter(reader).await?;
        Ok(Activity { tools: reader.store.tool_activity(&filter, ToolScope::All).await? })
    }
}

impl Question for ListRunlessTools {
    type Answer = Activity;

    async fn answer(mut self, reader: &Reader) -> Result<Activity> {
        self.selection.window.last.get_or_insert(self.window_days as i64 * Timestamp::DAY);
        let filter = self.selection.into_filter(reader).await?;
        Ok(Activity { tools: reader.store.tool_activity(&filter, ToolScope::Runless).await? })
    }
}

impl Question for ListToolCalls {
    type Answer = ToolCallList;

    async fn answer(self, reader: &Reader) -> Result<ToolCallList> {
        let filter = self.selection.into_bounded_filter(reader).await?;
        let page = reader.store.tool_calls(&filter, self.calls, self.paging.cursor.as_ref(), self.limit).await?;
        Ok(ToolCallList { calls: page.items, next_cursor: next_cursor(page.next) })
    }
}
