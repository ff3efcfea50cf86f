//! The rows of an export into a batch. They keep their costs, versions and times of receipt, so that the same runs and
//! profiles follow from them. The site's privacy settings apply, and nothing in a file is taken on trust.

use super::{Batch, write_entries};
use crate::dialect::{self, Resource};
use crate::error::{Error, Result};
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::{
    Attributes, Change, Event, Facts, Part, Payload, Score, Span, Subject, Text, Timestamp, Usage, Value,
};
use crate::wire::archive::Line;
use crate::wire::json;

/// No Spanloom ran before 2025, and each month is a partition.
const EARLIEST_RECEIPT: Timestamp = Timestamp(1_735_689_600 * Timestamp::SECOND);
const MAX_DOLLARS: f64 = 1e15;

impl Batch {
    /// `Error::Invalid` is about this line alone.
    pub fn push_exported(&mut self, line: Line<'_>) -> Result<()> {
        match line {
            Line::Record { facts, payload } => self.push_exported_record(*facts, &payload),
            Line::Event { received_at, fields } => {
                self.receive_at(received_at)?;
                check_event(&fields)?;
                self.push_event(*fields)
            }
            Line::Change { group_key, id, change_id, at, operation } => {
                self.receive_at(at)?;
                check_ids([&*group_key, &id, &change_id])?;
                let mut change =
                    Change { subject: Subject { group_key, id }, change_id, at: self.received_at, operation };
                self.protect_change(&mut change);
                self.encode_change(change)
            }
            Line::SpanloomExport(_) | Line::End { .. } => Ok(()),
        }
    }

    fn receive_at(&mut self, time: Timestamp) -> Result<()> {
        check(time >= EARLIEST_RECEIPT, "its time of receipt is missing, or before 2025")?;
        self.received_at = time.min(Timestamp::now());
        Ok(())
    }

    fn push_exported_record(&mut self, facts: Facts<'_>, payload: &Payload<'_>) -> Result<()> {
        self.receive_at(facts.received_at)?;
        check_record(&facts, payload)?;
        let (metadata, resource_metadata) = (facts.metadata.clone(), facts.resource_metadata.clone());
        let (mut resource, mut shared) = (members(&payload.resource)?, members(&resource_metadata)?);
        self.protect_resource(&mut resource, &mut shared);
        write_entries(&resource, &mut self.json.resource);
        write_entries(&shared, &mut self.json.resource_metadata);
        let mut span = Span {
            facts,
            input: Text::Borrowed(&payload.input),
            output: Text::Borrowed(&payload.output),
            error_message: Text::Borrowed(&payload.error_message),
            metadata: members(&metadata)?,
            attributes: members(&payload.attributes)?,
            events: items(&payload.events)?,
            links: items(&payload.links)?,
            otel: members(&payload.otel)?,
        };
        match span.facts.part {
            Part::Media => self.push_file(span),
            Part::Feedback if span.facts.kind == Score::KIND => self.push_stored_score(span),
            part => {
                if part == Part::Span {
                    dialect::map_exported(&mut span, &Resource::new(members(&payload.resource)?));
                }
                // Where its result was dropped, the verdict stands.
                let has_failed = self.has_failed(&span) || (span.facts.failed_by_result && span.output.is_empty());
                self.protect(&mut span);
                self.set_outcome(&mut span, has_failed);
                self.encode(span)
            }
        }
    }
}

fn check(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(otherwise)) }
}

fn check_ids<'i>(ids: impl IntoIterator<Item = &'i str>) -> Result<()> {
    check(ids.into_iter().all(|id| id.len() <= MAX_LABEL_BYTES), "an id or a name has over 1024 bytes")
}

fn check_record(facts: &Facts<'_>, payload: &Payload<'_>) -> Result<()> {
    let Facts {
        run_id, span_id, parent_span_id, trace_id, parent_run_id, part_id, distinct_id, conversation_id, ..
    } = facts;
    let ids = [run_id, span_id, parent_span_id, trace_id, parent_run_id, part_id, distinct_id, conversation_id];
    check_ids(ids.into_iter().chain([&facts.kind, &facts.service_tier]).map(|id| &**id))?;
    check(facts.tags.len() <= 64 * MAX_LABEL_BYTES, "its tags have over 64 KiB")?;
    check(facts.part != Part::SharedCall, "no export has a `shared_call`")?;
    check(facts.part != Part::Span || !span_id.is_empty(), "a span has no `span_id`")?;
    check(facts.started_at <= facts.ended_at, "it ends before it starts")?;
    check(facts.usage.counts().iter().all(|count| *count <= Usage::MAX_TOKENS), "a token count is over a trillion")?;
    let is_amount = |dollars: f64| (0.0..=MAX_DOLLARS).contains(&dollars);
    check(
        facts.cost_usd.is_none_or(is_amount) && is_amount(facts.cache_saving_usd),
        "a cost is negative or too large",
    )?;
    // They are joined as text when they are read.
    let is_list = |text: &Text<'_>| text.is_empty() || (text.starts_with('[') && json::is_document(text));
    check(
        facts.part != Part::Content || (is_list(&payload.input) && is_list(&payload.output)),
        "its messages are no list",
    )
}

fn check_event(event: &Event) -> Result<()> {
    let Event { event_id, distinct_id, device_id, session_id, category, client, .. } = event;
    let ids =
        [event_id, distinct_id, device_id, session_id, category, &client.browser, &client.os, &client.device_type];
    check_ids(ids.map(String::as_str))?;
    check(!event_id.is_empty(), "an event has no `event_id`")?;
    check(event.revenue_usd.is_none_or(|dollars| dollars.abs() <= MAX_DOLLARS), "an amount is too large")?;
    let is_object =
        event.properties.starts_with('{') && serde_json::from_str::<serde::de::IgnoredAny>(&event.properties).is_ok();
    check(is_object || (event.is_handover && event.properties.is_empty()), "an event's `properties` are no JSON object")
}

fn members(text: &str) -> Result<Attributes<'_>> {
    match (text, json::parse_deep(text)) {
        ("", _) => Ok(Vec::new()),
        (_, Ok(Value::Map(members))) => Ok(members),
        _ => Err(Error::invalid("its attributes, metadata or resource are no JSON object")),
    }
}

fn items(text: &str) -> Result<Vec<Value<'_>>> {
    match (text, json::parse_deep(text)) {
        ("", _) => Ok(Vec::new()),
        (_, Ok(Value::List(items))) => Ok(items),
        _ => Err(Error::invalid("its events or links are no JSON list")),
    }
}
