use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, number, table, text};
use crate::format::units::{count, decimal};
use crate::read::params::Params;

pub async fn run(params: Params, client: &Client) -> Result<()> {
    let summary = client.get("/api/v1/scores/summary", &client.in_site(params).await?.0).await?;
    let shown = match items(&summary["scores"]) {
        [] => format!("No run that matches has a score.\n{}", client.other_sites().await),
        scores => table(["SCORE", "RUNS", "MEAN", "LABELS"], scores.iter().map(row)),
    };
    client.show(&summary, |_| shown)
}

fn row(score: &Json) -> [String; 4] {
    let label = |one: &Json| format!("{} {}", text(&one["label"]), count(number(&one["runs"])));
    [
        text(&score["name"]).to_owned(),
        count(number(&score["runs"])),
        score["mean"].as_f64().map(decimal).unwrap_or_default(),
        Vec::from_iter(items(&score["labels"]).iter().map(label)).join(", "),
    ]
}
