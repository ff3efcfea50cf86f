use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, millis, number, table, text};
use super::filters::{Selection, footnote, given};
use crate::format::units::{count, dollars};

const BY_TOOL: &str =
    "A row is of the whole runs that called the tool. `spanloom tools` has each tool's own figures.\n";

#[derive(clap::Args)]
pub struct Args {
    /// agent, model, tool, user, status, environment, metadata.KEY or group.KEY
    #[arg(long, visible_alias = "by")]
    group_by: Option<String>,
    /// minute, hour, day, week, or a length of time such as 15m
    #[arg(long)]
    interval: Option<String>,
    /// With both of those, give each of the dearest groups its own series
    #[arg(long, requires_all = ["group_by", "interval"])]
    stacked: bool,
    #[command(flatten)]
    selection: Selection,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let by_tool = if matches!(args.group_by.as_deref(), Some("tool" | "tool_name")) { BY_TOOL } else { "" };
    let stacked = args.stacked.then(|| "true".to_owned());
    let splits = given([("group_by", args.group_by), ("interval", args.interval), ("stacked", stacked)]);
    let selection = args.selection.into_query(client).await?;
    let stats = client.get("/api/v1/stats", &[splits, selection.clone()].concat()).await?;
    let footnote = footnote(client, &selection).await?;
    client.show(&stats, |stats| {
        let series = |of: &Json, margin: &str| -> Vec<_> {
            items(&of["series"])
                .iter()
                .map(|bucket| row(format!("{margin}{}", text(&bucket["start"])), bucket))
                .collect()
        };
        let group = |group: &Json| {
            [vec![row(group["key"].as_str().unwrap_or("(none)").to_owned(), group)], series(group, "  ")].concat()
        };
        let whole = format!("Total since {}", text(&stats["from"]).get(..10).unwrap_or_default());
        let rows = items(&stats["groups"]).iter().flat_map(group).chain(series(stats, ""));
        let headings = ["", "RUNS", "FAILED", "INPUT", "OUTPUT", "COST", "UNPRICED CALLS", "P50", "P95", "P99"];
        table(headings, rows.chain([row(whole, &stats["totals"])])) + by_tool + &footnote
    })
}

fn row(label: String, totals: &Json) -> [String; 10] {
    let keys = ["runs", "failed_runs", "input_tokens", "output_tokens", "unpriced_calls"];
    let [runs, failed, input, output, unpriced] = keys.map(|key| count(number(&totals[key])));
    let [p50, p95, p99] = ["p50_ms", "p95_ms", "p99_ms"].map(|key| millis(&totals[key]));
    [label, runs, failed, input, output, dollars(totals["cost_usd"].as_f64()), unpriced, p50, p95, p99]
}
