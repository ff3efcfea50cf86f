use anyhow::Result;
use reqwest::Method;
use serde_json::Value as Json;

use super::client::{Client, items, millis, number, table, text, time};
use super::filters::{Selection, given};
use crate::dialect::chat::{Side, gist};
use crate::format::units::{count, dollars};
use crate::model::text::shorten;

pub const HEADINGS: [&str; 9] =
    ["STARTED (UTC)", "RUN", "STATUS", "DURATION", "TOKENS", "COST", "AGENT", "USER", "INPUT OR ERROR"];
const NONE: &str = "`spanloom open` leads to the set-up page, which says why traces may be missing.\n";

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
    selection: Selection,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let is_export = args.export.is_some();
    let limit = args.limit.or((!is_export).then_some(20)).map(|limit| limit.to_string());
    let options = given([("limit", limit), ("sort", args.sort), ("format", args.export)]);
    let query = [options, args.selection.into_query(client).await?].concat();
    if is_export {
        let mut response = client.send(client.request(Method::GET, "/api/v1/runs").query(&query)).await?;
        while let Some(chunk) = response.chunk().await? {
            super::print(chunk)?;
        }
        return Ok(());
    }
    let list = client.get("/api/v1/runs", &query).await?;
    let shown = match items(&list["runs"]) {
        [] => format!("No run matches. {}{NONE}", client.other_sites().await),
        runs => table(HEADINGS, runs.iter().map(cells)),
    };
    client.show(&list, |_| shown)
}

pub fn cells(run: &Json) -> [String; 9] {
    let words = match (run["found"]["text"].as_str(), run["error_message"].as_str()) {
        (Some(found), _) => shorten(found, 100),
        (None, Some(error)) => format!("error: {}", shorten(error, 100)),
        (None, None) => shorten(&gist(text(&run["input"]), Side::Question), 48),
    };
    [
        time(&run["started_at"]),
        text(&run["run_id"]).to_owned(),
        text(&run["status"]).to_owned(),
        millis(&run["duration_ms"]),
        count(number(&run["input_tokens"]) + number(&run["output_tokens"])),
        dollars(run["cost_usd"].as_f64()),
        shorten(text(&run["agent_name"]), 24),
        shorten(text(&run["distinct_id"]), 24),
        words,
    ]
}
