use anyhow::Result;

use super::client::{Client, typed};
use super::options::OptionsOf;
use super::output::{cut, millis, table, time};
use crate::format::units::{count, duration, percent};
use crate::model::text::shorten;
use crate::read::tools::{Activity, ListToolCalls, ToolCallList};
use crate::read::views::{ToolActivity, ToolCall};

#[derive(clap::Args)]
#[command(mut_arg("calls", |calls| calls.help("List single calls instead, of --tool or of all tools")))]
#[command(mut_arg("limit", |limit| limit.requires("calls")), mut_arg("cursor", |cursor| cursor.requires("calls")))]
pub struct Args {
    #[command(flatten)]
    options: OptionsOf<ListToolCalls>,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let (list, shown) = if args.options.params.text("calls").is_some() {
        let list = client.ask("/api/v1/tool-calls", args.options.params).await?;
        let ToolCallList { calls, .. } = typed(&list)?;
        let headings = ["STARTED (UTC)", "RUN", "TOOL", "DURATION", "USER", "ERROR"];
        (list, (!calls.is_empty()).then(|| table(headings, calls.iter().map(call))))
    } else {
        let list = client.ask("/api/v1/tools", args.options.params).await?;
        let Activity { tools } = typed(&list)?;
        let headings = ["TOOL", "CALLS", "ERRORS", "RATE", "P50", "P95", "IN ALL", "USERS"];
        (list, (!tools.is_empty()).then(|| table(headings, tools.iter().map(tool))))
    };
    let shown = match shown {
        Some(table) => table,
        None => format!("No tool call matches.\n{}", client.other_sites().await),
    };
    client.show(&list, |_| shown)
}

fn tool(tool: &ToolActivity) -> [String; 8] {
    let [calls, errors, users] = [tool.calls, tool.errors, tool.users].map(count);
    let [p50, p95, total] = [tool.p50_ms, tool.p95_ms, tool.total_ms].map(millis);
    [shorten(&tool.tool, 40), calls, errors, percent(tool.error_rate), p50, p95, total, users]
}

fn call(call: &ToolCall) -> [String; 6] {
    [
        time(call.started_at),
        cut(&call.run_id, 40),
        shorten(&call.tool, 40),
        duration(call.duration_ms),
        cut(&call.distinct_id, 40),
        cut(&call.error_message, 100),
    ]
}
