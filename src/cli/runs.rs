use anyhow::Result;
use reqwest::Method;
use serde_json::Value as Json;

use super::client::{Client, items, text};
use super::filters::{Filters, Window, given};
use crate::dialect::chat::{Side, gist};
use crate::format::table::Table;
use crate::format::units::{count, dollars, duration};
use crate::model::text::shorten;

pub const HEADINGS: [&str; 9] =
    ["STARTED (UTC)", "RUN", "STATUS", "DURATION", "TOKENS", "COST", "AGENT", "USER", "INPUT"];

#[derive(clap::Args)]
pub struct Args {
    /// How many [default: 20, or all with --export]
    #[arg(short = 'n', long)]
    limit: Option<u32>,
    /// What to sort by, greatest first
    #[arg(long, value_parser = ["time", "duration", "tokens", "cost"])]
    sort: Option<String>,
    /// Print whole runs in this format
    #[arg(long, value_parser = ["jsonl", "csv"])]
    export: Option<String>,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filters: Filters,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let is_export = args.export.is_some();
    let limit = args.limit.or((!is_export).then_some(20)).map(|limit| limit.to_string());
    let options = given([("limit", limit), ("sort", args.sort), ("format", args.export)]);
    let query = [options, args.window.into_query(), args.filters.into_query(client).await?].concat();
    if is_export {
        let mut response = client.send(client.request(Method::GET, "/api/v1/runs").query(&query)).await?;
        while let Some(chunk) = response.chunk().await? {
            super::print(chunk)?;
        }
        return Ok(());
    }
    client.show(&client.get("/api/v1/runs", &query).await?, |list| match items(&list["runs"]) {
        [] => "No run matches. `spanloom open` leads to the set-up page, which says why traces may be missing.\n"
            .to_owned(),
        runs => Table::new(&HEADINGS, runs.iter().map(|run| cells(run).map(Json::from).to_vec())).to_terminal(),
    })
}

pub fn number(value: &Json) -> u64 {
    value.as_u64().unwrap_or(0)
}

pub fn cells(run: &Json) -> [String; 9] {
    [
        text(&run["started_at"]).chars().take(19).collect::<String>().replace('T', " "),
        text(&run["run_id"]).to_owned(),
        text(&run["status"]).to_owned(),
        run["duration_ms"].as_f64().map(duration).unwrap_or_default(),
        count(number(&run["input_tokens"]) + number(&run["output_tokens"])),
        dollars(run["cost_usd"].as_f64()),
        shorten(text(&run["agent_name"]), 24),
        shorten(text(&run["distinct_id"]), 24),
        shorten(&gist(text(&run["input"]), Side::Question), 48),
    ]
}
