use anyhow::Result;
use reqwest::Method;
use serde_json::Value as Json;

use super::client::{Client, items, millis, number, table, text, time};
use super::options::OptionsOf;
use crate::dialect::chat::{Side, gist};
use crate::format::units::{count, dollars};
use crate::model::text::shorten;
use crate::read::export::ListFormat;
use crate::read::params::Params;
use crate::read::runs::ListRuns;

pub const HEADINGS: [&str; 9] =
    ["STARTED (UTC)", "RUN", "STATUS", "DURATION", "TOKENS", "COST", "AGENT", "USER", "INPUT OR ERROR"];
const NONE: &str = "`spanloom open` leads to the set-up page, which says why traces may be missing.\n";

#[derive(clap::Args)]
#[command(mut_arg("limit", |limit| limit.help("How many [default: 20, or all with --export]")))]
#[command(mut_arg("format", |format| format.help("Print whole runs in this format").value_parser(["jsonl", "csv"])))]
pub struct Args {
    #[command(flatten)]
    list: OptionsOf<ListRuns>,
    #[command(flatten)]
    format: OptionsOf<ListFormat>,
}

pub async fn run(Args { list, format }: Args, client: &Client) -> Result<()> {
    let params = client.in_site(Params([list.params.0, format.params.0].concat())).await?;
    if params.text("format").is_some() {
        let mut response = client.send(client.request(Method::GET, "/api/v1/runs").query(&params.0)).await?;
        while let Some(chunk) = response.chunk().await? {
            super::print(chunk)?;
        }
        return Ok(());
    }
    let list = client.get("/api/v1/runs", &params.or("limit", 20).0).await?;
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
