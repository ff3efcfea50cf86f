use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, number, table, time};
use super::filters::{Selection, footnote, given};
use crate::format::units::{count, dollars, signed_dollars};

#[derive(clap::Args)]
pub struct Args {
    /// model (the default), agent, user, environment, metadata.KEY or group.KEY
    #[arg(long, visible_alias = "by")]
    group_by: Option<String>,
    #[command(flatten)]
    selection: Selection,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let selection = args.selection.into_query(client).await?;
    let change =
        client.get("/api/v1/change", &[given([("group_by", args.group_by)]), selection.clone()].concat()).await?;
    let footnote = footnote(client, &selection).await?;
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
