//! What the assembler reads and writes.

use bytes::Bytes;

use super::codec::{Column, columns, read_all, write_text};
use super::rows::{FACTS, write_record};
use super::spans::of_spans;
use super::{Result, SiteStore, Table};
use crate::model::{Facts, Part, Payload, Run, Text, Timestamp, id_hash};

columns!(RUN: Run {
    run_id, trace_id, parent_run_id, agent_name, distinct_id, conversation_id, status, root_seen, is_ai, started_at,
    ended_at, input_preview, output_preview, metadata, span_count, llm_calls, error_count, unpriced_calls, input_tokens,
    output_tokens, cached_input_tokens, reasoning_tokens, cost_usd, tool_names, models, model_calls,
    model_unpriced_calls, model_input_tokens, model_output_tokens, model_cached_tokens, model_reasoning_tokens,
    model_cost_usd,
});

/// An answer that holds the small fields of some runs' records.
pub struct StoredFacts(Bytes);

impl StoredFacts {
    /// Repeats included, in no order. The text stays in the answer.
    pub fn decode(&self) -> Result<Vec<Facts<'_>>> {
        read_all(&self.0)
    }
}

/// The input and output of one record.
#[derive(Debug)]
pub struct Content<'a> {
    pub run_id: Text<'a>,
    pub span_id: Text<'a>,
    pub part: Part,
    pub part_id: Text<'a>,
    pub version: u64,
    pub ended_at: Timestamp,
    pub input: Text<'a>,
    pub output: Text<'a>,
}
columns!(CONTENT: Content<'a> { run_id, span_id, part, part_id, version, ended_at, input, output });

pub struct StoredContent(Bytes);

impl StoredContent {
    pub fn decode(&self) -> Result<Vec<Content<'_>>> {
        read_all(&self.0)
    }
}

pub struct RunRow {
    pub run: Run,
    pub counted_span_ids: Vec<String>,
    pub input: String,
    pub output: String,
    pub version: u128,
    /// When its latest record came.
    pub received_at: Timestamp,
    /// Every minute under which an earlier assembly may have put it.
    pub minutes: Vec<u32>,
}

impl SiteStore {
    /// Fails with `OverCap` if the answer would pass `max_bytes`; zero means no cap.
    pub async fn facts_of(&self, run_hashes: &[u64], max_bytes: u64) -> Result<StoredFacts> {
        let mut query = self.query();
        query.max_result_bytes = max_bytes;
        let sql = format!(
            "SELECT {FACTS} FROM {} AND run_hash IN {}",
            query.raw_rows_of("spans"),
            query.hashes(run_hashes.iter().copied())
        );
        query.bytes(&sql, "RowBinary").await.map(StoredFacts)
    }

    /// The content of the given spans. None of it came before `since`, which spares the older parts of the table.
    pub async fn content_of(&self, spans: &[(&str, &str)], since: Timestamp) -> Result<StoredContent> {
        let mut query = self.query();
        let wanted = of_spans(spans.iter().copied(), &mut query);
        let rows = format!("{} AND received_at >= {} AND {wanted}", query.raw_rows_of("spans"), query.time(since));
        let sql = format!("SELECT {CONTENT} FROM {rows} AND part NOT IN ('feedback', 'event') AND NOT superseded");
        query.bytes(&sql, "RowBinary").await.map(StoredContent)
    }

    pub async fn write_runs(&self, runs: &[RunRow]) -> Result<()> {
        let mut out = Vec::new();
        for row in runs {
            let start = row.run.started_at.minute();
            let key = |minute: u32, out: &mut Vec<u8>| {
                write_text(self.site.as_str(), out);
                ((minute, id_hash(&row.run.run_id)), row.version, minute != start, row.received_at).write(out);
            };
            key(start, &mut out);
            row.run.write(&mut out);
            row.counted_span_ids.write(&mut out);
            row.input.write(&mut out);
            row.output.write(&mut out);
            for &minute in row.minutes.iter().filter(|&&minute| minute != start) {
                key(minute, &mut out);
                let moved = Run { run_id: row.run.run_id.clone(), ..Run::default() };
                (moved, Vec::<String>::new(), String::new(), String::new()).write(&mut out);
            }
        }
        let columns =
            format!("site_id, minute, run_hash, version, moved, received_at, {RUN}, counted_span_ids, input, output");
        self.store.insert("runs", &columns, [out.into()]).await
    }

    /// Replaces each record by a mark that it no longer stands.
    pub async fn supersede(&self, records: &[Facts<'_>]) -> Result<()> {
        let mut out = Vec::new();
        for record in records {
            let mark = Facts { version: record.version | 1, superseded: true, ..record.clone() };
            write_record(&self.site, &mark, &Payload::default(), &mut out);
        }
        self.store.insert(Table::Spans.name(), &Table::Spans.columns(), [out.into()]).await
    }
}
