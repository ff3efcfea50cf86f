use anyhow::Result;

use super::client::Client;
use super::footnote::footnote;
use super::output::{table, time};
use crate::format::units::{count, marked_dollars, signed_dollars};
use crate::read::params::Params;
use crate::read::stats::Change;

pub async fn run(params: Params, client: &Client) -> Result<()> {
    let params = client.in_site(params).await?;
    let change = client.get("/api/v1/change", &params.0).await?;
    let footnote = footnote(client, &params).await?;
    client.show_as(&change, |change: Change| {
        let periods = format!("From {} UTC, beside from {}:\n", time(change.from), time(change.previous_from));
        let drivers = change.drivers.iter().map(|of| {
            let before = Period::new(
                of.previous_runs,
                Some(of.previous_cost_usd),
                [of.previous_unpriced_calls, of.previous_approximate_calls],
            );
            let now = Period::new(of.runs, Some(of.cost_usd), [of.unpriced_calls, of.approximate_calls]);
            row(of.key.as_deref().unwrap_or("(none)"), &before, &now)
        });
        let [before, now] = [&change.previous, &change.totals]
            .map(|of| Period::new(of.runs, of.cost_usd, [of.unpriced_calls, of.approximate_calls]));
        let whole = row("Total", &before, &now);
        let headings = ["", "CHANGE", "COST BEFORE", "COST", "RUNS BEFORE", "RUNS"];
        periods + &table(headings, drivers.chain([whole])) + &footnote
    })
}

struct Period {
    runs: u64,
    cost_usd: Option<f64>,
    shown_cost: String,
}

impl Period {
    fn new(runs: u64, cost_usd: Option<f64>, [unpriced_calls, approximate_calls]: [u64; 2]) -> Self {
        let cost_usd = cost_usd.filter(|cost| *cost > 0.0 || unpriced_calls == 0);
        Self { runs, cost_usd, shown_cost: marked_dollars(cost_usd, unpriced_calls, approximate_calls) }
    }
}

fn row(label: &str, before: &Period, now: &Period) -> [String; 6] {
    let change = before.cost_usd.zip(now.cost_usd).map(|(before, now)| signed_dollars(now - before));
    [
        label.to_owned(),
        change.unwrap_or_default(),
        before.shown_cost.clone(),
        now.shown_cost.clone(),
        count(before.runs),
        count(now.runs),
    ]
}
