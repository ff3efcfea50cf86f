//! Records as rows of `texts`, which a search looks through.
//!
//! A run's spans repeat each other: a question stands on the root and in a call, and a tool's result in the next call.
//! So a piece of text is stored once for all the spans that have it, as far as they are inserted together.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;
use tokio::task::block_in_place;
use xxhash_rust::xxh3::xxh3_64;

use super::native::SiteRecord;
use crate::model::{Facts, Part, Record, id_hash};
use crate::search::{fold, fold_into};
use crate::store::client::INSERT_TIMEOUT;
use crate::store::client::codec::{Column, write_length, write_text};
use crate::store::{Result, SiteStore, Store};
use crate::transcript::texts_of;

const COLUMNS: &str = "site_id, minute, run_hash, digest, received_at, active_at, run_id, distinct_id, \
                       conversation_id, span_ids, other_ids, text";
/// Records whose rows are encoded between two sends, unless they are large.
const RECORDS_PER_STEP: usize = 512;
const BYTES_PER_STEP: usize = 1 << 20;

/// One bit for each record of a group.
type Owners = u64;

/// Records that an erasure or a range cannot tell apart but by their span ids.
fn group_of<'r>(SiteRecord { site, record }: &SiteRecord<'r>) -> impl Ord + use<'r> {
    let Facts { run_id, span_id, distinct_id, conversation_id, started_at, .. } = &record.facts;
    (run_id, run_id.is_empty().then_some(span_id), *site, started_at.minute(), distinct_id, conversation_id)
}

fn is_searched(facts: &Facts<'_>) -> bool {
    !facts.superseded && matches!(facts.part, Part::Span | Part::Content | Part::RunDeclared | Part::RunEnded)
}

impl Store {
    /// A run's records lie together.
    pub(super) async fn insert_texts(&self, records: &[SiteRecord<'_>]) -> Result<()> {
        let mut records = Vec::from_iter(records.iter().copied().filter(|row| is_searched(&row.record.facts)));
        if records.is_empty() {
            return Ok(());
        }
        for of_run in records.chunk_by_mut(|one, other| one.record.facts.run_id == other.record.facts.run_id) {
            of_run.sort_by_key(|row| (group_of(row), row.record.facts.started_at));
        }
        let groups = records.chunk_by(|one, other| group_of(one) == group_of(other));
        let mut groups = Vec::from_iter(groups.flat_map(|group| group.chunks(Owners::BITS as usize)));
        // In the order of the table's key, which spares ClickHouse from sorting.
        groups.sort_by_key(|group| (group[0].site, group[0].record.facts.started_at.minute()));
        self.within(INSERT_TIMEOUT, self.despite_quorum(|| self.send_texts(&groups))).await
    }

    async fn send_texts(&self, groups: &[&[SiteRecord<'_>]]) -> Result<()> {
        let mut sink = self.sink(format!("INSERT INTO texts ({COLUMNS}) FORMAT RowBinary"));
        let (mut groups, mut pieces, mut rows) = (groups.iter().peekable(), Pieces::default(), Vec::new());
        while groups.peek().is_some() {
            block_in_place(|| {
                let mut records = 0;
                while let Some(group) = groups.next_if(|_| records < RECORDS_PER_STEP && rows.len() < BYTES_PER_STEP) {
                    pieces.write_rows(group, &mut rows);
                    records += group.len();
                }
            });
            sink.bytes(&rows).await?;
            rows.clear();
        }
        sink.end().await
    }
}

impl SiteStore {
    /// For records that were stored without their texts.
    pub async fn index(&self, records: &[Record<'_>]) -> Result<()> {
        let rows = Vec::from_iter(records.iter().map(|record| SiteRecord { site: &self.site, record }));
        self.store.insert_texts(&rows).await
    }
}

/// The different pieces of text of one group. Its buffers serve the next too.
#[derive(Default)]
struct Pieces {
    /// A line for each.
    folded: String,
    lines: Vec<(Owners, Range<usize>)>,
    /// By the hash of the text as it was sent.
    places: HashMap<u64, usize>,
}

impl Pieces {
    fn add(&mut self, text: &str, owner: Owners) {
        let place = *self.places.entry(xxh3_64(text.as_bytes())).or_insert_with(|| {
            let start = self.folded.len();
            fold_into(text, &mut self.folded);
            self.folded.push('\n');
            self.lines.push((0, start..self.folded.len()));
            self.lines.len() - 1
        });
        self.lines[place].0 |= owner;
    }

    /// A row for each set of records that share some text, and one for each record alone, which has its ids.
    fn write_rows(&mut self, group: &[SiteRecord<'_>], out: &mut Vec<u8>) {
        self.folded.clear();
        self.lines.clear();
        self.places.clear();
        let mut texts = BTreeMap::<Owners, String>::new();
        for (place, row) in group.iter().enumerate() {
            texts_of(row.record, &mut |text| self.add(text, 1 << place));
            texts.entry(1 << place).or_default();
        }
        for (owners, line) in self.lines.drain(..) {
            texts.entry(owners).or_default().push_str(&self.folded[line]);
        }
        texts.into_iter().for_each(|(owners, text)| write_row(group, owners, &text, out));
    }
}

fn write_row(group: &[SiteRecord<'_>], owners: Owners, text: &str, out: &mut Vec<u8>) {
    let records = || (0..group.len()).filter(|place| owners >> place & 1 == 1).map(|place| &group[place].record.facts);
    let Some(first) = records().next() else { return };
    let digest = records().fold(xxh3_64(text.as_bytes()), |digest, record| digest ^ id_hash(&record.span_id));
    // An erasure takes what came before it, so the earliest counts.
    let received_at = records().map(|record| record.received_at).min().unwrap_or_default();
    let active_at = records().map(Facts::active_at).max().unwrap_or_default();
    write_text(group[0].site.as_str(), out);
    (first.started_at.minute(), id_hash(&first.run_id), digest).write(out);
    (received_at, active_at).write(out);
    [&first.run_id, &first.distinct_id, &first.conversation_id].into_iter().for_each(|id| write_text(id, out));
    write_length(owners.count_ones() as usize, out);
    records().for_each(|record| write_text(&record.span_id, out));
    let mut other_ids = Vec::new();
    if owners.is_power_of_two() {
        other_ids.extend([&first.call_id, &first.trace_id].into_iter().filter(|id| !id.is_empty()).map(|id| fold(id)));
        // ClickHouse folds only those in ASCII.
        let ids = [&first.run_id, &first.distinct_id, &first.conversation_id, &first.span_id];
        other_ids.extend(ids.into_iter().filter(|id| !id.is_ascii()).map(|id| fold(id)));
    }
    write_text(&other_ids.join("\n"), out);
    write_text(text, out);
}
