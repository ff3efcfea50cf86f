//! Records as one block in ClickHouse's columnar `Native` format, which it takes far more cheaply than rows.

use foldhash::HashMap;

use super::sink::Sink;
use super::usage::other_counts;
use crate::model::{Record, SiteId, id_hash};
use crate::store::client::INSERT_TIMEOUT;
use crate::store::client::codec::{Column as _, write_length, write_text};
use crate::store::{Result, Store};
use crate::system::buffer::{Buffer, UNIT_BYTES};

/// A record with the site that it belongs to.
#[derive(Clone, Copy)]
pub(super) struct SiteRecord<'r> {
    pub site: &'r SiteId,
    pub record: &'r Record<'r>,
}

type TextOf = for<'r> fn(SiteRecord<'r>) -> &'r str;
type WriteValue = fn(&Record<'_>, &mut Vec<u8>);

enum Values {
    /// Of one width, in the named type. ClickHouse turns an `Int8` into the column's enum.
    Fixed(&'static str, WriteValue),
    Cost,
    OtherUsage,
    Text(TextOf),
    /// Sent as a dictionary and an index into it for each row, whatever the column's own type.
    Words(TextOf),
}

macro_rules! fixed {
    ($type:literal, $($field:ident).+) => {
        Values::Fixed($type, |record, out| record.facts.$($field).+.write(out))
    };
}
macro_rules! text {
    ($($field:ident).+) => {
        Values::Text(|row| &row.record.$($field).+)
    };
}
macro_rules! words {
    ($($field:ident).+) => {
        Values::Words(|row| &row.record.$($field).+)
    };
}

const COLUMNS: &[(&str, Values)] = &[
    ("site_id", Values::Words(|row| row.site.as_str())),
    ("run_hash", Values::Fixed("UInt64", |record, out| id_hash(&record.facts.run_id).write(out))),
    ("minute", Values::Fixed("UInt32", |record, out| record.facts.key_minute().write(out))),
    ("run_id", text!(facts.run_id)),
    ("span_id", text!(facts.span_id)),
    ("part", fixed!("Int8", part)),
    ("part_id", text!(facts.part_id)),
    ("version", fixed!("UInt64", version)),
    ("superseded", fixed!("Bool", superseded)),
    ("origin", fixed!("Int8", origin)),
    ("trace_id", text!(facts.trace_id)),
    ("parent_span_id", text!(facts.parent_span_id)),
    ("is_nested", fixed!("Bool", is_nested)),
    ("parent_run_id", text!(facts.parent_run_id)),
    ("name", words!(facts.name)),
    ("kind", words!(facts.kind)),
    ("role", fixed!("Int8", role)),
    ("is_ai", fixed!("Bool", is_ai)),
    ("status", fixed!("Int8", status)),
    ("failed_by_result", fixed!("Bool", failed_by_result)),
    ("started_at", fixed!("DateTime64(9, 'UTC')", started_at)),
    ("ended_at", fixed!("DateTime64(9, 'UTC')", ended_at)),
    ("received_at", fixed!("DateTime64(9, 'UTC')", received_at)),
    ("scope", words!(facts.scope)),
    ("service", words!(facts.service)),
    ("environment", words!(facts.environment)),
    ("prompt_name", words!(facts.prompt_name)),
    ("prompt_version", words!(facts.prompt_version)),
    ("release", words!(facts.release)),
    ("tags", words!(facts.tags)),
    ("model", words!(facts.model)),
    ("response_model", words!(facts.response_model)),
    ("provider", words!(facts.provider)),
    ("tool_name", words!(facts.tool_name)),
    ("call_id", text!(facts.call_id)),
    ("input_tokens", fixed!("UInt64", usage.input)),
    ("output_tokens", fixed!("UInt64", usage.output)),
    ("cached_input_tokens", fixed!("UInt64", usage.cache_read)),
    ("cache_write_tokens", fixed!("UInt64", usage.cache_write)),
    ("cache_write_1h_tokens", fixed!("UInt64", usage.cache_write_1h)),
    ("reasoning_tokens", fixed!("UInt64", usage.reasoning)),
    ("other_usage", Values::OtherUsage),
    ("caveat", fixed!("Int8", caveat)),
    ("input_key", words!(facts.input_key)),
    ("output_key", words!(facts.output_key)),
    ("service_tier", words!(facts.service_tier)),
    ("cost_usd", Values::Cost),
    ("cost_stated", fixed!("Bool", cost_stated)),
    ("cache_saving_usd", fixed!("Float64", cache_saving_usd)),
    ("is_cut_off", fixed!("Bool", is_cut_off)),
    ("input_hash", fixed!("UInt32", input_hash)),
    ("distinct_id", text!(facts.distinct_id)),
    ("user_source", fixed!("UInt16", user_source)),
    ("conversation_id", text!(facts.conversation_id)),
    ("conversation_source", fixed!("UInt16", conversation_source)),
    ("agent_name", words!(facts.agent_name)),
    ("agent_source", fixed!("UInt16", agent_source)),
    ("metadata", text!(facts.metadata)),
    ("resource_metadata", words!(facts.resource_metadata)),
    ("input_bytes", fixed!("UInt32", input_bytes)),
    ("output_bytes", fixed!("UInt32", output_bytes)),
    ("payload_bytes", fixed!("UInt32", payload_bytes)),
    ("truncated", fixed!("Bool", truncated)),
    ("input", text!(payload.input)),
    ("output", text!(payload.output)),
    ("error_message", text!(payload.error_message)),
    ("attributes", text!(payload.attributes)),
    ("resource", words!(payload.resource)),
    ("events", text!(payload.events)),
    ("links", text!(payload.links)),
    ("otel", text!(payload.otel)),
];

const DICTIONARY_VERSION: u64 = 1;
/// Indexes of 32 bits, into keys that come with the block.
const DICTIONARY_FLAGS: u64 = 2 | 1 << 9 | 1 << 10;

/// Longer text stays where it is until it is sent.
const COPIED_BYTES: usize = 64;

impl Store {
    /// Records in the order of the table's key spare ClickHouse from sorting them.
    pub(super) async fn insert_records(&self, rows: &[SiteRecord<'_>]) -> Result<()> {
        self.within(INSERT_TIMEOUT, self.despite_quorum(|| self.send_block(rows))).await
    }

    async fn send_block(&self, rows: &[SiteRecord<'_>]) -> Result<()> {
        let columns = tokio::task::block_in_place(|| {
            // A row at a time, since a block is too large for the processor's cache.
            let mut columns: Vec<_> = COLUMNS.iter().map(|(_, values)| Encoded::new(values, rows.len())).collect();
            for &row in rows {
                COLUMNS.iter().zip(&mut columns).for_each(|((_, values), column)| column.push(values, row));
            }
            columns
        });
        let names: Vec<_> = COLUMNS.iter().map(|(name, _)| *name).collect();
        let mut sink = self.sink(format!("INSERT INTO spans ({}) FORMAT Native", names.join(", ")));
        write_length(COLUMNS.len(), &mut sink.out);
        write_length(rows.len(), &mut sink.out);
        for ((name, values), column) in COLUMNS.iter().zip(columns) {
            sink.text(name).await?;
            column.send(values, rows.len(), &mut sink).await?;
        }
        sink.end().await
    }
}

/// One column of a block.
#[derive(Default)]
struct Encoded<'r> {
    bytes: Buffer,
    /// What comes before the values: which rows are null, or where each row's list ends.
    shape: Vec<u8>,
    /// Each belongs at an offset in `bytes`.
    long_texts: Vec<(usize, &'r str)>,
    dictionary: Dictionary<'r>,
}

impl<'r> Encoded<'r> {
    fn new(values: &Values, rows: usize) -> Self {
        let capacity = match values {
            // These grow, and a large block's are better off in a reused buffer.
            Values::Text(_) if rows > UNIT_BYTES / 64 => UNIT_BYTES,
            _ => 4 * rows,
        };
        Self { bytes: Buffer::with_capacity(capacity), ..Self::default() }
    }

    fn push(&mut self, values: &Values, row: SiteRecord<'r>) {
        match values {
            Values::Fixed(_, write) => write(row.record, &mut self.bytes),
            Values::Cost => {
                row.record.facts.cost_usd.is_none().write(&mut self.shape);
                row.record.facts.cost_usd.unwrap_or_default().write(&mut self.bytes);
            }
            Values::OtherUsage => {
                other_counts(&row.record.facts.usage).iter().for_each(|count| count.write(&mut self.bytes));
                ((self.bytes.len() / size_of::<u64>()) as u64).write(&mut self.shape);
            }
            Values::Text(text_of) => match text_of(row) {
                text if text.len() > COPIED_BYTES => self.long_texts.push((self.bytes.len(), text)),
                "" => self.bytes.push(0),
                text => write_text(text, &mut self.bytes),
            },
            Values::Words(text_of) => self.dictionary.index_of(text_of(row)).write(&mut self.bytes),
        }
    }

    async fn send(self, values: &Values, rows: usize, sink: &mut Sink) -> Result<()> {
        match values {
            Values::Fixed(type_name, _) => sink.text(type_name).await?,
            Values::Cost => sink.text("Nullable(Float64)").await?,
            Values::OtherUsage => sink.text("Array(UInt64)").await?,
            Values::Text(_) => sink.text("String").await?,
            Values::Words(_) => {
                sink.text("LowCardinality(String)").await?;
                (DICTIONARY_VERSION, DICTIONARY_FLAGS, 1 + self.dictionary.keys.len() as u64).write(&mut sink.out);
                for key in std::iter::once("").chain(self.dictionary.keys) {
                    sink.text(key).await?;
                }
                (rows as u64).write(&mut sink.out);
            }
        }
        sink.bytes(&self.shape).await?;
        let mut sent = 0;
        for (offset, text) in self.long_texts {
            sink.out.extend_from_slice(&self.bytes[sent..offset]);
            sink.text(text).await?;
            sent = offset;
        }
        sink.bytes(&self.bytes[sent..]).await
    }
}

/// Empty text has the index 0, and `keys` follow it.
#[derive(Default)]
struct Dictionary<'r> {
    keys: Vec<&'r str>,
    indexes: HashMap<&'r str, u32>,
    last: (&'r str, u32),
}

impl<'r> Dictionary<'r> {
    fn index_of(&mut self, word: &'r str) -> u32 {
        if word.is_empty() {
            return 0;
        }
        // A resource can be long, and is the very same text for many rows.
        if !std::ptr::eq(self.last.0, word) {
            let index = *self.indexes.entry(word).or_insert_with(|| {
                self.keys.push(word);
                self.keys.len() as u32
            });
            self.last = (word, index);
        }
        self.last.1
    }
}
