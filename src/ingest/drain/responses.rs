//! Opening a job for the calls of a round whose response id another run has too.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use tokio::task::block_in_place;

use super::insert::Keyed;
use super::state::Drain;
use crate::assemble::shared::max_runs;
use crate::jobs::REPLICA_LAG;
use crate::model::{Part, Role, SiteId, Timestamp, id_hash};
use crate::store::{CallSearch, Job, JobKind, Result, periods_around};

/// The round's calls with one response id.
struct Seen {
    periods: [u32; 2],
    runs: u64,
    max_runs: usize,
    last_run: u64,
}

/// A run's rows come together in `stored`. If they did not reach all replicas, we may miss another collector's rows as
/// well, so each call is looked up later.
pub async fn look_for_copies(drain: &Drain, stored: &[Keyed<'_>], is_partial: bool) -> Result<()> {
    let seen = block_in_place(|| by_response(stored));
    if seen.is_empty() {
        return Ok(());
    }
    let (repeated, not_before) = if is_partial {
        let all = seen.keys().map(|(site, hash)| ((*site).clone(), *hash, 0));
        (all.collect(), Timestamp::now().plus(REPLICA_LAG.as_nanos() as i64))
    } else {
        let periods = BTreeSet::from_iter(seen.values().flat_map(|seen| seen.periods));
        let hashes = Vec::from_iter(seen.keys().map(|(_, hash)| *hash));
        (drain.store.repeated_responses(&periods, &hashes).await?, Timestamp::now())
    };
    let mut searches = BTreeMap::<(SiteId, [u32; 2]), Vec<u64>>::new();
    for (site, hash, runs) in repeated {
        // One that was known for a placeholder before this round needs no further look.
        let is_open = |seen: &&Seen| runs.saturating_sub(seen.runs) <= seen.max_runs as u64;
        if let Some(periods) = seen.get(&(&site, hash)).filter(is_open).map(|seen| seen.periods) {
            searches.entry((site, periods)).or_default().push(hash);
        }
    }
    let jobs = searches.into_iter().map(|((site, [first_period, last_period]), hashes)| {
        let search = CallSearch { first_period, last_period, responses: Some(hashes) };
        Job { not_before, ..Job::new(site, JobKind::MatchCalls, 0, &search) }
    });
    drain.registry.jobs.submit(jobs.collect()).await
}

fn by_response<'r>(stored: &[Keyed<'r>]) -> HashMap<(&'r SiteId, u64), Seen> {
    let mut all = HashMap::default();
    for keyed in stored {
        let Some(facts) = keyed.held.row.record().map(|record| &record.facts) else { continue };
        if matches!(facts.part, Part::Span | Part::Content)
            && facts.role == Role::Call
            && !facts.call_id.is_empty()
            && !facts.run_id.is_empty()
        {
            let first = Seen {
                periods: periods_around(facts.ended_at),
                runs: 1,
                max_runs: max_runs(&facts.call_id),
                last_run: keyed.key.run_hash,
            };
            let seen = all.entry((keyed.site, id_hash(&facts.call_id))).or_insert(first);
            seen.runs += u64::from(std::mem::replace(&mut seen.last_run, keyed.key.run_hash) != keyed.key.run_hash);
        }
    }
    all
}
