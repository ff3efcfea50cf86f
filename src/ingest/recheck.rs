//! Looking again at what was done while a replica was down or behind.
//!
//! Rows that only some replicas have may be missed by whoever reads next, on any collector. So their writer notes the
//! runs and profiles that they belong to, and those are assembled once more when every replica has everything.

use std::sync::Arc;
use std::time::Duration;

use super::assembly::Touch;
use super::{Ingest, erasure};
use crate::model::Timestamp;
use crate::store::{Doubt, Doubted, Look, Result, Work, WorkKind};

const INTERVAL: Duration = Duration::from_secs(2);
/// With so much waiting for the assembler, rechecks hold back, so that new work is not buried under a long absence's.
const ASSEMBLER_BUSY: i64 = 10_000;

pub(super) async fn run(ingest: Arc<Ingest>) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        if ingest.store.is_usable()
            && let Err(error) = look_at_all_due(&ingest).await
        {
            tracing::debug!("rechecks will be done later: {error}");
        }
    }
}

async fn look_at_all_due(ingest: &Ingest) -> Result<()> {
    let possible_look = || if ingest.store.absences().is_empty() { Look::Final } else { Look::Interim };
    loop {
        let open = ingest.store.count_open_rechecks().await?;
        ingest.monitor.rechecks_pending.set(open as i64);
        if open == 0 {
            return Ok(());
        }
        let (look, mut has_got_on) = (possible_look(), false);
        for id in ingest.store.rechecks_due(look).await? {
            if ingest.monitor.assembly_pending.get() >= ASSEMBLER_BUSY || possible_look() != look {
                return Ok(());
            }
            let doubts = ingest.store.doubts_of(id, look).await?;
            if !doubts.is_empty() {
                look_at(ingest, &doubts, look).await?;
                ingest.store.note_look(id, look, if look == Look::Final { &[] } else { &doubts }).await?;
                has_got_on = true;
            }
        }
        if !has_got_on {
            return Ok(());
        }
    }
}

async fn look_at(ingest: &Ingest, doubts: &[Doubt], look: Look) -> Result<()> {
    let built = doubts.iter().filter(|doubt| doubt.subject == Doubted::BuiltRun);
    let ledger = ingest.store.ledger_of(&built.map(|doubt| doubt.key).collect::<Vec<_>>()).await?;
    let mut touched = Vec::new();
    for Doubt { site, subject, key } in doubts {
        let touch = |kind| Touch { work: Work { site: site.clone(), kind, hash: *key }, records: 1 };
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
    ingest.tickets.defer(touched).await
}
