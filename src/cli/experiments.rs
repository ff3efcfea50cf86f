use anyhow::Result;

use super::client::Client;
use super::output::{millis, table, word};
use crate::format::units::{count, decimal, marked_dollars, percent, signed_points};
use crate::model::segment;
use crate::model::text::harmless;
use crate::read::experiments::{Arm, ExperimentList, ExperimentView, Readout};
use crate::read::params::Params;
use crate::statistics::Interval;

#[derive(clap::Args)]
pub struct Args {
    /// The key of one, to show its readout
    experiment: Option<String>,
}

pub async fn run(Args { experiment }: Args, client: &Client) -> Result<()> {
    let Some(key) = experiment else {
        let row = |ExperimentView { plan, status, .. }| [plan.key, status, plan.target_metric, plan.hypothesis];
        let list = client.ask("/v1/experiments", Params::default()).await?;
        return client.show_as(&list, |ExperimentList { experiments }| match experiments[..] {
            [] => "There is no experiment yet.\n".to_owned(),
            _ => table(["KEY", "STATUS", "TARGET METRIC", "HYPOTHESIS"], experiments.into_iter().map(row)),
        });
    };
    let experiment = client.ask(&format!("/v1/experiments/{}", segment::encode(&key)), Params::default()).await?;
    client.show_as(&experiment, |ExperimentView { plan, readout, .. }| {
        format!("{}\n\n{}", harmless(&plan.hypothesis), readout.as_ref().map(describe).unwrap_or_default())
    })
}

fn describe(readout: &Readout) -> String {
    let both = [&readout.control, &readout.treatment];
    let headings = ["ARM", "PEOPLE", "CONVERTED", "RATE", "95% INTERVAL", "COST EACH", "P50", "P95", "FAILED RUNS"];
    format!(
        "{}{}\nLift {} ({}), sequential p-value {}. Recommendation: {}.\n",
        table(headings, both.map(arm)),
        String::from_iter(both.into_iter().flat_map(scores)),
        readout.absolute_lift.map_or("unknown".to_owned(), signed_points),
        interval(readout.confidence_interval, signed_points),
        readout.sequential_p_value.map_or("unknown".to_owned(), |p_value| format!("{p_value:.4}")),
        word(readout.recommendation).replace('_', " "),
    )
}

fn scores(arm: &Arm) -> impl Iterator<Item = String> {
    arm.scores.iter().map(|score| {
        let (name, variant) = (&score.name, &arm.variant_id);
        harmless(&format!("Score {name} in {variant}: {} over {} scored", decimal(score.mean), score.runs)) + "\n"
    })
}

fn interval(bounds: Option<Interval>, show: fn(f64) -> String) -> String {
    bounds.map_or("no interval".to_owned(), |Interval { low, high }| format!("{} to {}", show(low), show(high)))
}

fn arm(arm: &Arm) -> [String; 9] {
    let cost = marked_dollars(arm.cost_per_person_usd, arm.unpriced_calls, arm.approximate_calls);
    [
        arm.variant_id.clone(),
        count(arm.exposures),
        count(arm.conversions) + &arm.scored.map(|scored| format!(" of {} scored", count(scored))).unwrap_or_default(),
        arm.rate.map(percent).unwrap_or_default(),
        interval(arm.interval, percent),
        if arm.exposures == 0 { String::new() } else { cost },
        millis(arm.p50_ms),
        millis(arm.p95_ms),
        arm.error_rate.map(percent).unwrap_or_default(),
    ]
}
