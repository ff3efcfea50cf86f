use anyhow::Result;

use super::client::{Client, typed};
use super::output::table;
use crate::format::units::{count, decimal};
use crate::read::params::Params;
use crate::read::scores::{NameSummary, ScoreSummary};

pub async fn run(params: Params, client: &Client) -> Result<()> {
    let summary = client.ask("/api/v1/scores/summary", params).await?;
    let shown = match &typed::<ScoreSummary>(&summary)?.scores[..] {
        [] => format!("No run that matches has a score.\n{}", client.other_sites().await),
        scores => table(["SCORE", "RUNS", "MEAN", "LABELS"], scores.iter().map(row)),
    };
    client.show(&summary, |_| shown)
}

fn row(score: &NameSummary) -> [String; 4] {
    let labels = Vec::from_iter(score.labels.iter().map(|one| format!("{} {}", one.label, count(one.runs))));
    [score.name.clone(), count(score.runs), score.mean.map(decimal).unwrap_or_default(), labels.join(", ")]
}
