//! The runs of the rows that a round has just stored.
//!
//! A run that has no records elsewhere is built from the rows in hand. A small one that has is read back here. The
//! rest, profiles, and whatever fails go to the assembler under a ticket, so that no run can hold up the drain.

use std::time::Duration;

use tokio::task::block_in_place;
use tokio::time::Instant;

use super::insert::Keyed;
use crate::assemble::Records;
use crate::ingest::Ingest;
use crate::ingest::assembly::{Draft, LARGE_RUN, Touch, rebuild};
use crate::model::{Record, SiteId, Timestamp, id_hash};
use crate::store::{Content, Data, Doubt, Doubted, Ledger, RunRow, StoreError, Table, Work, WorkKind};

/// For all of a round's reading back.
const READ_BACK_TIME: Duration = Duration::from_secs(1);
/// Each year in which runs start costs the insert a part of its own.
const USUAL_AGE: i64 = 2 * 365 * Timestamp::DAY;

/// A run's records in this round.
struct InHand<'r> {
    site: &'r SiteId,
    hash: u64,
    records: Vec<&'r Record<'r>>,
}

/// A run that must be read back.
struct Scattered<'r> {
    run: &'r InHand<'r>,
    /// None of its records came earlier.
    since: Timestamp,
}

#[derive(Default)]
struct Plan<'r> {
    rows: Vec<RunRow<'r>>,
    scattered: Vec<Scattered<'r>>,
    deferred: Vec<&'r InHand<'r>>,
}

/// A run's rows come together in `stored`. Once this succeeds, each run is written or has a ticket.
pub async fn build(ingest: &Ingest, stored: &[Keyed<'_>], inserts_began: Instant) -> Result<(), StoreError> {
    let is_partial = ingest.store.has_inserted_partially(inserts_began);
    let runs = by_run(stored);
    let mut deferred = profiles(stored);
    if !runs.is_empty() {
        // The assembler finds the run at fault, and logs why.
        let left = rebuild::contained(write(ingest, &runs)).await.unwrap_or_else(|_| runs.iter().collect());
        deferred.extend(left.into_iter().map(InHand::touch));
    }
    if is_partial && !(runs.is_empty() && deferred.is_empty()) {
        ingest.store.open_recheck(doubts(&runs, &deferred)).await?;
    }
    ingest.tickets.defer(deferred).await
}

fn doubts(runs: &[InHand<'_>], deferred: &[Touch]) -> Vec<Doubt> {
    let built = |run: &InHand<'_>| Doubt { site: run.site.clone(), subject: Doubted::BuiltRun, key: run.hash };
    let put_off = |Touch { work, .. }: &Touch| {
        let subject = if work.kind == WorkKind::Run { Doubted::Run } else { Doubted::Profile };
        Doubt { site: work.site.clone(), subject, key: work.hash }
    };
    runs.iter().map(built).chain(deferred.iter().map(put_off)).collect()
}

/// Returns the runs that it leaves to the assembler.
async fn write<'r>(ingest: &Ingest, runs: &'r [InHand<'r>]) -> Result<Vec<&'r InHand<'r>>, rebuild::Failure> {
    let hashes: Vec<_> = runs.iter().map(|run| run.hash).collect();
    let ledger = ingest.store.ledger_of(&hashes).await?;
    let Plan { rows, scattered, deferred } = block_in_place(|| Plan::of(runs, &ledger));
    let (written, unread) = tokio::join!(ingest.store.write_runs(&rows), read_back(ingest, &scattered));
    written?;
    Ok([deferred, unread].concat())
}

fn by_run<'r>(stored: &[Keyed<'r>]) -> Vec<InHand<'r>> {
    let runless = id_hash("");
    let runs = stored.chunk_by(|one, other| one.key.run_hash == other.key.run_hash && one.site == other.site);
    let in_hand = |rows: &[Keyed<'r>]| InHand {
        site: rows[0].site,
        hash: rows[0].key.run_hash,
        records: rows.iter().filter_map(|keyed| keyed.held.row.record()).collect(),
    };
    runs.map(in_hand).filter(|run| run.hash != runless && !run.records.is_empty()).collect()
}

fn profiles(stored: &[Keyed<'_>]) -> Vec<Touch> {
    let touch = |row: &Keyed<'_>| {
        let Data::Change(change) = &row.held.row.data else { return None };
        let work = Work { site: row.site.clone(), kind: WorkKind::Profile, hash: id_hash(&change.subject.id) };
        Some(Touch { work, records: 1 })
    };
    stored.iter().filter(|row| row.key.table == Table::Changes).filter_map(touch).collect()
}

impl InHand<'_> {
    fn touch(&self) -> Touch {
        let work = Work { site: self.site.clone(), kind: WorkKind::Run, hash: self.hash };
        Touch { work, records: self.records.len() as u32 }
    }
}

impl<'r> Plan<'r> {
    fn of(runs: &'r [InHand<'r>], ledger: &Ledger) -> Self {
        let (mut plan, now) = (Self::default(), Timestamp::now());
        for run in runs {
            let facts = || run.records.iter().map(|record| &record.facts);
            let is_usual = facts().all(|record| (record.started_at.0 - now.0).abs() <= USUAL_AGE);
            match ledger.entry(run.site, run.hash).filter(|_| is_usual) {
                Some(entry) if entry.is_only(facts()) => plan.build(run),
                Some(entry) if entry.records <= LARGE_RUN => plan.scattered.push(Scattered { run, since: entry.since }),
                _ => plan.deferred.push(run),
            }
        }
        plan
    }

    fn build(&mut self, run: &'r InHand<'r>) {
        let facts: Vec<_> = run.records.iter().map(|record| &record.facts).collect();
        let records = Records::new(facts.iter().copied());
        let shares_hash = facts.iter().any(|record| record.run_id != facts[0].run_id);
        if shares_hash || !records.superseded.is_empty() {
            return self.deferred.push(run);
        }
        if let Some(draft) = Draft::of(run.site, &records, &facts) {
            let contents: Vec<_> = run.records.iter().map(|&record| Content::from(record)).collect();
            // Nobody has put this run under another minute.
            self.rows.push(RunRow { moved_from: Vec::new(), ..draft.with_content(&contents) });
        }
    }
}

/// Returns the runs that it did not get done.
async fn read_back<'r>(ingest: &Ingest, scattered: &[Scattered<'r>]) -> Vec<&'r InHand<'r>> {
    let (deadline, mut left) = (Instant::now() + READ_BACK_TIME, Vec::new());
    let mut sites: Vec<_> = scattered.chunk_by(|one, other| one.run.site == other.run.site).collect();
    sites.sort_by_key(|of_site| of_site.len());
    for of_site in sites {
        let hashes: Vec<_> = of_site.iter().map(|scattered| scattered.run.hash).collect();
        let since = of_site.iter().map(|scattered| scattered.since).min().unwrap_or_default();
        let rebuilding = tokio::time::timeout_at(deadline, rebuild::runs(ingest, of_site[0].run.site, &hashes, since));
        if Instant::now() >= deadline || !matches!(rebuilding.await, Ok(Ok(_))) {
            left.extend(of_site.iter().map(|scattered| scattered.run));
        }
    }
    left
}
