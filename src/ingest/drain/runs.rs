//! The runs of the rows that a round has just stored.
//!
//! A run whose records are all in hand is built from those. Another is read back here if it is small. The rest,
//! profiles, and whatever fails go to the assembler as a job, so that no run can hold up the drain.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::task::block_in_place;
use tokio::time::Instant;

use super::insert::Keyed;
use super::plan::{InHand, Plan, Scattered};
use super::state::Drain;
use crate::ingest::assembly::{Dirty, Failure, Hashes, Work, WorkKind, contained};
use crate::ingest::recheck::Recheck;
use crate::model::{SiteId, Timestamp, id_hash};
use crate::store::{Data, Job, StoreError, Table};
use crate::tombstones::Sifted;

/// For all of a round's reading back.
const READ_BACK_TIME: Duration = Duration::from_secs(1);
/// By then an erasure has mostly taken a run that got a stub, or has built what stays of it.
const ERASURE_TIME: i64 = 10 * Timestamp::SECOND;

/// A run's rows come together in `stored`, and the round `began` before it looked for tombstones. Once this succeeds,
/// each run is written or has a job.
pub async fn build(drain: &Drain, stored: &[Keyed<'_>], began: Timestamp, is_partial: bool) -> Result<(), StoreError> {
    // The rest of a run with a stub may be erased too, and is not to be shown meanwhile.
    let (held_back, runs): (Vec<_>, Vec<_>) = by_run(stored).into_iter().partition(|run| run.has_stub);
    let mut deferred = profiles(stored);
    if !runs.is_empty() {
        // The assembler finds the run at fault, and logs why.
        let left = contained(write(drain, &runs, began)).await.unwrap_or_else(|_| runs.iter().collect());
        deferred.extend(left.into_iter().map(InHand::dirty));
    }
    let held_back = Hashes::by_site(&Vec::from_iter(held_back.iter().map(|run| run.dirty().work)));
    let later = |(site, runs): (_, Hashes)| Job { not_before: began.plus(ERASURE_TIME), ..runs.into_job(site) };
    let mut jobs = Vec::from_iter(held_back.into_iter().map(later));
    if is_partial {
        jobs.extend(rechecks(stored, &runs, &deferred));
    }
    drain.registry.jobs.submit(jobs).await?;
    drain.deferrer.defer(deferred).await
}

/// One for each site.
fn rechecks(stored: &[Keyed<'_>], runs: &[InHand<'_>], deferred: &[Dirty]) -> Vec<Job> {
    let mut by_site = BTreeMap::<&SiteId, Recheck>::new();
    for keyed in stored {
        let received_at = keyed.held.row.data.received_at();
        let recheck = by_site.entry(keyed.site).or_insert_with(|| Recheck::since(received_at));
        recheck.since = recheck.since.min(received_at.0);
        recheck.events.extend(keyed.held.row.event_hash());
    }
    for run in runs {
        by_site.entry(run.site).and_modify(|recheck| recheck.built.push(run.hash));
    }
    let mut deferred = Hashes::by_site(deferred.iter().map(|dirty| &dirty.work));
    let job = |(site, recheck): (&SiteId, Recheck)| {
        Recheck { deferred: deferred.remove(site).unwrap_or_default(), ..recheck }.into_job(site.clone())
    };
    by_site.into_iter().map(job).collect()
}

/// Returns the runs that it leaves to the assembler.
async fn write<'r>(drain: &Drain, runs: &'r [InHand<'r>], began: Timestamp) -> Result<Vec<&'r InHand<'r>>, Failure> {
    let hashes: Vec<_> = runs.iter().map(|run| run.hash).collect();
    let ledger = drain.store.ledger_of(&hashes).await?;
    let cached: BTreeSet<_> =
        runs.iter().filter(|run| drain.cache.holds(run.site, run.hash)).map(|run| run.site).collect();
    let erasures = if cached.is_empty() { None } else { Some(drain.store.erasure_log(&cached, Timestamp::MAX).await?) };
    let cache = drain.cache.visit(began, erasures.map(|log| (cached, log)));
    let Plan { rows, scattered, deferred } = block_in_place(|| Plan::of(runs, &ledger, cache));
    let (written, unread) = tokio::join!(drain.store.write_runs(&rows), read_back(drain, &scattered));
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
        has_stub: rows.iter().any(|keyed| keyed.held.sifted == Sifted::Stub),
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
async fn read_back<'r>(drain: &Drain, scattered: &[Scattered<'r>]) -> Vec<&'r InHand<'r>> {
    let (deadline, mut left) = (Instant::now() + READ_BACK_TIME, Vec::new());
    let mut sites: Vec<_> = scattered.chunk_by(|one, other| one.run.site == other.run.site).collect();
    sites.sort_by_key(|of_site| of_site.len());
    for of_site in sites {
        let hashes: Vec<_> = of_site.iter().map(|scattered| scattered.run.hash).collect();
        let since = of_site.iter().map(|scattered| scattered.since).min().unwrap_or_default();
        let rebuilding = tokio::time::timeout_at(deadline, drain.builder.runs(of_site[0].run.site, &hashes, since));
        if Instant::now() >= deadline || !matches!(rebuilding.await, Ok(Ok(_))) {
            left.extend(of_site.iter().map(|scattered| scattered.run));
        }
    }
    left
}
