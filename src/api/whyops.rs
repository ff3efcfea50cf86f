//! WhyOps's two routes for looking at stored events.

use axum::Json;
use axum::extract::Path;
use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::model::Part;
use crate::read::Reader;
use crate::read::params::{Param, number, text};
use crate::read::views::present;
use crate::wire::whyops::Steps;

pub const INCLUDE: &[Param] = &[text("include", "content, metadata, or both with a comma between")];
pub const LIST: &[Param] =
    &[text("traceId", "The trace; required"), number("limit", "Events in a page"), number("offset", "Events to skip")];

/// All of a trace's events, since each one's step follows from those before it.
async fn of_trace(Reader { store, params, .. }: &Reader, run_id: &str) -> Result<Vec<Value>> {
    let known = |list: &str| {
        list.split(',').all(|word| ["content", "metadata"].contains(&word.trim())).then(|| list.to_owned())
    };
    let include = params.read("include", INCLUDE[0].about, known)?.unwrap_or_default();
    let mut steps = Steps::default();
    let records = store.records(&[Part::Event], Some(run_id), None, !include.is_empty()).await?;
    let events = records.iter().map(|(facts, payload)| {
        let step = steps.add_stored(facts, payload);
        let mut event = json!({
            "id": facts.part_id,
            "traceId": facts.trace_id,
            "spanId": step.span_id,
            "stepId": step.step_id,
            "parentStepId": step.parent_step_id,
            "eventType": facts.name,
            "agentName": facts.agent_name,
            "externalUserId": present(&facts.distinct_id),
            "timestamp": facts.started_at,
        });
        for (key, stored) in [("content", &payload.input), ("metadata", &payload.output)]
            .into_iter()
            .filter(|(key, _)| include.contains(key))
        {
            event[key] = serde_json::from_str(stored).unwrap_or_default();
        }
        event
    });
    Ok(events.collect())
}

pub async fn list(reader: Reader) -> Result<Json<Value>> {
    let params = &reader.params;
    let trace_id = params
        .text("traceId")
        .ok_or_else(|| Error::invalid("`traceId` is required; product events are at /api/v1/events"))?;
    let (limit, offset) =
        (params.number("limit", 1000, 10_000)?, params.read("offset", "a whole number", |text| text.parse().ok())?);
    let events = of_trace(&reader, &reader.run_id(trace_id).await?).await?;
    Ok(Json(json!({
        "total": events.len(),
        "events": events.into_iter().skip(offset.unwrap_or(0)).take(limit).collect::<Vec<_>>(),
    })))
}

pub async fn one(reader: Reader, Path(id): Path<String>) -> Result<Json<Value>> {
    let missing = || Error::NotFound("there is no such event".into());
    let (facts, _) = reader.store.records(&[Part::Event], None, Some(&id), false).await?.pop().ok_or_else(missing)?;
    of_trace(&reader, &facts.run_id).await?.into_iter().find(|event| event["id"] == id).map(Json).ok_or_else(missing)
}
