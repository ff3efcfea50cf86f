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
    pub status: Status,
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
    pub input_tokens: u64,
    pub output_tokens: u64,
    pub cached_input_tokens: u64,
    pub reasoning_tokens: u64,
    pub cost_usd: Option<f64>,
    /// Sorted, one entry for each call.
    pub tool_names: Vec<String>,
    /// Sorted. The `model_…` lists give each model's share, in the same order; an unnamed model is `""`.
    pub models: Vec<String>,
    pub model_calls: Vec<u32>,
    pub model_unpriced_calls: Vec<u32>,
    pub model_input_tokens: Vec<u64>,
    pub model_output_tokens: Vec<u64>,
    pub model_cached_tokens: Vec<u64>,
    pub model_reasoning_tokens: Vec<u64>,
    pub model_cost_usd: Vec<f64>,
}

impl Run {
    /// `None` while the run goes on.
    pub fn end(&self) -> Option<Timestamp> {
        (self.status != Status::Running).then_some(self.ended_at)
    }

    pub fn duration_ms(&self) -> Option<f64> {
        self.end().map(|end| end.millis_since(self.started_at))
    }

    pub fn named_models(&self) -> impl Iterator<Item = &str> {
        self.models.iter().map(String::as_str).filter(|model| !model.is_empty())
    }
}
