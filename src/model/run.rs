use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Status, Timestamp};

/// What one prompt did and cost: a pure function of its records. Empty text means absent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Run {
    pub run_id: String,
    pub trace_id: String,
    pub parent_run_id: String,
    pub agent_name: String,
    pub distinct_id: String,
    pub conversation_id: String,
    pub environment: String,
    pub prompt_name: String,
    pub prompt_version: String,
    pub release: String,
    /// Sorted.
    pub tags: Vec<String>,
    pub status: RunStatus,
    pub root_seen: bool,
    pub is_ai: bool,
    pub started_at: Timestamp,
    pub ended_at: Timestamp,
    pub input_preview: String,
    pub output_preview: String,
    /// A JSON object.
    pub metadata: String,
    pub span_count: u32,
    pub llm_calls: u32,
    pub error_count: u32,
    pub unpriced_calls: u32,
    pub approximate_calls: u32,
    pub input_tokens: u64,
    pub output_tokens: u64,
    pub cached_input_tokens: u64,
    pub reasoning_tokens: u64,
    pub cost_usd: Option<f64>,
    /// Sorted, one entry for each call. The next two are in the same order.
    pub tool_names: Vec<String>,
    /// `None` while the call goes on.
    pub tool_ms: Vec<Option<f32>>,
    pub tool_failed: Vec<bool>,
    /// Sorted. The `model_…` lists give each model's share, in the same order; an unnamed model is `""`.
    pub models: Vec<String>,
    pub model_calls: Vec<u32>,
    pub model_unpriced_calls: Vec<u32>,
    pub model_approximate_calls: Vec<u32>,
    pub model_input_tokens: Vec<u64>,
    pub model_output_tokens: Vec<u64>,
    pub model_cached_tokens: Vec<u64>,
    pub model_reasoning_tokens: Vec<u64>,
    pub model_cost_usd: Vec<f64>,
    /// The one that made it fail first, and then the latest.
    pub errors: Vec<RunError>,
    pub findings: Vec<Finding>,
    pub shared_calls: Vec<SharedCall>,
}

/// The numbers are those of `Status`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RunStatus {
    #[default]
    Ok = 0,
    Error = 1,
    Running = 2,
    /// It has been running for long without a sign of life. This is never stored, but found when a run is read.
    Incomplete = 3,
}

impl RunStatus {
    pub const ALL: [Self; 4] = [Self::Ok, Self::Error, Self::Running, Self::Incomplete];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Error => "error",
            Self::Running => "running",
            Self::Incomplete => "incomplete",
        }
    }

    pub fn has_ended(self) -> bool {
        matches!(self, Self::Ok | Self::Error)
    }
}

impl From<Status> for RunStatus {
    fn from(status: Status) -> Self {
        Self::ALL[status as usize]
    }
}

/// A model call that another run reports too, such as a gateway's. Only one of them has it in its totals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SharedCall {
    pub span_id: String,
    pub other_run_id: String,
    pub is_counted_here: bool,
}

/// After its place, for an error that says nothing.
pub const WITHOUT_MESSAGE: &str = " failed without a message";

/// An error where it began, without the spans above that only passed it on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunError {
    /// Empty for an SDK's word on the whole run.
    pub span_id: String,
    /// The tool, model or span that failed.
    pub place: String,
    /// Its pattern, where a run has many.
    pub message: String,
    /// Of this message in this place.
    pub count: u32,
}

/// Something wasteful or broken that no error reports.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub kind: FindingKind,
    /// The first span that shows it.
    pub span_id: String,
    /// That span's tool or model.
    pub place: String,
    /// Of the calls that show it.
    pub count: u32,
    /// The most that avoiding it would have saved.
    pub cost_usd: Option<f64>,
}

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FindingKind {
    RepeatedTool = 0,
    CutOff = 1,
    Retried = 2,
    CacheMiss = 3,
}

impl FindingKind {
    pub const ALL: [Self; 4] = [Self::RepeatedTool, Self::CutOff, Self::Retried, Self::CacheMiss];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::RepeatedTool => "repeated_tool",
            Self::CutOff => "cut_off",
            Self::Retried => "retried",
            Self::CacheMiss => "cache_miss",
        }
    }
}

impl Run {
    pub fn end(&self) -> Option<Timestamp> {
        self.status.has_ended().then_some(self.ended_at)
    }

    pub fn duration_ms(&self) -> Option<f64> {
        self.end().map(|end| end.millis_since(self.started_at))
    }

    pub fn named_models(&self) -> impl Iterator<Item = &str> {
        self.models.iter().map(String::as_str).filter(|model| !model.is_empty())
    }
}
