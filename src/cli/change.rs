use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, number, table, time};
use super::footnote::footnote;
use crate::format::units::{count, dollars, signed_dollars};
use crate::read::params::Params;

pub async fn run(params: Params, client: &Client) -> Result<()> {
    let params = client.in_site(params).await?;
    let change = client.get("/api/v1/change", &params.0).await?;
    let footnote = footnote(client, &params).await?;
    client.show(&change, |change| {
        let periods = format!("From {} UTC, beside from {}:\n", time(&change["from"]), time(&change["previous_from"]));
        let drivers = items(&change["drivers"]).iter().map(|driver| {
            let [before, now] = ["previous_", ""].map(|prefix| Period::of(driver, prefix));
            row(driver["key"].as_str().unwrap_or("(none)"), &before, &now)
        });
        let whole = row("Total", &Period::of(&change["previous"], ""), &Period::of(&change["totals"], ""));
        let headings = ["", "CHANGE", "COST BEFORE", "COST", "RUNS BEFORE", "RUNS"];
        periods + &table(headings, drivers.chain([whole])) + &footnote
    })
}

struct Period {
    runs: u64,
    cost_usd: Option<f64>,
}

impl Period {
    fn of(figures: &Json, prefix: &str) -> Self {
        let figure = |name: &str| &figures[format!("{prefix}{name}")];
        let is_known = |cost: &f64| *cost > 0.0 || number(figure("unpriced_calls")) == 0;
        Self { runs: number(figure("runs")), cost_usd: figure("cost_usd").as_f64().filter(is_known) }
    }
}

fn row(label: &str, before: &Period, now: &Period) -> [String; 6] {
    let change = before.cost_usd.zip(now.cost_usd).map(|(before, now)| signed_dollars(now - before));
    [
        label.to_owned(),
        change.unwrap_or_default(),
        dollars(before.cost_usd),
        dollars(now.cost_usd),
        count(before.runs),
        count(now.runs),
    ]
}
