//! An experiment with two arms. Stored as JSON, in Arial's names, so they are part of the format.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Timestamp;

/// What is settled before it begins.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = ExperimentPlan)]
pub struct Plan {
    pub key: String,
    pub hypothesis: String,
    /// What counts as a conversion: an event's name, `run:AGENT`, `page:/PATH`, or a score such as `score.NAME` or
    /// `score.NAME>=4`.
    pub target_metric: String,
    /// The least change of the conversion rate that is worth finding, from 0 to 1.
    pub mde: f64,
    #[serde(default = "usual_alpha")]
    pub alpha: f64,
    #[serde(default = "usual_window_hours")]
    pub conversion_window_hours: u32,
    /// The control, and then the treatment.
    #[serde(default = "usual_variants")]
    #[schema(value_type = Vec<String>)]
    pub variants: [String; 2],
    /// What holds a run's variant: `prompt_version`, `prompt_name`, `release`, or a key of its metadata.
    pub metadata_key: Option<String>,
    /// Earlier exposures are left out.
    #[schema(value_type = Option<String>)]
    pub started_at: Option<Timestamp>,
    pub pr_url: Option<String>,
    #[schema(value_type = Option<String>)]
    pub decision_deadline: Option<Timestamp>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Experiment {
    pub plan: Plan,
    pub created_at: Timestamp,
    pub conclusion: Option<Conclusion>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Conclusion {
    pub decision: Decision,
    pub note: Option<String>,
    pub concluded_at: Timestamp,
    /// As they were then. Retention and erasure would change them.
    pub arms: Vec<ArmTotals>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Ship,
    Revert,
}

/// Of the people who were first exposed to one variant, within the window from then.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ArmTotals {
    pub variant: String,
    pub people: u64,
    /// Where the target is a score, those who have it. The rate is of them.
    pub scored: Option<u64>,
    pub converted: u64,
    /// Those who have not converted and still can.
    pub open: u64,
    /// Those who were also exposed to the other arm.
    pub crossed: u64,
    pub runs: u64,
    pub failed_runs: u64,
    pub unpriced_calls: u64,
    #[serde(default)]
    pub approximate_calls: u64,
    /// Of the calls that have a price.
    pub cost_usd: f64,
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    #[serde(default)]
    pub scores: Vec<ScoreMean>,
}

/// Over the runs and conversations that have a numeric or boolean score of this name.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ScoreMean {
    pub name: String,
    /// Conversations included.
    pub runs: u64,
    pub mean: f64,
}

fn usual_alpha() -> f64 {
    0.05
}

fn usual_window_hours() -> u32 {
    168
}

fn usual_variants() -> [String; 2] {
    ["control", "treatment"].map(String::from)
}
