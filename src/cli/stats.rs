use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items};
use super::filters::{Filters, Window, given};
use super::runs::number;
use crate::format::table::Table;
use crate::format::units::{count, dollars, duration};

#[derive(clap::Args)]
pub struct Args {
    /// agent, model, tool, user, status, metadata.KEY or group.KEY
    #[arg(long, visible_alias = "by")]
    group_by: Option<String>,
    /// minute, hour, day, week, or a length of time such as 15m
    #[arg(long)]
    interval: Option<String>,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    filters: Filters,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let splits = given([("group_by", args.group_by), ("interval", args.interval)]);
    let query = [splits, args.window.into_query(), args.filters.into_query(client).await?].concat();
    client.show(&client.get("/api/v1/stats", &query).await?, |stats| {
        let groups = items(&stats["groups"]).iter().map(|group| row(group["key"].as_str().unwrap_or("(none)"), group));
        let series =
            items(&stats["series"]).iter().map(|bucket| row(bucket["start"].as_str().unwrap_or_default(), bucket));
        let whole =
            format!("Total since {}", stats["from"].as_str().and_then(|from| from.get(..10)).unwrap_or_default());
        let headings = ["", "RUNS", "FAILED", "INPUT", "OUTPUT", "COST", "UNPRICED CALLS", "P50", "P95", "P99"];
        Table::new(&headings, groups.chain(series).chain([row(&whole, &stats["totals"])])).to_terminal()
    })
}

fn row(label: &str, totals: &Json) -> Vec<Json> {
    let counts = ["runs", "failed_runs", "input_tokens", "output_tokens"].map(|key| count(number(&totals[key])));
    let cost = [dollars(totals["cost_usd"].as_f64()), count(number(&totals["unpriced_calls"]))];
    let times = ["p50_ms", "p95_ms", "p99_ms"].map(|key| totals[key].as_f64().map(duration).unwrap_or_default());
    [label.to_owned()].into_iter().chain(counts).chain(cost).chain(times).map(Json::from).collect()
}
