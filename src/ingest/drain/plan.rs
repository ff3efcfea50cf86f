//! What a round does with each of its runs: build it at once, read it back, or put it off.

use super::cache::Visit;
use crate::assemble::Records;
use crate::ingest::assembly::{Dirty, Draft, LARGE_RUN, Work, WorkKind};
use crate::model::{Facts, Payload, Record, SiteId, Text, Timestamp};
use crate::store::{Content, Data, Ledger, LedgerEntry, RunRow};

/// Each year in which runs start costs the insert a part of its own.
const USUAL_AGE: i64 = 2 * 365 * Timestamp::DAY;

/// A run's records in this round.
pub struct InHand<'r> {
    pub site: &'r SiteId,
    pub hash: u64,
    pub records: Vec<&'r Record<'r>>,
    /// As in `Held`. Then its earlier spans may be in a request that this one overtook.
    pub opens_a_group: bool,
    pub has_stub: bool,
}

/// A run that must be read back.
pub struct Scattered<'r> {
    pub run: &'r InHand<'r>,
    /// None of its records came earlier.
    pub since: Timestamp,
}

#[derive(Default)]
pub struct Plan<'r> {
    pub rows: Vec<RunRow<'r>>,
    pub scattered: Vec<Scattered<'r>>,
    pub deferred: Vec<&'r InHand<'r>>,
}

/// The run cannot be built from these records alone.
struct NeedsStore;

/// `None` while nothing makes the run appear.
type Built<'r> = Result<Option<RunRow<'r>>, NeedsStore>;

impl<'r> Plan<'r> {
    pub fn of(runs: &'r [InHand<'r>], ledger: &Ledger, mut cache: Visit<'_>) -> Self {
        let (mut plan, now) = (Self::default(), Timestamp::now());
        for run in runs {
            let facts = || run.records.iter().map(|record| &record.facts);
            let is_usual = facts().all(|record| (record.started_at.0 - now.0).abs() <= USUAL_AGE);
            match ledger.entry(run.site, run.hash).filter(|_| is_usual) {
                Some(entry) if entry.is_only(facts()) => match run.build(&run.records, &mut cache) {
                    // Nobody has put this run under another minute.
                    Ok(row) => plan.rows.extend(row.map(|row| RunRow { moved_from: Vec::new(), ..row })),
                    Err(NeedsStore) => plan.deferred.push(run),
                },
                Some(entry) if entry.records <= LARGE_RUN => match run.build_with_cached(entry, &mut cache) {
                    Ok(row) => plan.rows.extend(row),
                    Err(NeedsStore) => plan.scattered.push(Scattered { run, since: entry.since }),
                },
                _ => plan.deferred.push(run),
            }
        }
        plan
    }
}

impl InHand<'_> {
    pub fn dirty(&self) -> Dirty {
        let work = Work { site: self.site.clone(), kind: WorkKind::Run, hash: self.hash };
        Dirty { work, new_records: self.records.len() as u32 }
    }

    fn build_with_cached(&self, entry: &LedgerEntry, cache: &mut Visit<'_>) -> Built<'static> {
        let parcel = cache.get(self.site, self.hash).ok_or(NeedsStore)?;
        let mut earlier = Vec::with_capacity(parcel.row_count);
        let unpacked = parcel.unpack(|row| {
            if let Data::Record(record) = row.data {
                earlier.push(record);
            }
        });
        let all: Vec<_> = earlier.iter().chain(self.records.iter().copied()).collect();
        if unpacked.is_none() || !entry.consists_of(all.iter().map(|record| &record.facts)) {
            return Err(NeedsStore);
        }
        let owned = |row: RunRow<'_>| RunRow {
            input: row.input.into_owned().into(),
            output: row.output.into_owned().into(),
            ..row
        };
        Ok(self.build(&all, cache)?.map(owned))
    }

    /// `all` are all the records that the run has.
    fn build<'a>(&self, all: &[&'a Record<'a>], cache: &mut Visit<'_>) -> Built<'a> {
        let facts: Vec<_> = all.iter().map(|record| &record.facts).collect();
        let records = Records::new(facts.iter().copied());
        let shares_hash = facts.iter().any(|record| record.run_id != facts[0].run_id);
        if shares_hash || !records.superseded.is_empty() {
            return Err(NeedsStore);
        }
        let draft = Draft::of(self.site, &records, &facts);
        let is_source = |record: &Facts<'_>| draft.as_ref().is_some_and(|draft| draft.takes_content_from(record));
        let sources = || all.iter().copied().filter(|record| is_source(&record.facts));
        if !sources().all(has_its_content) {
            return Err(NeedsStore);
        }
        let contents: Vec<_> = sources().map(Content::from).collect();
        let has_ended = |draft: &Draft| draft.row.run.root_seen && draft.row.run.status.has_ended();
        if (self.opens_a_group || !draft.as_ref().is_some_and(has_ended)) && (all.len() as u64) < LARGE_RUN {
            let kept = |record: &&'a Record<'a>| {
                if is_source(&record.facts) { with_content(record) } else { without_content(record) }
            };
            cache.put(self.site, self.hash, all.iter().map(kept));
        }
        Ok(draft.map(|draft| draft.with_content(&contents)))
    }
}

/// A later span can make a source of a record that was cached as none.
fn has_its_content(Record { facts, payload }: &Record<'_>) -> bool {
    payload.input.len() + payload.output.len() == facts.input_bytes as usize + facts.output_bytes as usize
}

/// What assembly reads of a record that gives its run neither input nor output.
fn without_content<'r>(record: &'r Record<'_>) -> Record<'r> {
    let payload = Payload { error_message: Text::Borrowed(&record.payload.error_message), ..Payload::default() };
    Record { facts: Facts { payload_bytes: 0, ..record.facts.clone() }, payload }
}

fn with_content<'r>(record: &'r Record<'_>) -> Record<'r> {
    let mut kept = without_content(record);
    kept.payload.input = Text::Borrowed(&record.payload.input);
    kept.payload.output = Text::Borrowed(&record.payload.output);
    kept.facts.payload_bytes = kept.payload.bytes() as u32;
    kept
}
