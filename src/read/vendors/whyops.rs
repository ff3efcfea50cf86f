//! WhyOps's two routes for looking at stored events.

use serde_json::{Value as Json, json};

use crate::error::{Error, Result};
use crate::model::Part;
use crate::read::params::{Parser, TEXT, WHOLE, count, parameters};
use crate::read::views::present;
use crate::read::{Question, Reader};
use crate::wire::whyops::Steps;

const PARTS: Parser<String> = Parser::text("content, metadata, or both with a comma between", |list| {
    list.split(',').all(|word| ["content", "metadata"].contains(&word.trim())).then(|| list.to_owned())
});

parameters! {
    pub struct Parts {
        /// content, metadata, or both with a comma between
        include: Option<String> = PARTS,
    }

    /// A trace's WhyOps events, oldest first
    pub struct Events {
        #[flatten] parts: Parts,
        /// The trace; required
        #[name = "traceId"]
        trace_id: Option<String> = TEXT,
        /// Events in a page
        limit: usize = count::<10_000>().or("1000"),
        /// Events to skip
        offset: u32 = WHOLE.or("0"),
    }

    /// One WhyOps event
    pub struct OneEvent {
        #[flatten] parts: Parts,
        /// The event's id
        id: String = TEXT,
    }
}

/// All of a trace's events, since each one's step follows from those before it.
async fn of_trace(Reader { store, .. }: &Reader, run_id: &str, parts: Parts) -> Result<Vec<Json>> {
    let include = parts.include.unwrap_or_default();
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

impl Question for Events {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let trace_id = self
            .trace_id
            .ok_or_else(|| Error::invalid("`traceId` is required; product events are at /api/v1/events"))?;
        let events = of_trace(reader, &reader.run_id(&trace_id).await?, self.parts).await?;
        Ok(json!({
            "total": events.len(),
            "events": events.into_iter().skip(self.offset as usize).take(self.limit).collect::<Vec<_>>(),
        }))
    }
}

impl Question for OneEvent {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let missing = || Error::NotFound("there is no such event".into());
        let (facts, _) =
            reader.store.records(&[Part::Event], None, Some(&self.id), false).await?.pop().ok_or_else(missing)?;
        let events = of_trace(reader, &facts.run_id, self.parts).await?;
        events.into_iter().find(|event| event["id"] == self.id).ok_or_else(missing)
    }
}
