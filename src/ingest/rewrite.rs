//! Correcting stored spans.
//!
//! One that changes is written again in its next version, by the way that any request takes. So its run is built anew,
//! erasures hold, and whatever interrupts the work leaves each span as it was or as it should be.

use std::sync::Arc;

use super::Ingest;
use super::batch::Packed;
use super::parcel::{Packer, ROW_OVERHEAD_BYTES};
use crate::error::Result;
use crate::model::{Facts, Record};
use crate::store::{Data, SiteStore};

pub(super) fn weight(span: &Facts<'_>) -> usize {
    span.payload_bytes as usize + span.metadata.len() + ROW_OVERHEAD_BYTES
}

impl Ingest {
    /// The `weight` to give `rewrite` at a time.
    pub(super) fn rewrite_bytes(&self) -> usize {
        self.budget.round_bytes() / 8
    }

    /// Like `rewrite`, for any number.
    pub(super) async fn rewrite_all(
        self: &Arc<Self>,
        store: &SiteStore,
        spans: Vec<&Facts<'_>>,
        correct: &mut (dyn FnMut(&mut Record<'_>) -> bool + Send),
    ) -> Result<()> {
        let (mut some, mut bytes) = (Vec::new(), 0);
        for span in spans {
            some.push(span);
            bytes += weight(span);
            if bytes >= self.rewrite_bytes() {
                self.rewrite(store, &std::mem::take(&mut some), correct).await?;
                bytes = 0;
            }
        }
        self.rewrite(store, &some, correct).await
    }

    /// `correct` returns whether it changed the record.
    pub(super) async fn rewrite(
        self: &Arc<Self>,
        store: &SiteStore,
        spans: &[&Facts<'_>],
        correct: &mut (dyn FnMut(&mut Record<'_>) -> bool + Send),
    ) -> Result<()> {
        if spans.is_empty() {
            return Ok(());
        }
        // The answer, and the parcels made from it.
        let mut memory = self.budget.for_background();
        memory.grow(2 * spans.iter().copied().map(weight).sum::<usize>()).await?;
        let mut packer = Packer::new(store.site_id().clone(), self.budget.round_bytes() / 2);
        for mut record in store.records_like(spans).await?.decode()? {
            if correct(&mut record) {
                record.facts.version = record.facts.version.next();
                packer.push(&Data::Record(record));
            }
        }
        memory.shrink(packer.memory_bytes());
        self.commit_packed(Packed::of_our_own(store.site_id().clone(), packer, memory)).await
    }
}
