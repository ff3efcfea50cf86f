use anyhow::Result;

use super::client::{Client, typed};
use super::output::table;
use crate::format::units::count;
use crate::read::params::Params;
use crate::read::scores::{NameSummary, ScoreSummary};

pub async fn run(params: Params, client: &Client) -> Result<()> {
    let summary = client.ask("/api/v1/scores/summary", params).await?;
    let shown = match &typed::<ScoreSummary>(&summary)?.scores[..] {
        [] => format!("No run that matches has a score.\n{}", client.other_sites().await),
        scores => table(["SCORE", "RUNS", "CONVERSATIONS", "MEAN", "LABELS"], scores.iter().map(row)),
    };
    client.show(&summary, |_| shown)
}

fn row(score: &NameSummary) -> [String; 5] {
    let labels = score.labels.iter().map(|one| format!("{} {}", one.label, count(one.runs + one.conversations)));
    let (mean, labels) = (score.shown_mean().unwrap_or_default(), Vec::from_iter(labels).join(", "));
    [score.name.clone(), count(score.runs), count(score.conversations), mean, labels]
}
