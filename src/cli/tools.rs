use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, millis, number, table, text, time};
use super::options::OptionsOf;
use crate::format::units::{count, percent};
use crate::model::text::shorten;
use crate::read::tools::ListToolCalls;

#[derive(clap::Args)]
#[command(mut_arg("calls", |calls| calls.help("List single calls instead, of --tool or of all tools")))]
#[command(mut_arg("limit", |limit| limit.requires("calls")), mut_arg("cursor", |cursor| cursor.requires("calls")))]
pub struct Args {
    #[command(flatten)]
    options: OptionsOf<ListToolCalls>,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let params = client.in_site(args.options.params).await?;
    let path = if params.text("calls").is_some() { "/api/v1/tool-calls" } else { "/api/v1/tools" };
    let list = client.get(path, &params.0).await?;
    let shown = match (items(&list["tools"]), items(&list["calls"])) {
        ([], []) => format!("No tool call matches.\n{}", client.other_sites().await),
        ([], calls) => table(["STARTED (UTC)", "RUN", "TOOL", "DURATION", "USER", "ERROR"], calls.iter().map(call)),
        (tools, _) => {
            table(["TOOL", "CALLS", "ERRORS", "RATE", "P50", "P95", "IN ALL", "USERS"], tools.iter().map(tool))
        }
    };
    client.show(&list, |_| shown)
}

fn tool(tool: &Json) -> [String; 8] {
    let [calls, errors, users] = ["calls", "errors", "users"].map(|key| count(number(&tool[key])));
    let [p50, p95, total] = ["p50_ms", "p95_ms", "total_ms"].map(|key| millis(&tool[key]));
    let rate = tool["error_rate"].as_f64().map(percent).unwrap_or_default();
    [shorten(text(&tool["tool"]), 40), calls, errors, rate, p50, p95, total, users]
}

fn call(call: &Json) -> [String; 6] {
    let [run, tool, user] = ["run_id", "tool", "distinct_id"].map(|key| shorten(text(&call[key]), 40));
    [
        time(&call["started_at"]),
        run,
        tool,
        millis(&call["duration_ms"]),
        user,
        shorten(text(&call["error_message"]), 100),
    ]
}
