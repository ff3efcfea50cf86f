//! Step numbers. They follow from the order in which a trace's events came, so they are worked out when read.

use std::collections::HashMap;

use super::{Event, TOOL_REQUEST, TOOL_RESPONSE};
use crate::model::{Facts, Payload, Timestamp, Value};
use crate::wire::json;

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub step_id: u32,
    pub parent_step_id: Option<u32>,
    pub span_id: String,
}

/// A trace's events so far.
#[derive(Debug, Default)]
pub struct Steps {
    by_event: HashMap<String, Step>,
    last: u32,
    /// Tool requests without a response: tool, span id and time.
    unanswered: Vec<(String, String, Timestamp)>,
}

impl Steps {
    pub fn of(&self, event_id: &str) -> Option<&Step> {
        self.by_event.get(event_id)
    }

    /// Takes in a stored event. They must come oldest first.
    pub fn add_stored(&mut self, facts: &Facts<'_>, payload: &Payload<'_>) -> Step {
        let sent = json::embedded(&payload.attributes).unwrap_or_default();
        let sent = ["stepId", "parentStepId"].map(|key| sent.get(key).and_then(Value::as_count));
        self.add(
            &facts.part_id,
            &facts.name,
            (facts.tool_name.to_string(), facts.call_id.to_string(), facts.started_at),
            sent,
        )
    }

    /// Takes in a new event. A tool's response learns its request's span and, unless it has a latency, its start.
    pub fn add_new(&mut self, event: &mut Event<'_>) -> Step {
        let tool = event.tool();
        let is_its_request = |(name, span_id, _): &&(String, String, Timestamp)| {
            event.span_id.as_deref().map_or(*name == tool, |id| id == span_id)
        };
        if let Some((_, span_id, since)) =
            self.unanswered.iter().find(is_its_request).filter(|_| event.event_type == TOOL_RESPONSE)
        {
            event.span_id = Some(span_id.clone().into());
            if let (None, Value::Map(metadata)) = (event.metadata.get("latencyMs").cloned(), &mut event.metadata) {
                metadata.push(("latencyMs".into(), Value::Float(event.timestamp.millis_since(*since))));
            }
        }
        let span_id = event.span_id.as_deref().unwrap_or(&event.id).to_owned();
        self.add(&event.id, event.event_type, (tool, span_id, event.timestamp), [event.step_id, event.parent_step_id])
    }

    fn add(
        &mut self,
        id: &str,
        event_type: &str,
        call: (String, String, Timestamp),
        [step, parent]: [Option<u32>; 2],
    ) -> Step {
        let step_id = step.unwrap_or(self.last.saturating_add(1));
        let step =
            Step { step_id, parent_step_id: parent.or((step_id > 1).then(|| step_id - 1)), span_id: call.1.clone() };
        self.last = self.last.max(step_id);
        match event_type {
            TOOL_REQUEST => self.unanswered.push(call),
            TOOL_RESPONSE => self.unanswered.retain(|(_, span_id, _)| *span_id != step.span_id),
            _ => {}
        }
        self.by_event.insert(id.to_owned(), step.clone());
        step
    }
}
