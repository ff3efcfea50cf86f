use anyhow::Result;

use super::client::Client;
use super::footnote::footnote;
use super::output::{millis, table};
use crate::format::units::{count, marked_dollars};
use crate::read::params::Params;
use crate::read::stats::{Bucket, Group, Stats};
use crate::read::views::Totals;

const BY_TOOL: &str =
    "A row is of the whole runs that called the tool. `spanloom tools` has each tool's own figures.\n";

pub async fn run(params: Params, client: &Client) -> Result<()> {
    let by_tool = if params.text("group_by") == Some("tool") { BY_TOOL } else { "" };
    let params = client.in_site(params).await?;
    let stats = client.get("/api/v1/stats", &params.0).await?;
    let footnote = footnote(client, &params).await?;
    client.show_as(&stats, |stats: Stats| {
        let series = |buckets: &Option<Vec<Bucket>>, margin: &str| -> Vec<_> {
            buckets.iter().flatten().map(|bucket| row(format!("{margin}{}", bucket.start), &bucket.totals)).collect()
        };
        let group = |Group { key, totals, series: own }: &Group| {
            [vec![row(key.as_deref().unwrap_or("(none)").to_owned(), totals)], series(own, "  ")].concat()
        };
        let whole = format!("Total since {:.10}", stats.from.to_string());
        let rows = stats.groups.iter().flatten().flat_map(group).chain(series(&stats.series, ""));
        let headings = ["", "RUNS", "FAILED", "INPUT", "OUTPUT", "COST", "UNPRICED CALLS", "P50", "P95", "P99"];
        table(headings, rows.chain([row(whole, &stats.totals)])) + by_tool + &footnote
    })
}

fn row(label: String, of: &Totals) -> [String; 10] {
    let [runs, failed, input, output] = [of.runs, of.failed_runs, of.input_tokens, of.output_tokens].map(count);
    let [p50, p95, p99] = [of.p50_ms, of.p95_ms, of.p99_ms].map(millis);
    // The next column has the unpriced calls.
    let cost = marked_dollars(of.cost_usd, 0, of.approximate_calls);
    [label, runs, failed, input, output, cost, count(of.unpriced_calls), p50, p95, p99]
}
