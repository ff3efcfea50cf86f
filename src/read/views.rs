//! Runs and spans as the API shows them. These names are a contract.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value as Json, json};
use utoipa::ToSchema;

use crate::format::units::dollars;
use crate::model::text::non_empty;
use crate::model::{
    Caveat, Finding, FindingKind, Run, RunError, RunStatus, SharedCall, Source, Status, Timestamp, WITHOUT_MESSAGE,
};
use crate::store::{RunDetail, StoredScore, StoredSpan};
// Rows that are parts of answers as they are.
pub use crate::store::{
    ApproximateSender, Balance, Conversation, Driver, ErrorGroup, GroupActivity, Landing, Position, ToolActivity,
    ToolCall, Totals, UserActivity,
};

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Run)]
pub struct RunView {
    /// A trace id is written as a UUID.
    pub run_id: String,
    pub trace_id: Option<String>,
    pub parent_run_id: Option<String>,
    pub agent_name: Option<String>,
    /// As it was sent; it may be an alias.
    pub distinct_id: Option<String>,
    pub conversation_id: Option<String>,
    /// The root's. Until that has come, `running`, and after a long silence `incomplete`.
    pub status: RunStatus,
    pub root_seen: bool,
    #[schema(value_type = String)]
    pub started_at: Timestamp,
    #[schema(value_type = Option<String>)]
    pub ended_at: Option<Timestamp>,
    pub duration_ms: Option<f64>,
    pub input: Option<String>,
    pub output: Option<String>,
    #[schema(value_type = Object)]
    pub metadata: Box<RawValue>,
    pub span_count: u32,
    pub llm_calls: u32,
    pub tool_calls: usize,
    pub error_count: u32,
    /// Cached tokens included.
    pub input_tokens: u64,
    /// Reasoning tokens included.
    pub output_tokens: u64,
    pub cached_input_tokens: u64,
    pub reasoning_tokens: u64,
    pub cost_usd: Option<f64>,
    pub unpriced_calls: u32,
    /// Those whose cost may differ from the bill, as their usage is incomplete.
    pub approximate_calls: u32,
    pub models: Vec<String>,
    /// Sorted, one for each call.
    pub tool_names: Vec<String>,
    pub environment: Option<String>,
    /// What made it fail, or else its latest error, up to 500 characters.
    pub error_message: Option<String>,
    pub error_span_id: Option<String>,
    pub findings: Vec<FindingView>,
    /// Only if it has any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub shared_calls: Vec<SharedCall>,
    /// Up to 100 of its own, its spans' and its conversation's, oldest first. A list cuts their comments.
    pub scores: Vec<ScoreView>,
    /// Only if it is true. `/api/v1/scores` has all.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_more_scores: bool,
    pub prompt_name: Option<String>,
    pub prompt_version: Option<String>,
    pub release: Option<String>,
    pub tags: Vec<String>,
    /// Only in a page of a search.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub found: Option<Excerpt>,
    /// Only on the single-run route.
    #[serde(flatten)]
    pub notes: Option<RunNotes>,
}

/// An error where it began.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = RunError)]
pub struct ErrorView {
    pub message: String,
    /// The tool, model or span that failed.
    pub place: String,
    pub span_id: Option<String>,
    pub count: u32,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Finding)]
pub struct FindingView {
    /// `repeated_tool`, `cut_off`, `retried` or `cache_miss`.
    pub kind: String,
    pub message: String,
    /// The first span that shows it.
    pub span_id: String,
    pub count: u32,
    /// The most that avoiding it would have saved.
    pub cost_usd: Option<f64>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Score)]
pub struct ScoreView {
    pub id: String,
    pub name: String,
    /// A number, a boolean or a label. Null where there is only a comment.
    pub value: Json,
    /// It may also stand beside a number.
    pub label: Option<String>,
    pub comment: Option<String>,
    pub run_id: Option<String>,
    pub span_id: Option<String>,
    pub conversation_id: Option<String>,
    /// `api`, `page`, `langfuse`, `otlp` or `feedback`.
    pub source: String,
    /// The address of the person who gave it, if one did.
    pub author: Option<String>,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    /// Only in the list of scores.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    metadata: Option<Box<RawValue>>,
}

/// Where a search found its text.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Excerpt {
    pub span_id: Option<String>,
    pub text: String,
}

/// What a list leaves out.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct RunNotes {
    /// Up to 20 different ones, the run's `error_message` first.
    pub errors: Vec<ErrorView>,
    pub failed_tool_calls: usize,
    /// Only if it is true: the sender left out the newest messages.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_input_cut: bool,
    /// `satisfaction`, `rating`, `comment`, `attributes`, `distinct_id` and `created_at`.
    pub feedback: Vec<Json>,
    /// From the SDK that declared the run, as are `attributes`.
    pub error_summary: Option<String>,
    #[schema(value_type = Object)]
    pub attributes: serde_json::Map<String, Json>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Span)]
pub struct SpanView {
    pub span_id: String,
    pub run_id: Option<String>,
    pub parent_span_id: Option<String>,
    pub name: String,
    /// `llm`, `tool`, `retrieval`, `agent`, `chain`, `generic`, or an SDK's own word.
    pub kind: String,
    #[schema(value_type = String)]
    pub status: Status,
    pub error_message: Option<String>,
    #[schema(value_type = String)]
    pub started_at: Timestamp,
    #[schema(value_type = String)]
    pub ended_at: Timestamp,
    pub duration_ms: f64,
    pub truncated: bool,
    /// As requested.
    pub model: Option<String>,
    pub response_model: Option<String>,
    pub provider: Option<String>,
    pub tool_name: Option<String>,
    pub input_tokens: Option<u64>,
    pub output_tokens: Option<u64>,
    pub cached_input_tokens: Option<u64>,
    pub cache_write_tokens: Option<u64>,
    pub reasoning_tokens: Option<u64>,
    pub cost_usd: Option<f64>,
    /// Why that cost may differ from the bill, if it may.
    pub approximate: Option<Caveat>,
    /// Whether its usage is in the run's totals.
    pub counted: bool,
    /// Only if another run reports the call too, and counts it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub counted_in_run_id: Option<String>,
    pub agent_name: Option<String>,
    pub distinct_id: Option<String>,
    pub conversation_id: Option<String>,
    /// The instrumentation that made it.
    pub scope: Option<String>,
    /// Left out with `payloads=false`.
    #[serde(flatten)]
    pub payload: Option<SpanPayload>,
}

#[derive(Serialize, ToSchema)]
pub struct SpanPayload {
    pub input: Option<String>,
    pub output: Option<String>,
    #[schema(value_type = Object)]
    pub attributes: Box<RawValue>,
    #[schema(value_type = Object)]
    pub resource: Box<RawValue>,
    #[schema(value_type = Vec<Object>)]
    pub events: Box<RawValue>,
    #[schema(value_type = Vec<Object>)]
    pub links: Box<RawValue>,
    /// OTLP's span kind, flags, trace state, scope version and dropped counts.
    #[schema(value_type = Object)]
    pub otel: Box<RawValue>,
}

pub fn present(text: &str) -> Option<String> {
    non_empty(text).map(str::to_owned)
}

/// Stored JSON, passed on as it is.
pub fn raw(stored: &str, if_empty: &str) -> Box<RawValue> {
    RawValue::from_string(non_empty(stored).unwrap_or(if_empty).to_owned()).unwrap_or_default()
}

pub fn feedback(stored: &str, distinct_id: &str, at: Timestamp) -> Json {
    let mut feedback: serde_json::Map<_, _> = serde_json::from_str(stored).unwrap_or_default();
    feedback.extend([("distinct_id".to_owned(), json!(non_empty(distinct_id))), ("created_at".to_owned(), json!(at))]);
    feedback.into()
}

impl From<&Run> for RunView {
    fn from(run: &Run) -> Self {
        Self {
            run_id: run.run_id.clone(),
            trace_id: present(&run.trace_id),
            parent_run_id: present(&run.parent_run_id),
            agent_name: present(&run.agent_name),
            distinct_id: present(&run.distinct_id),
            conversation_id: present(&run.conversation_id),
            status: run.status,
            root_seen: run.root_seen,
            started_at: run.started_at,
            ended_at: run.end(),
            duration_ms: run.duration_ms(),
            input: present(&run.input_preview),
            output: present(&run.output_preview),
            metadata: raw(&run.metadata, "{}"),
            span_count: run.span_count,
            llm_calls: run.llm_calls,
            tool_calls: run.tool_names.len(),
            error_count: run.error_count,
            input_tokens: run.input_tokens,
            output_tokens: run.output_tokens,
            cached_input_tokens: run.cached_input_tokens,
            reasoning_tokens: run.reasoning_tokens,
            cost_usd: run.cost_usd,
            unpriced_calls: run.unpriced_calls,
            approximate_calls: run.approximate_calls,
            models: run.named_models().map(str::to_owned).collect(),
            tool_names: run.tool_names.clone(),
            environment: present(&run.environment),
            error_message: run.errors.first().map(|error| ErrorView::from(error).message),
            error_span_id: run.errors.first().and_then(|error| present(&error.span_id)),
            findings: run.findings.iter().map(FindingView::from).collect(),
            shared_calls: run.shared_calls.clone(),
            scores: Vec::new(),
            has_more_scores: false,
            prompt_name: present(&run.prompt_name),
            prompt_version: present(&run.prompt_version),
            release: present(&run.release),
            tags: run.tags.clone(),
            found: None,
            notes: None,
        }
    }
}

impl From<StoredScore> for ScoreView {
    fn from(score: StoredScore) -> Self {
        let value = match (score.value, score.label.parse::<bool>()) {
            (Some(number), Ok(is_true)) if number == f64::from(is_true) => json!(is_true),
            (Some(number), _) if number.fract() == 0.0 && number.abs() < 1e15 => json!(number as i64),
            (Some(number), _) => json!(number),
            (None, _) => json!(non_empty(&score.label)),
        };
        Self {
            label: present(&score.label).filter(|_| !value.is_boolean()),
            value,
            id: score.id,
            name: score.name,
            comment: present(&score.comment),
            run_id: present(&score.run_id),
            span_id: present(&score.span_id),
            conversation_id: present(&score.conversation_id),
            source: score.source,
            author: present(&score.author),
            created_at: score.time,
            metadata: non_empty(&score.details).map(|details| raw(details, "{}")),
        }
    }
}

impl From<&RunError> for ErrorView {
    fn from(RunError { span_id, place, message, count }: &RunError) -> Self {
        Self {
            message: present(message).unwrap_or_else(|| format!("{place}{WITHOUT_MESSAGE}")),
            place: place.clone(),
            span_id: present(span_id),
            count: *count,
        }
    }
}

impl From<&Finding> for FindingView {
    fn from(Finding { kind, span_id, place, count, cost_usd }: &Finding) -> Self {
        let calls = |one: &str, many: &str| match count {
            1 => format!("A call of {place} {one}"),
            _ => format!("{count} model calls {many}"),
        };
        let message = match kind {
            FindingKind::RepeatedTool => format!("{place} was called {count} times with the same arguments"),
            FindingKind::CutOff => calls("was cut off at its length limit", "were cut off at their length limit"),
            FindingKind::Retried => calls("failed and was retried", "failed and were retried"),
            FindingKind::CacheMiss => {
                let missed = "repeated a long prompt and reported no cache hit";
                format!("{}, which cost up to {} more", calls(missed, missed), dollars(*cost_usd))
            }
        };
        Self { kind: kind.as_str().to_owned(), message, span_id: span_id.clone(), count: *count, cost_usd: *cost_usd }
    }
}

impl From<&RunDetail> for RunView {
    fn from(detail: &RunDetail) -> Self {
        Self { input: present(&detail.input), output: present(&detail.output), ..Self::from(&detail.run) }
    }
}

impl From<&StoredSpan> for SpanView {
    fn from(StoredSpan { facts, payload, error_message, counted, counted_in, caveat }: &StoredSpan) -> Self {
        let tokens = |count: u64| (!facts.usage.is_empty()).then_some(count);
        let holds = |source: Source| facts.is_ai || source != Source::HINT;
        Self {
            span_id: facts.span_id.to_string(),
            run_id: present(&facts.run_id),
            parent_span_id: present(&facts.parent_span_id),
            name: facts.name.to_string(),
            kind: facts.kind.to_string(),
            status: facts.status,
            error_message: present(error_message),
            started_at: facts.started_at,
            ended_at: facts.ended_at,
            duration_ms: facts.duration_ms(),
            truncated: facts.truncated,
            model: present(&facts.model),
            response_model: present(&facts.response_model),
            provider: present(&facts.provider),
            tool_name: present(&facts.tool_name),
            input_tokens: tokens(facts.usage.input),
            output_tokens: tokens(facts.usage.output),
            cached_input_tokens: tokens(facts.usage.cache_read),
            cache_write_tokens: tokens(facts.usage.cache_write),
            reasoning_tokens: tokens(facts.usage.reasoning),
            cost_usd: facts.cost_usd,
            approximate: *caveat,
            counted: *counted,
            counted_in_run_id: counted_in.clone(),
            agent_name: present(&facts.agent_name),
            distinct_id: present(&facts.distinct_id).filter(|_| holds(facts.user_source)),
            conversation_id: present(&facts.conversation_id).filter(|_| holds(facts.conversation_source)),
            scope: present(&facts.scope),
            payload: payload.as_ref().map(|payload| SpanPayload {
                input: present(&payload.input),
                output: present(&payload.output),
                attributes: raw(&payload.attributes, "{}"),
                resource: raw(&payload.resource, "{}"),
                events: raw(&payload.events, "[]"),
                links: raw(&payload.links, "[]"),
                otel: raw(&payload.otel, "{}"),
            }),
        }
    }
}
