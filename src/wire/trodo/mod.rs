//! Trodo's JSON bodies for runs, spans and feedback, as its SDKs send them and as people type them.

mod run;
mod span;
#[cfg(test)]
mod tests;
mod turn;
mod typed;

pub use run::{batch_item, end, feedback, run_with_spans};
pub use span::{canonical_span_id, span};
pub use turn::turn_step;
pub use typed::doubts;

use super::fields::as_time;
use super::{FieldError, Fields};
use crate::model::text::quoted;
use crate::model::{Status, Timestamp, Value};

/// A duration may be this far below zero: clocks get adjusted.
const CLOCK_STEP_MS: f64 = 1000.0;
/// A week. More is some other unit.
const MAX_LOOSE_MILLIS: f64 = 7.0 * 86_400_000.0;

fn status_of(word: &str) -> Option<Status> {
    match word.to_ascii_lowercase().as_str() {
        "ok" | "success" | "succeeded" | "completed" | "complete" | "done" | "unset" => Some(Status::Ok),
        "error" | "failed" | "failure" | "fail" | "timeout" | "cancelled" | "canceled" | "aborted" => {
            Some(Status::Error)
        }
        "running" | "started" | "pending" => Some(Status::Running),
        _ => None,
    }
}

fn status(fields: &mut Fields<'_>) -> Result<Option<Status>, FieldError> {
    let word = fields.label("status")?;
    word.map(|word| {
        status_of(&word)
            .ok_or_else(|| fields.error("status", format!("must be ok, error or running, not {}", quoted(&word))))
    })
    .transpose()
}

/// Start and end from any two of start, end and duration, or from fewer and `now`.
fn times(fields: &mut Fields<'_>, now: Timestamp) -> Result<(Timestamp, Timestamp), FieldError> {
    let (start, end, duration) = (fields.time("started_at")?, fields.time("ended_at")?, fields.number("duration_ms")?);
    if duration.is_some_and(|duration| duration < -CLOCK_STEP_MS) {
        return Err(fields.error("duration_ms", "must not be negative"));
    }
    let duration = duration.or_else(|| loose_duration(fields)).unwrap_or(0.0).max(0.0);
    let start = start.or_else(|| loose_start(fields).filter(|_| end.is_none()));
    match (start, end) {
        (Some(start), Some(end)) if end.millis_since(start) < -CLOCK_STEP_MS => {
            Err(fields.error("ended_at", "is before started_at"))
        }
        // Equal times beside a duration were written to the second, or both taken at the end.
        (Some(start), Some(end)) if end > start || duration < 1.0 => Ok((start, end.max(start))),
        (Some(start), _) => Ok((start, start.plus_millis(duration))),
        (None, end) => Ok((end.unwrap_or(now).plus_millis(-duration), end.unwrap_or(now))),
    }
}

/// An app may mean something else by this or `duration`, so they also stay attributes, and are never refused.
fn loose_start(fields: &Fields<'_>) -> Option<Timestamp> {
    fields.peek("timestamp").and_then(as_time)
}

/// In milliseconds, unless it has a unit.
fn loose_duration(fields: &Fields<'_>) -> Option<f64> {
    let value = fields.peek("duration")?;
    let in_units =
        |(unit, millis): (&str, f64)| Some(Value::from(value.as_str()?.trim().strip_suffix(unit)?).as_f64()? * millis);
    let millis = value.as_f64().or_else(|| [("ms", 1.0), ("s", 1e3), ("m", 6e4)].into_iter().find_map(in_units));
    millis.filter(|millis| (0.0..=MAX_LOOSE_MILLIS).contains(millis))
}
