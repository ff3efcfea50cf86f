//! What the assembler writes.

use super::native::SiteRecord;
use crate::model::{Facts, Finding, Record, Run, RunError, SharedCall, SiteId, Text, Timestamp, id_hash};
use crate::store::client::INSERT_TIMEOUT;
use crate::store::client::codec::{Column, columns, tuple, write_text};
use crate::store::{Result, SiteStore, Store};

/// As in the definition of `runs`.
const MINUTES_PER_PARTITION: u32 = 1440 * 364;
/// ClickHouse refuses an insert into more than 100, and a sender's times may span 130.
const PARTITIONS_PER_INSERT: usize = 32;

columns!(RUN: Run {
    run_id, trace_id, parent_run_id, agent_name, distinct_id, conversation_id, status, root_seen, is_ai, started_at,
    ended_at, input_preview, output_preview, metadata, span_count, llm_calls, error_count, unpriced_calls, input_tokens,
    output_tokens, cached_input_tokens, reasoning_tokens, cost_usd, tool_names, models, model_calls,
    model_unpriced_calls, model_input_tokens, model_output_tokens, model_cached_tokens, model_reasoning_tokens,
    model_cost_usd, environment, tool_ms, tool_failed, errors, findings, shared_calls, prompt_name, prompt_version,
    release, tags, approximate_calls, model_approximate_calls,
});
tuple!(RunError { span_id, place, message, count });
tuple!(SharedCall { span_id, other_run_id, is_counted_here });
tuple!(Finding { kind, span_id, place, count, cost_usd });

pub struct RunRow<'a> {
    pub site: SiteId,
    pub run: Run,
    pub counted_span_ids: Vec<String>,
    pub approximate_span_ids: Vec<String>,
    /// What the user newly said, folded for searching.
    pub asked: String,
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
             (site_id, minute, run_hash, version, moved, received_at, active_at, written_at, {RUN},
              counted_span_ids, approximate_span_ids, asked, input, output)
             FORMAT RowBinary"
        ));
        let written_at = Timestamp::now();
        for partition in partitions {
            for &Placed { row, minute, run_hash } in *partition {
                let is_moved = minute != row.run.started_at.minute();
                write_text(row.site.as_str(), &mut sink.out);
                ((minute, run_hash), row.version, is_moved, (row.received_at, row.active_at, written_at))
                    .write(&mut sink.out);
                if is_moved {
                    Run { run_id: row.run.run_id.clone(), ..Run::default() }.write(&mut sink.out);
                    (Vec::<String>::new(), Vec::<String>::new()).write(&mut sink.out);
                } else {
                    row.run.write(&mut sink.out);
                    row.counted_span_ids.write(&mut sink.out);
                    row.approximate_span_ids.write(&mut sink.out);
                }
                for text in [&*row.asked, &row.input, &row.output] {
                    sink.text(if is_moved { "" } else { text }).await?;
                }
            }
        }
        sink.end().await
    }
}

impl SiteStore {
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
