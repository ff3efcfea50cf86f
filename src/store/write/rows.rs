//! The rows that senders' data becomes, and inserting them.

use super::native::SiteRecord;
use super::scores::{SCORE_ROW, write_score};
use crate::model::{
    Change, Client, Event, Facts, Operation, Part, Payload, Record, SiteId, Subject, Text, Timestamp, Touch, Version,
    id_hash,
};
use crate::store::client::codec::{Column, columns, tuple, write_text};
use crate::store::{Result, Store, Table};

/// The same as `Payload::error_preview`.
macro_rules! error_preview {
    () => {
        r"leftUTF8(replaceRegexpOne(
            replaceRegexpOne(error_message, '(?s)\\)\\s*Traceback \\(most recent.*', ')'),
            '(?s)Traceback \\(most recent.*\\n([^\\n]+)\\n*$', '\\1'
        ), 500)"
    };
}
pub(in crate::store) use error_preview;

columns!(PAYLOAD: Payload<'a> { input, output, error_message, attributes, resource, events, links, otel });
tuple!(Touch { source, medium, campaign, rule });
tuple!(Client { browser, os, device_type, is_bot });
columns!(EVENT: Event {
    event_id, distinct_id, device_id, name, category, level, session_id, time, page,
    touch as "source, medium, campaign, source_rule",
    environment,
    client as "browser, os, device_type, is_bot",
    is_sale, revenue_usd, is_handover, properties,
});
columns!(FACTS: Facts<'a> {
    run_id, span_id, part, part_id, superseded, origin, trace_id, parent_span_id, parent_run_id, name, kind, role,
    is_ai, status, started_at, ended_at, scope, service, environment, model, response_model, provider, tool_name,
    call_id,
    usage as "input_tokens, output_tokens, cached_input_tokens, cache_write_tokens, cache_write_1h_tokens, \
              reasoning_tokens, other_usage",
    service_tier, cost_usd, cost_stated, distinct_id, user_source, conversation_id, conversation_source, agent_name,
    agent_source, metadata, input_bytes, output_bytes, payload_bytes, truncated, received_at, version,
    cache_saving_usd, is_cut_off, input_hash, is_nested, prompt_name, prompt_version, release, tags,
    failed_by_result, caveat, input_key, output_key,
    error_preview as error_preview!(),
    // Only assembly needs it, and reads it once for all the spans that share it.
    resource_metadata as "''",
});

#[derive(Debug, PartialEq)]
pub struct Row<'a> {
    pub site: &'a SiteId,
    pub data: Data<'a>,
}

#[derive(Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "nearly all rows are records")]
pub enum Data<'a> {
    Record(Record<'a>),
    Event(EventRow),
    Change(ChangeRow<'a>),
}

#[derive(Debug, Default, PartialEq)]
pub struct EventRow {
    pub event: Event,
    pub received_at: Timestamp,
    /// See `Writer::trust`.
    pub trust: u8,
}

/// A change whose operation is JSON, which takes far less memory than its values would.
#[derive(Debug, Default, PartialEq)]
pub struct ChangeRow<'a> {
    pub subject: Subject,
    pub change_id: Text<'a>,
    pub received_at: Timestamp,
    /// For a sign-in, the hash of the id on its other side. Otherwise zero.
    pub linked_hash: u64,
    pub operation: Text<'a>,
    pub trust: u8,
}

/// Numbers that, with the site, put nearly all rows in the order of their table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RowKey {
    pub table: Table,
    pub run_hash: u64,
    /// The first bytes of the span id.
    pub span_start: u64,
}

impl From<Change> for ChangeRow<'_> {
    fn from(change: Change) -> Self {
        let linked_hash = match &change.operation {
            Operation::IdentifiedAs { user: id, .. } | Operation::IdentifiedFrom { alias: id, .. } => id_hash(id),
            _ => 0,
        };
        Self {
            operation: serde_json::to_string(&change.operation).unwrap_or_default().into(),
            subject: change.subject,
            change_id: change.change_id.into(),
            received_at: change.at,
            linked_hash,
            trust: 0,
        }
    }
}

impl Data<'_> {
    pub fn received_at(&self) -> Timestamp {
        match self {
            Self::Record(record) => record.facts.received_at,
            Self::Event(row) => row.received_at,
            Self::Change(row) => row.received_at,
        }
    }
}

impl<'a> Row<'a> {
    pub fn record(&self) -> Option<&Record<'a>> {
        if let Data::Record(record) = &self.data { Some(record) } else { None }
    }

    /// The hash of an event's id.
    pub fn event_hash(&self) -> Option<u64> {
        if let Data::Event(row) = &self.data { Some(id_hash(&row.event.event_id)) } else { None }
    }

    pub fn key(&self) -> RowKey {
        let facts = match &self.data {
            Data::Record(record) => &record.facts,
            Data::Event(_) => return RowKey { table: Table::Events, run_hash: 0, span_start: 0 },
            Data::Change(_) => return RowKey { table: Table::Changes, run_hash: 0, span_start: 0 },
        };
        let mut start = [0; 8];
        start.iter_mut().zip(facts.span_id.bytes()).for_each(|(place, byte)| *place = byte);
        RowKey { table: Table::Spans, run_hash: id_hash(&facts.run_id), span_start: u64::from_be_bytes(start) }
    }

    /// For records whose `key` ties. The other tables are left for ClickHouse to sort.
    pub fn tie_break(&self) -> Option<impl Ord> {
        let facts = &self.record()?.facts;
        Some((&*facts.span_id, facts.part, &*facts.part_id, facts.key_minute()))
    }
}

impl Store {
    /// One statement for each table. Inserting the same rows again changes nothing.
    pub async fn insert_rows(&self, rows: &[&Row<'_>]) -> Result<()> {
        let (mut records, mut events, mut changes) = (Vec::new(), Vec::new(), Vec::new());
        for Row { site, data } in rows {
            match data {
                Data::Record(record) => records.push(SiteRecord { site, record }),
                Data::Event(row) => write_event(site, row, &mut events),
                Data::Change(row) => write_change(site, row, &mut changes),
            }
        }
        if !records.is_empty() {
            self.insert_records(&records).await?;
            self.insert_texts(&records).await?;
        }
        let mut scores = Vec::new();
        for SiteRecord { site, record } in records {
            if record.facts.part == Part::Feedback && !record.facts.superseded {
                write_score(site, record, &mut scores);
            }
        }
        if !scores.is_empty() {
            self.insert(Table::Scores, SCORE_ROW, scores).await?;
        }
        if !events.is_empty() {
            self.insert(Table::Events, &format!("site_id, version, received_at, {EVENT}"), events).await?;
        }
        if !changes.is_empty() {
            let columns = "site_id, id_hash, version, received_at, linked_hash, group_key, id, change_id, operation";
            self.insert(Table::Changes, columns, changes).await?;
        }
        Ok(())
    }
}

fn write_event(site: &SiteId, row: &EventRow, out: &mut Vec<u8>) {
    write_text(site.as_str(), out);
    // A browser may report the purchase that a server then states the price of.
    let rank = row.trust.saturating_add(row.event.is_sale.into());
    (Version::first_wins(row.received_at).outranking(rank), row.received_at).write(out);
    row.event.write(out);
}

fn write_change(site: &SiteId, row: &ChangeRow<'_>, out: &mut Vec<u8>) {
    write_text(site.as_str(), out);
    let version = Version::first_wins(row.received_at).outranking(row.trust);
    (id_hash(&row.subject.id), version, row.received_at, row.linked_hash).write(out);
    for text in [&*row.subject.group_key, &row.subject.id, &row.change_id, &row.operation] {
        write_text(text, out);
    }
}
