use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, columns, items, millis, number, segment, table, text};
use crate::format::units::{count, decimal, dollars, percent, signed_points};
use crate::model::text::harmless;

#[derive(clap::Args)]
pub struct Args {
    /// The key of one, to show its readout
    experiment: Option<String>,
}

pub async fn run(Args { experiment }: Args, client: &Client) -> Result<()> {
    let site = [client.site_param().await?];
    let Some(key) = experiment else {
        return client.show(&client.get("/v1/experiments", &site).await?, |list| match items(&list["experiments"]) {
            [] => "There is no experiment yet.\n".to_owned(),
            all => columns(all, &["key", "status", "targetMetric", "hypothesis"]),
        });
    };
    client.show(&client.get(&format!("/v1/experiments/{}", segment(&key)), &site).await?, |experiment| {
        let readout = &experiment["readout"];
        let headings = ["ARM", "PEOPLE", "CONVERTED", "RATE", "95% INTERVAL", "COST EACH", "P50", "P95", "FAILED RUNS"];
        let arms = table(headings, ["control", "treatment"].map(|name| arm(&readout[name])));
        let scores: String = ["control", "treatment"].iter().flat_map(|name| scores(&readout[name])).collect();
        let lift = readout["absoluteLift"].as_f64().map_or("unknown".to_owned(), signed_points);
        let p_value = readout["pValue"].as_f64().map_or("unknown".to_owned(), |p_value| format!("{p_value:.4}"));
        format!(
            "{}\n\n{arms}{scores}\nLift {lift} ({}), p-value {p_value}. Recommendation: {}.\n",
            harmless(text(&experiment["hypothesis"])),
            interval(&readout["confidenceInterval"], signed_points),
            text(&readout["recommendation"]).replace('_', " "),
        )
    })
}

fn scores(arm: &Json) -> impl Iterator<Item = String> {
    items(&arm["scores"]).iter().map(|score| {
        let (name, variant, mean) =
            (text(&score["name"]), text(&arm["variantId"]), score["mean"].as_f64().unwrap_or(0.0));
        harmless(&format!("Score {name} in {variant}: {} over {} runs", decimal(mean), score["runs"])) + "\n"
    })
}

fn interval(bounds: &Json, show: fn(f64) -> String) -> String {
    let [low, high] = ["low", "high"].map(|end| bounds[end].as_f64().map(show));
    low.zip(high).map_or("no interval".to_owned(), |(low, high)| format!("{low} to {high}"))
}

fn arm(arm: &Json) -> [String; 9] {
    let share = |key: &str| arm[key].as_f64().map(percent).unwrap_or_default();
    let more = if number(&arm["unpricedCalls"]) > 0 && arm["costUsd"].is_number() { "+" } else { "" };
    [
        text(&arm["variantId"]).to_owned(),
        count(number(&arm["exposures"])),
        count(number(&arm["conversions"])),
        share("rate"),
        interval(&arm["interval"], percent),
        if number(&arm["exposures"]) == 0 { String::new() } else { dollars(arm["costPerPersonUsd"].as_f64()) + more },
        millis(&arm["p50Ms"]),
        millis(&arm["p95Ms"]),
        share("errorRate"),
    ]
}
