//! The figures of a run that add up, in SQL.

/// One row for each of a run's models, with its share as `own_…`. Looking into a list instead would copy the whole
/// list for each of its items.
pub const JOIN_MODELS: &str = "
    ARRAY JOIN
        r.models AS model,
        r.model_calls AS own_model_calls,
        r.model_unpriced_calls AS own_model_unpriced_calls,
        r.model_approximate_calls AS own_model_approximate_calls,
        r.model_input_tokens AS own_model_input_tokens,
        r.model_output_tokens AS own_model_output_tokens,
        r.model_cached_tokens AS own_model_cached_tokens,
        r.model_reasoning_tokens AS own_model_reasoning_tokens,
        r.model_cost_usd AS own_model_cost_usd";
/// Each figure of a run of which its models have shares, and the list of those.
pub const MODEL_SHARES: [(&str, &str); 8] = [
    ("llm_calls", "model_calls"),
    ("unpriced_calls", "model_unpriced_calls"),
    ("approximate_calls", "model_approximate_calls"),
    ("input_tokens", "model_input_tokens"),
    ("output_tokens", "model_output_tokens"),
    ("cached_input_tokens", "model_cached_tokens"),
    ("reasoning_tokens", "model_reasoning_tokens"),
    ("cost_usd", "model_cost_usd"),
];
/// The columns by which `run_totals` groups.
pub const LABELS: [&str; 8] =
    ["is_ai", "agent_name", "environment", "prompt_name", "prompt_version", "release", "tags", "models"];
/// With its `MODEL_SHARES`, what `run_totals` keeps of a run: each figure's name, and its value for a row of `runs`.
pub const COUNTS: [(&str, &str); 5] = [
    ("runs", "1"),
    ("failed_runs", "status = 'error'"),
    ("runs_with_errors", "status = 'error' OR error_count > 0"),
    ("span_count", "span_count"),
    ("tool_calls", "length(tool_names)"),
];
/// Percentiles are exact for up to so many runs.
pub const SAMPLE_SIZE: usize = 8192;

/// An aggregate over rows of `runs`. Each number is a duration in nanoseconds, and above it a hash. The least of those
/// are a fair sample, and the same one in whatever pieces the runs are added up.
pub fn sample_of_durations() -> String {
    let nanos = "toUInt64(toUnixTimestamp64Nano(ended_at) - toUnixTimestamp64Nano(started_at))";
    let hashed = format!("bitShiftLeft(toUInt128(toUInt32(run_hash)), 64) + {nanos}");
    format!("groupArraySortedIf({SAMPLE_SIZE})({hashed}, status != 'running')")
}

/// The median, p95 and p99 of such a sample, in milliseconds.
pub fn percentiles(sample: &str) -> String {
    format!("arrayReduce('quantiles(0.5, 0.95, 0.99)', arrayMap(one -> toInt64(one) / 1e6, {sample}))")
}
