//! Looking again at what was done while a replica was down or behind.
//!
//! Rows that only some replicas have may be missed by whoever reads next, on any collector. So their writer notes the
//! runs and profiles that they belong to, and those are assembled once more when every replica has everything.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::assembly::{Dirty, Work, WorkKind};
use super::{Ingest, erasure};
use crate::model::Timestamp;
use crate::store::{Doubt, Doubted, Look, Result};

const INTERVAL: Duration = Duration::from_secs(2);
/// Lets rechecks gather while new ones keep coming.
const BATCH_PAUSE: Duration = Duration::from_millis(500);
const CLEAN_UP_INTERVAL: Duration = Duration::from_secs(600);
/// With so much waiting for the assembler, rechecks hold back, so that new work is not buried under a long absence's.
const ASSEMBLER_BUSY: i64 = 10_000;

pub(super) async fn run(ingest: Arc<Ingest>) {
    let (mut next_clean_up, mut is_failing) = (Instant::now(), false);
    loop {
        tokio::time::sleep(INTERVAL).await;
        if !ingest.store.is_usable() {
            continue;
        }
        let mut outcome = look_at_all_due(&ingest).await;
        if outcome.is_ok() && Instant::now() >= next_clean_up && ingest.store.absences().is_empty() {
            next_clean_up = Instant::now() + CLEAN_UP_INTERVAL;
            outcome = ingest.store.delete_old_rechecks().await;
        }
        if let Some(error) = outcome.as_ref().err().filter(|_| !is_failing) {
            tracing::warn!("rechecks will be done later: {error}");
        }
        is_failing = outcome.is_err();
    }
}

async fn look_at_all_due(ingest: &Ingest) -> Result<()> {
    loop {
        let open = ingest.store.count_open_rechecks().await?;
        ingest.monitor.rechecks_pending.set(open as i64);
        if open == 0 || ingest.monitor.assembly_pending.get() >= ASSEMBLER_BUSY {
            return Ok(());
        }
        let look = if ingest.store.absences().is_empty() { Look::Final } else { Look::Interim };
        let due = ingest.store.rechecks_due(look).await?;
        if due.is_empty() {
            return Ok(());
        }
        look_at(ingest, &due.iter().flat_map(|recheck| &recheck.doubts).collect::<Vec<_>>(), look).await?;
        ingest.store.note_look(&due, look).await?;
        tokio::time::sleep(BATCH_PAUSE).await;
    }
}

async fn look_at(ingest: &Ingest, doubts: &[&Doubt], look: Look) -> Result<()> {
    let built = doubts.iter().filter(|doubt| doubt.subject == Doubted::BuiltRun);
    let ledger = ingest.store.ledger_of(&built.map(|doubt| doubt.key).collect::<Vec<_>>()).await?;
    let mut touched = Vec::new();
    for Doubt { site, subject, key } in doubts {
        let touch = |kind| Dirty { work: Work { site: site.clone(), kind, hash: *key }, new_records: 1 };
        match subject {
            Doubted::BuiltRun if ledger.entry(site, *key).is_some_and(|entry| entry.is_one_insert()) => {}
            Doubted::BuiltRun | Doubted::Run => touched.push(touch(WorkKind::Run)),
            Doubted::Profile => touched.push(touch(WorkKind::Profile)),
            // The sweep has given it an interim look.
            Doubted::Erasure if look == Look::Interim => {}
            Doubted::Erasure => {
                let erased_at = Timestamp(key.cast_signed());
                erasure::repeat(ingest, erased_at..erased_at.plus(1)).await?;
            }
        }
    }
    ingest.deferrer.defer(touched).await
}
