//! The runs of the rows that a round has just stored.
//!
//! A run whose records are all in hand is built from those. Another is read back here if it is small. The rest,
//! profiles, and whatever fails go to the assembler as a job, so that no run can hold up the drain.

use std::time::Duration;

use tokio::task::block_in_place;
use tokio::time::Instant;

use super::insert::Keyed;
use super::plan::{InHand, Plan, Scattered};
use crate::ingest::Ingest;
use crate::ingest::assembly::{Dirty, Work, WorkKind, rebuild};
use crate::model::id_hash;
use crate::store::{Data, Doubt, Doubted, ErasureSummaries, StoreError, Table};

/// For all of a round's reading back.
const READ_BACK_TIME: Duration = Duration::from_secs(1);

/// A run's rows come together in `stored`, and `erasures` are from the round's start. Once this succeeds, each run is
/// written or has a job.
pub async fn build(
    ingest: &Ingest,
    stored: &[Keyed<'_>],
    erasures: &ErasureSummaries,
    inserts_began: Instant,
) -> Result<(), StoreError> {
    let is_partial = ingest.store.has_inserted_partially(inserts_began);
    let runs = by_run(stored);
    let mut deferred = profiles(stored);
    if !runs.is_empty() {
        // The assembler finds the run at fault, and logs why.
        let left = rebuild::contained(write(ingest, &runs, erasures)).await.unwrap_or_else(|_| runs.iter().collect());
        deferred.extend(left.into_iter().map(InHand::dirty));
    }
    if is_partial && !(runs.is_empty() && deferred.is_empty()) {
        ingest.store.open_recheck(doubts(&runs, &deferred)).await?;
    }
    ingest.deferrer.defer(deferred).await
}

fn doubts(runs: &[InHand<'_>], deferred: &[Dirty]) -> Vec<Doubt> {
    let built = |run: &InHand<'_>| Doubt { site: run.site.clone(), subject: Doubted::BuiltRun, key: run.hash };
    let put_off = |Dirty { work, .. }: &Dirty| {
        let subject = if work.kind == WorkKind::Run { Doubted::Run } else { Doubted::Profile };
        Doubt { site: work.site.clone(), subject, key: work.hash }
    };
    runs.iter().map(built).chain(deferred.iter().map(put_off)).collect()
}

/// Returns the runs that it leaves to the assembler.
async fn write<'r>(
    ingest: &Ingest,
    runs: &'r [InHand<'r>],
    erasures: &ErasureSummaries,
) -> Result<Vec<&'r InHand<'r>>, rebuild::Failure> {
    let hashes: Vec<_> = runs.iter().map(|run| run.hash).collect();
    let ledger = ingest.store.ledger_of(&hashes).await?;
    let is_any_cached = runs.iter().any(|run| ingest.run_cache.holds(run.site, run.hash));
    let latest_erasures = if is_any_cached { Some(ingest.store.erasure_summaries().await?) } else { None };
    let cache = ingest.run_cache.visit(erasures, latest_erasures);
    let Plan { rows, scattered, deferred } = block_in_place(|| Plan::of(runs, &ledger, cache));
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
        opens_a_group: rows.iter().any(|keyed| keyed.held.opens_a_group),
    };
    runs.map(in_hand).filter(|run| run.hash != runless && !run.records.is_empty()).collect()
}

fn profiles(stored: &[Keyed<'_>]) -> Vec<Dirty> {
    let touch = |row: &Keyed<'_>| {
        let Data::Change(change) = &row.held.row.data else { return None };
        let work = Work { site: row.site.clone(), kind: WorkKind::Profile, hash: id_hash(&change.subject.id) };
        Some(Dirty { work, new_records: 1 })
    };
    stored.iter().filter(|row| row.key.table == Table::Changes).filter_map(touch).collect()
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
