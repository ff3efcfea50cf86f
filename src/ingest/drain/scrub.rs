//! Taking what is erased or expired out of the files that were set aside, which no round ever reads.

use std::io;

use tokio::task::block_in_place;

use super::backlog::{self, unreadable};
use super::state::Drain;
use crate::ingest::parcel::{Packer, Parcel};
use crate::ingest::spool::Stretch;
use crate::model::Timestamp;
use crate::store::{Result, StoreError};
use crate::tombstones::Sifted;

impl Drain {
    pub async fn scrub_set_aside(&self) -> Result<()> {
        let _scrubbing = self.scrubbing.lock().await;
        for stretch in self.spool.set_aside_stretches().map_err(unreadable)? {
            match backlog::read(self, &stretch).await {
                Ok((contents, _memory)) => self.scrub_file(&stretch, &contents.parcels).await?,
                // The operator has moved it.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(unreadable(error)),
            }
        }
        Ok(())
    }

    /// For an erasure: nobody can tell whose the damaged bytes from before it are.
    pub fn remove_damaged(&self, until: Timestamp) -> Result<()> {
        let unremoved = |error| StoreError::Internal(format!("a damaged spool file cannot be removed: {error}"));
        block_in_place(|| self.spool.remove_damaged(until)).map_err(unremoved)
    }

    async fn scrub_file(&self, stretch: &Stretch, parcels: &[Parcel]) -> Result<()> {
        let (mut kept, mut has_lost_rows) = (Vec::new(), false);
        for parcel in parcels {
            let scrubbed = self.scrubbed(parcel).await?;
            has_lost_rows |= scrubbed.iter().map(|parcel| parcel.row_count).sum::<usize>() < parcel.row_count;
            kept.extend(scrubbed);
        }
        if has_lost_rows {
            block_in_place(|| self.spool.replace_set_aside(stretch, &kept)).map_err(unreadable)?;
        }
        Ok(())
    }

    /// What stays of the parcel. Its stubs go to their erasure, as a round's would.
    async fn scrubbed(&self, parcel: &Parcel) -> Result<Vec<Parcel>> {
        let mut rows = Vec::new();
        if parcel.unpack(|row| rows.push(row)).is_none() {
            // A later version's, which that version will see to.
            return Ok(vec![parcel.clone()]);
        }
        let kept_since = self.registry.directory.kept_since(&parcel.site);
        rows.retain(|row| row.data.received_at() >= kept_since);
        let tombstones = self.registry.tombstones_for(&Vec::from_iter(&rows)).await?;
        let (mut packer, mut stubs) = (Packer::new(parcel.site.clone(), usize::MAX), Vec::new());
        for row in &mut rows {
            match tombstones.sift(row) {
                Sifted::Kept => packer.push(&row.data),
                Sifted::Stub => stubs.push(&*row),
                Sifted::Dropped => {}
            }
        }
        match self.store.insert_rows(&stubs).await {
            // They were set aside for being refused, and must go all the same.
            Err(StoreError::BadData(_)) => {}
            outcome => outcome?,
        }
        self.registry.reopen_for(&[], &stubs).await?;
        Ok(packer.finish())
    }
}
