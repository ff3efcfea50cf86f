//! A run's stored records with repeats removed, sorted by what they are.

use std::cmp::Reverse;
use std::collections::HashSet;

use crate::model::{ERASURE_MARK, Facts, GENERATION_SHIFT, Part, Status, Timestamp};

#[derive(Debug, Default)]
pub struct Records<'r, 'a> {
    /// By start, then id.
    pub spans: Vec<&'r Facts<'a>>,
    /// An SDK's words on the run, the most final first.
    pub declarations: Vec<&'r Facts<'a>>,
    /// By span id.
    pub contents: Vec<&'r Facts<'a>>,
    /// By response id.
    pub shared_calls: Vec<&'r Facts<'a>>,
    /// Copies that lost to one in another minute and are not yet marked so.
    pub superseded: Vec<&'r Facts<'a>>,
    /// Every minute in which the run could once have seemed to start, sorted.
    pub minutes: Vec<u32>,
    /// Grows with every record that is added or replaced, so the better informed of two assemblies has more. An
    /// erasure takes records away, and leaves a mark that outweighs them.
    pub version: u128,
}

impl<'r, 'a> Records<'r, 'a> {
    /// `stored` is one run's records in any order, repeats included.
    pub fn new(stored: impl IntoIterator<Item = &'r Facts<'a>>) -> Self {
        let identity = |record: &'r Facts<'a>| (&record.span_id, record.part, &record.part_id);
        let mut all: Vec<_> = stored.into_iter().collect();
        // First what storage itself does in time: of the copies in one minute, the greatest version stays.
        all.sort_unstable_by_key(|record| (identity(record), record.started_at.minute(), Reverse(record.version)));
        all.dedup_by_key(|record| (identity(record), record.started_at.minute()));
        let marks = all.iter().filter(|record| record.superseded && record.part_id == ERASURE_MARK);
        let marks = marks.filter(|record| record.part == Part::RunEnded);
        let generation = u128::from(marks.map(|mark| mark.version.0).max().unwrap_or(0)) << GENERATION_SHIFT;
        let sum: u128 = all.iter().map(|record| u128::from(record.version.0) + 1).sum();
        let mut records = Self { version: generation + sum, ..Self::default() };
        for copies in all.chunk_by(|one, other| identity(one) == identity(other)) {
            let standing = || copies.iter().copied().filter(|copy| !copy.superseded);
            let Some(best) = standing().max_by_key(|copy| copy.version) else { continue };
            records.superseded.extend(standing().filter(|copy| !std::ptr::eq(*copy, best)));
            match best.part {
                Part::Span => records.spans.push(best),
                Part::Content => records.contents.push(best),
                Part::RunDeclared | Part::RunEnded => records.declarations.push(best),
                Part::SharedCall => records.shared_calls.extend(Some(best).filter(|mark| !mark.call_id.is_empty())),
                Part::Feedback | Part::Event | Part::AgentVersion | Part::Media => {}
            }
        }
        let can_start = |record: &&&Facts<'a>| matches!(record.part, Part::Span | Part::RunDeclared | Part::RunEnded);
        records.minutes = all.iter().filter(can_start).map(|record| record.started_at.minute()).collect();
        records.minutes.sort_unstable();
        records.minutes.dedup();
        records.spans.sort_by_key(|span| span.started_at);
        records.declarations.sort_by_key(|declared| (declared.status == Status::Running, Reverse(declared.ended_at)));
        records
    }

    pub(super) fn contents_of(&self, span_id: &str) -> &[&'r Facts<'a>] {
        let start = self.contents.partition_point(|content| *content.span_id < *span_id);
        let length = self.contents[start..].partition_point(|content| content.span_id == span_id);
        &self.contents[start..start + length]
    }
}

/// One JSON list from the lists that came apart from a span, each with its record's end and `part_id`.
pub fn join_content<'t>(lists: impl Iterator<Item = (Timestamp, &'t str, &'t str)>) -> String {
    let mut lists: Vec<_> = lists.collect();
    lists.sort_unstable();
    let mut seen = HashSet::new();
    let once = lists.into_iter().filter(|(_, part_id, _)| seen.insert(*part_id));
    let items: Vec<_> = once.filter_map(|(_, _, list)| list.strip_prefix('[')?.strip_suffix(']')).collect();
    if items.is_empty() { String::new() } else { format!("[{}]", items.join(",")) }
}
