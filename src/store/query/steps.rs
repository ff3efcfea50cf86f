//! The content of the calls that a transcript shows.

use std::collections::HashMap;

use super::columns::SPAN_KEY;
use super::spans::{raw_records_of_spans, span_key};
use crate::assemble::{OwnCall, join_content};
use crate::model::{Part, Run, Timestamp, Version, id_hash};
use crate::store::client::codec::{Column, tuple};
use crate::store::{Result, SiteStore};

#[derive(Clone, Default)]
pub struct CallContent {
    pub input: String,
    pub output: String,
    /// Those that some libraries keep apart from a model's input.
    pub instructions: String,
}
tuple!(CallContent { input, output, instructions });

type Row = ((Part, Version), (Timestamp, String), CallContent);

impl SiteStore {
    /// How many of the runs, from the first, have no more than `max_bytes` of input and output together.
    pub async fn runs_within(&self, runs: &[Run], max_bytes: u64) -> Result<usize> {
        let mut query = self.query();
        let records = query.raw_records_of(runs.iter().map(|run| id_hash(&run.run_id))).and("part != 'media'");
        let sql = format!("SELECT run_hash, sum(input_bytes + output_bytes) FROM {records} GROUP BY run_hash");
        let sizes: HashMap<u64, u64> = query.decode(&sql).await?.into_iter().collect();
        let totals = runs.iter().scan(0, |total, run| {
            *total += sizes.get(&id_hash(&run.run_id)).unwrap_or(&0);
            Some(*total)
        });
        Ok(totals.take_while(|total| *total <= max_bytes).count())
    }

    /// In the order of the calls.
    pub async fn content_of_calls(&self, calls: &[&OwnCall<'_, '_>]) -> Result<Vec<CallContent>> {
        if calls.is_empty() {
            return Ok(Vec::new());
        }
        let (mut query, key) = (self.query(), |call: &OwnCall<'_, '_>| span_key(&call.span.run_id, &call.span.span_id));
        let ids = calls.iter().map(|call| (&*call.span.run_id, &*call.span.span_id));
        let rows = raw_records_of_spans(ids, &mut query).and("part IN ('span', 'content') AND NOT superseded");
        let with_input = query.hashes(calls.iter().filter(|call| call.needs_input).map(|call| key(call)));
        let sql = format!(
            "WITH {SPAN_KEY} AS span_key, span_key IN {with_input} AS needs_input
             SELECT span_key, part, version, ended_at, part_id, if(needs_input, input, ''), output,
                 if(needs_input, JSONExtract(attributes, 'gen_ai.system_instructions', 'String'), '')
             FROM {rows}
             LIMIT 1 BY run_id, span_id, part, part_id, version"
        );
        let mut by_span: HashMap<u64, Vec<Row>> = HashMap::new();
        for (key, row) in query.decode(&sql).await? {
            by_span.entry(key).or_default().push(row);
        }
        Ok(calls.iter().map(|call| joined(by_span.remove(&key(call)).unwrap_or_default())).collect())
    }
}

/// A span's own content, or else that which came apart from it.
fn joined(rows: Vec<Row>) -> CallContent {
    let (own, apart): (Vec<_>, Vec<_>) = rows.into_iter().partition(|((part, _), ..)| *part == Part::Span);
    let mut content = own.into_iter().max_by_key(|((_, version), ..)| *version).map(|row| row.2).unwrap_or_default();
    let join =
        |side: fn(&CallContent) -> &str| join_content(apart.iter().map(|(_, (end, id), one)| (*end, &**id, side(one))));
    if content.input.is_empty() {
        content.input = join(|content| &content.input);
    }
    if content.output.is_empty() {
        content.output = join(|content| &content.output);
    }
    content
}
