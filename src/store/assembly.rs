//! What the assembler reads and writes.

use bytes::Bytes;
use foldhash::HashMap;

use super::codec::{Column, columns, read_all, tuple, write_text};
use super::native::SiteRecord;
use super::rows::FACTS;
use super::spans::of_spans;
use super::{INSERT_TIMEOUT, Result, SiteStore, Store, StoreError};
use crate::model::{Facts, Finding, Part, Record, Run, RunError, SiteId, Text, Timestamp, Version, id_hash};

/// Grows when assembly comes to derive more, so that the runs of earlier versions can be found and built again.
pub(super) const EDITION: u8 = 1;
/// As in the definition of `runs`.
const MINUTES_PER_PARTITION: u32 = 1440 * 364;
/// ClickHouse refuses an insert into more than 100, and a sender's times may span 130.
const PARTITIONS_PER_INSERT: usize = 32;

columns!(RUN: Run {
    run_id, trace_id, parent_run_id, agent_name, distinct_id, conversation_id, status, root_seen, is_ai, started_at,
    ended_at, input_preview, output_preview, metadata, span_count, llm_calls, error_count, unpriced_calls, input_tokens,
    output_tokens, cached_input_tokens, reasoning_tokens, cost_usd, tool_names, models, model_calls,
    model_unpriced_calls, model_input_tokens, model_output_tokens, model_cached_tokens, model_reasoning_tokens,
    model_cost_usd, environment, tool_ms, tool_failed, errors, findings,
});
tuple!(RunError { span_id, place, message, count });
tuple!(Finding { kind, span_id, place, count, cost_usd });

/// The small fields of some runs' records, as ClickHouse sent them.
pub struct StoredFacts {
    /// Each record is followed by the hash of its resource's metadata.
    records: Bytes,
    count: usize,
    /// Each text once.
    resource_metadata: Bytes,
}

impl StoredFacts {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn bytes(&self) -> usize {
        self.records.len() + self.resource_metadata.len()
    }

    /// Repeats included, in no order. The text stays in the answer.
    pub fn decode(&self) -> Result<Vec<Facts<'_>>> {
        let texts: Vec<Text<'_>> = read_all(&self.resource_metadata)?;
        let by_hash: HashMap<u64, Text<'_>> = texts.into_iter().map(|text| (id_hash(&text), text)).collect();
        let (mut input, mut decoded) = (&self.records[..], Vec::with_capacity(self.count));
        while let Some((facts, hash)) = <(Facts<'_>, u64)>::read(&mut input) {
            let resource_metadata = match by_hash.get(&hash) {
                Some(text) => text.clone(),
                None if hash == id_hash("") => Text::default(),
                None => return Err(StoreError::NotReady("a run changed while it was read".into())),
            };
            decoded.push(Facts { resource_metadata, ..facts });
        }
        Ok(decoded)
    }
}

/// The input and output of one record.
#[derive(Debug)]
pub struct Content<'a> {
    pub run_id: Text<'a>,
    pub span_id: Text<'a>,
    pub part: Part,
    pub part_id: Text<'a>,
    pub version: Version,
    pub ended_at: Timestamp,
    pub input: Text<'a>,
    pub output: Text<'a>,
}
columns!(CONTENT: Content<'a> { run_id, span_id, part, part_id, version, ended_at, input, output });

impl<'r> From<&'r Record<'_>> for Content<'r> {
    fn from(Record { facts, payload }: &'r Record<'_>) -> Self {
        Self {
            run_id: Text::Borrowed(&facts.run_id),
            span_id: Text::Borrowed(&facts.span_id),
            part: facts.part,
            part_id: Text::Borrowed(&facts.part_id),
            version: facts.version,
            ended_at: facts.ended_at,
            input: Text::Borrowed(&payload.input),
            output: Text::Borrowed(&payload.output),
        }
    }
}

#[derive(Default)]
pub struct StoredContent(Bytes);

impl StoredContent {
    pub fn decode(&self) -> Result<Vec<Content<'_>>> {
        read_all(&self.0)
    }
}

pub struct RunRow<'a> {
    pub site: SiteId,
    pub run: Run,
    pub counted_span_ids: Vec<String>,
    pub input: Text<'a>,
    pub output: Text<'a>,
    pub version: u128,
    /// When its latest record came.
    pub received_at: Timestamp,
    /// The latest of its records', feedback apart.
    pub active_at: Timestamp,
    /// The other minutes under which an earlier assembly may have put it.
    pub moved_from: Vec<u32>,
}

/// A run's row, or one of its `moved` rows.
struct Placed<'r> {
    row: &'r RunRow<'r>,
    minute: u32,
    run_hash: u64,
}

impl Placed<'_> {
    fn partition(&self) -> u32 {
        self.minute / MINUTES_PER_PARTITION
    }
}

impl Store {
    pub async fn write_runs(&self, runs: &[RunRow<'_>]) -> Result<()> {
        let mut placed = Vec::with_capacity(runs.len());
        for row in runs {
            let run_hash = id_hash(&row.run.run_id);
            placed.push(Placed { row, minute: row.run.started_at.minute(), run_hash });
            placed.extend(row.moved_from.iter().map(|&minute| Placed { row, minute, run_hash }));
        }
        placed.sort_unstable_by_key(|place| (place.partition(), &place.row.site, place.minute, place.run_hash));
        let partitions: Vec<_> = placed.chunk_by(|one, other| one.partition() == other.partition()).collect();
        for partitions in partitions.chunks(PARTITIONS_PER_INSERT) {
            self.within(INSERT_TIMEOUT, self.despite_quorum(|| self.insert_runs(partitions))).await?;
        }
        Ok(())
    }

    async fn insert_runs(&self, partitions: &[&[Placed<'_>]]) -> Result<()> {
        let mut sink = self.sink(format!(
            "INSERT INTO runs
             (edition, site_id, minute, run_hash, version, moved, received_at, active_at, {RUN}, counted_span_ids,
              input, output)
             FORMAT RowBinary"
        ));
        for partition in partitions {
            for &Placed { row, minute, run_hash } in *partition {
                let is_moved = minute != row.run.started_at.minute();
                EDITION.write(&mut sink.out);
                write_text(row.site.as_str(), &mut sink.out);
                ((minute, run_hash), row.version, is_moved, (row.received_at, row.active_at)).write(&mut sink.out);
                if is_moved {
                    Run { run_id: row.run.run_id.clone(), ..Run::default() }.write(&mut sink.out);
                    Vec::<String>::new().write(&mut sink.out);
                } else {
                    row.run.write(&mut sink.out);
                    row.counted_span_ids.write(&mut sink.out);
                }
                sink.text(if is_moved { "" } else { &row.input }).await?;
                sink.text(if is_moved { "" } else { &row.output }).await?;
            }
        }
        sink.end().await
    }
}

impl SiteStore {
    /// The runs' records that came at `since` or later, which spares the older parts of the table. Fails with
    /// `OverCap` if they take more than `max_bytes`.
    pub async fn facts_of(&self, run_hashes: &[u64], since: Timestamp, max_bytes: usize) -> Result<StoredFacts> {
        let select = async |columns: &str, max_bytes| {
            let mut query = self.query();
            let sql = format!(
                "SELECT {columns} FROM {} AND received_at >= {} AND run_hash IN {}",
                query.raw_rows_of("spans"),
                query.time(since),
                query.hashes(run_hashes.iter().copied())
            );
            query.bytes_up_to(&sql, max_bytes).await
        };
        let records = select(&format!("{FACTS}, xxh3(resource_metadata)"), max_bytes).await?;
        let (mut input, mut count, mut has_metadata) = (&records[..], 0, false);
        while !input.is_empty() {
            let (_, hash) = <(Facts<'_>, u64)>::read(&mut input).ok_or_else(StoreError::misfit)?;
            has_metadata |= hash != id_hash("");
            count += 1;
        }
        let resource_metadata = if has_metadata {
            select("DISTINCT resource_metadata", max_bytes - records.len()).await?
        } else {
            Bytes::new()
        };
        Ok(StoredFacts { records, count, resource_metadata })
    }

    /// The content of the given spans, each a run id and a span id. Otherwise like `facts_of`.
    pub async fn content_of(
        &self,
        spans: &[(&str, &str)],
        since: Timestamp,
        max_bytes: usize,
    ) -> Result<StoredContent> {
        let mut query = self.query();
        let wanted = of_spans(spans.iter().copied(), &mut query);
        let sql = format!(
            "SELECT {CONTENT}
             FROM {} AND received_at >= {} AND {wanted} AND NOT superseded
               AND part NOT IN ('feedback', 'event', 'media')
             LIMIT 1 BY run_id, span_id, part, part_id, version",
            query.raw_rows_of("spans"),
            query.time(since)
        );
        query.bytes_up_to(&sql, max_bytes).await.map(StoredContent)
    }

    /// Replaces each record by a mark that it is no longer current.
    pub async fn supersede(&self, records: &[&Facts<'_>]) -> Result<()> {
        let marks = records.iter().map(|&record| {
            let (version, resource_metadata) = (record.version.superseded(), Text::default());
            Record {
                facts: Facts { version, superseded: true, resource_metadata, ..record.clone() },
                ..Record::default()
            }
        });
        let marks: Vec<_> = marks.collect();
        let rows: Vec<_> = marks.iter().map(|record| SiteRecord { site: &self.site, record }).collect();
        self.store.insert_records(&rows).await
    }
}
