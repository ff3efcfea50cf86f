//! The rows that senders' data becomes, encoded once and then inserted or spooled as they are.

use std::ops::Range;

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::codec::{Column, columns, write_text};
use crate::model::{
    Change, Event, Facts, Operation, Origin, Part, Payload, SiteId, Status, Text, Timestamp, Usage, id_hash,
};

columns!(PAYLOAD: Payload<'a> { input, output, error_message, attributes, resource, events, links, otel });
columns!(EVENT: Event { event_id, distinct_id, name, category, session_id, time, properties });
columns!(FACTS: Facts<'a> {
    run_id, span_id, part, part_id, superseded, origin, trace_id, parent_span_id, parent_run_id, name, kind, role, is_ai,
    status, started_at, ended_at, scope, service, model, response_model, provider, tool_name, call_id,
    usage as "input_tokens, output_tokens, cached_input_tokens, cache_write_tokens, cache_write_1h_tokens, reasoning_tokens",
    cost_usd, cost_stated, distinct_id, user_source, conversation_id, conversation_source, agent_name, agent_source,
    metadata, resource_metadata, input_bytes, output_bytes, payload_bytes, truncated,
    // Last, so that `push_record` can hash what stands before them.
    received_at, version,
});

impl Column<'_> for Usage {
    fn write(&self, out: &mut Vec<u8>) {
        ((self.input, self.output), (self.cache_read, self.cache_write, self.cache_write_1h), self.reasoning)
            .write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let ((input, output), (cache_read, cache_write, cache_write_1h), reasoning) = Column::read(input)?;
        Some(Self { input, output, cache_read, cache_write, cache_write_1h, reasoning })
    }
}

/// The tables that take senders' data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Spans,
    Events,
    Changes,
}

/// Whose a row is, as hashes: what erasure and assembly need to know of rows that come back from the spool.
#[derive(Debug, Default)]
pub struct Owner {
    pub bytes: Range<usize>,
    pub user: Option<u64>,
    pub run: Option<u64>,
    /// For a sign-in, the id on its other side.
    pub linked: Option<u64>,
    /// Whether the row makes its run, or the linked id, the user's. Feedback on a run does not.
    pub claims: bool,
    /// Whether it is a run's root or declaration, whose user is the run's.
    pub is_top: bool,
    /// The user or group whose profile it changes.
    pub profile: Option<u64>,
}

impl Table {
    pub const ALL: [Self; 3] = [Self::Spans, Self::Events, Self::Changes];

    pub fn name(self) -> &'static str {
        match self {
            Self::Spans => "spans",
            Self::Events => "events",
            Self::Changes => "changes",
        }
    }

    pub fn columns(self) -> String {
        match self {
            Self::Spans => format!("site_id, run_hash, minute, {PAYLOAD}, {FACTS}"),
            Self::Events => format!("site_id, version, received_at, {EVENT}"),
            Self::Changes => {
                "site_id, id_hash, version, received_at, linked_hash, group_key, id, change_id, operation".into()
            }
        }
    }

    /// `None` if the bytes are not rows of this table.
    pub fn owners(self, rows: &[u8]) -> Option<Vec<Owner>> {
        let hash = |id: &str| (!id.is_empty()).then(|| id_hash(id));
        let mut owners = Vec::new();
        let mut input = rows;
        while !input.is_empty() {
            let start = rows.len() - input.len();
            let mut owner = Owner::default();
            Text::read(&mut input)?;
            match self {
                Self::Spans => {
                    let (_, _, _, facts): (u64, u32, Payload<'_>, Facts<'_>) = Column::read(&mut input)?;
                    (owner.user, owner.run) = (hash(&facts.distinct_id), hash(&facts.run_id));
                    owner.claims = facts.part != Part::Feedback;
                    owner.is_top = owner.claims && facts.parent_span_id.is_empty();
                }
                Self::Events => owner.user = hash(&<(u64, Timestamp, Event)>::read(&mut input)?.2.distinct_id),
                Self::Changes => {
                    let (subject, _, _, linked): (u64, u64, Timestamp, u64) = Column::read(&mut input)?;
                    let (group_key, _, _, operation): (Text<'_>, Text<'_>, Text<'_>, Text<'_>) =
                        Column::read(&mut input)?;
                    owner.profile = Some(subject);
                    (owner.user, owner.linked) =
                        (group_key.is_empty().then_some(subject), (linked != 0).then_some(linked));
                    owner.claims = matches!(serde_json::from_str(&operation).ok()?, Operation::IdentifiedFrom { .. });
                }
            }
            owners.push(Owner { bytes: start..rows.len() - input.len(), ..owner });
        }
        Some(owners)
    }
}

const CHUNK_BYTES: usize = 256 << 10;
/// Enough for a row's numbers, ids and names, unless they are unusually long.
const SMALL_FIELDS_BYTES: usize = 1024;

/// Encoded rows of one site, for each of `Table::ALL`. They are kept in chunks of whole rows, because one growing
/// buffer would be copied, and hold up to three times its content meanwhile.
#[derive(Debug, Default)]
pub struct Rows {
    chunks: [Vec<Vec<u8>>; 3],
    /// Of all chunks but each table's last.
    closed_bytes: usize,
}

impl Rows {
    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        self.closed_bytes + self.chunks.iter().filter_map(|chunks| chunks.last()).map(Vec::capacity).sum::<usize>()
    }

    pub fn into_chunks(self) -> [Vec<Bytes>; 3] {
        self.chunks.map(|chunks| chunks.into_iter().map(Bytes::from).collect())
    }

    /// A chunk with room for a row that has so much text.
    fn room(&mut self, table: Table, text_bytes: usize) -> &mut Vec<u8> {
        let needed = text_bytes + SMALL_FIELDS_BYTES;
        let chunks = &mut self.chunks[table as usize];
        let (used, capacity) = chunks.last().map_or((0, 0), |last| (last.len(), last.capacity()));
        if capacity - used < needed {
            self.closed_bytes += capacity;
            let usual = (4 * capacity).min(CHUNK_BYTES);
            // Large rows would leave much of a shared chunk empty.
            chunks.push(Vec::with_capacity(if needed > usual / 4 { needed } else { usual }));
        }
        let last = chunks.len() - 1;
        &mut chunks[last]
    }

    /// Encodes a record, and gives it the version that decides between copies of it.
    pub fn push_record(&mut self, site: &SiteId, facts: &Facts<'_>, payload: &Payload<'_>) {
        let text_bytes = facts.payload_bytes as usize + facts.metadata.len() + facts.resource_metadata.len();
        let out = self.room(Table::Spans, text_bytes);
        let start = out.len();
        write_record(site, facts, payload, out);
        let end = out.len();
        let version = version(facts, xxh3_64(&out[start..end - 16]));
        out[end - 8..].copy_from_slice(&version.to_le_bytes());
    }

    pub fn push_event(&mut self, site: &SiteId, event: &Event, received_at: Timestamp) {
        let out = self.room(Table::Events, event.properties.len());
        write_text(site.as_str(), out);
        (first_wins(received_at), received_at).write(out);
        event.write(out);
    }

    pub fn push_change(&mut self, site: &SiteId, change: &Change) {
        let linked = match &change.operation {
            Operation::IdentifiedAs { user: id, .. } | Operation::IdentifiedFrom { alias: id } => id_hash(id),
            _ => 0,
        };
        let operation = serde_json::to_string(&change.operation).unwrap_or_default();
        let out = self.room(Table::Changes, operation.len());
        write_text(site.as_str(), out);
        (id_hash(&change.subject.id), first_wins(change.at), change.at, linked).write(out);
        for text in [&change.subject.group_key, &change.subject.id, &change.change_id, &operation] {
            write_text(text, out);
        }
    }
}

pub(super) fn write_record(site: &SiteId, facts: &Facts<'_>, payload: &Payload<'_>, out: &mut Vec<u8>) {
    // No assembler looks after runless spans, so their copies must meet under one key.
    let minute = if facts.run_id.is_empty() { 0 } else { facts.started_at.minute() };
    write_text(site.as_str(), out);
    (id_hash(&facts.run_id), minute).write(out);
    payload.write(out);
    facts.write(out);
}

fn first_wins(received_at: Timestamp) -> u64 {
    Timestamp::MAX.0.abs_diff(received_at.0)
}

/// A finished copy beats a running one, OTLP's beats an SDK's, and then the later end; the content breaks a tie.
/// Where the time is often our own, the first copy stands instead, so that a retry changes nothing.
fn version(facts: &Facts<'_>, content_hash: u64) -> u64 {
    let rank = u64::from(facts.status != Status::Running) << 1 | u64::from(facts.origin == Origin::Otlp);
    let sender_timed = facts.part == Part::Span && facts.origin != Origin::WhyOps;
    let millis = if sender_timed { facts.ended_at.0.unsigned_abs() } else { first_wins(facts.received_at) } / 1_000_000;
    rank << 60 | millis << 16 | (content_hash & 0xfffe)
}
