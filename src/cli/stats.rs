use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, millis, number, table, text};
use super::footnote::footnote;
use crate::format::units::{count, dollars};
use crate::read::params::Params;

const BY_TOOL: &str =
    "A row is of the whole runs that called the tool. `spanloom tools` has each tool's own figures.\n";

pub async fn run(params: Params, client: &Client) -> Result<()> {
    let by_tool = if matches!(params.text("group_by"), Some("tool" | "tool_name")) { BY_TOOL } else { "" };
    let params = client.in_site(params).await?;
    let stats = client.get("/api/v1/stats", &params.0).await?;
    let footnote = footnote(client, &params).await?;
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
