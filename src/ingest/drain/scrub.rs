//! Taking what is erased or expired out of the files that were set aside, which no round ever reads.

use std::io;

use tokio::task::block_in_place;

use super::backlog::{self, unreadable};
use super::erased::{self, Before, Erased};
use crate::ingest::Ingest;
use crate::ingest::parcel::Packer;
use crate::ingest::spool::{Contents, Stretch};
use crate::model::Timestamp;
use crate::store::{Result, Row};

pub async fn scrub(ingest: &Ingest) -> Result<()> {
    let _turn = ingest.scrubbing.lock().await;
    for stretch in ingest.spool.set_aside_stretches().map_err(unreadable)? {
        match backlog::read(ingest, &stretch).await {
            Ok((contents, _memory)) => scrub_file(ingest, &stretch, &contents).await?,
            // The operator has moved it.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(unreadable(error)),
        }
    }
    Ok(())
}

async fn scrub_file(ingest: &Ingest, stretch: &Stretch, contents: &Contents) -> Result<()> {
    let parcels: Vec<_> = contents.parcels.iter().collect();
    let Before { erased, summaries, deriving: _deriving } = erased::before(ingest, &parcels).await?;
    let (mut kept, mut has_lost_rows) = (Vec::new(), false);
    for parcel in parcels {
        let mut rows = Vec::new();
        if parcel.unpack(|row| rows.push(row)).is_none() {
            // A later version's, which that version will see to.
            kept.push(parcel.clone());
            continue;
        }
        let for_good = Erased::for_good(ingest, &summaries, rows.iter()).await?;
        let kept_since = ingest.directory.site(parcel.site.as_str()).map_or(Timestamp(0), |site| site.kept_since());
        let stays =
            |row: &Row<'_>| row.data.received_at() >= kept_since && !erased.covers(row) && !for_good.covers(row);
        rows.retain(stays);
        has_lost_rows |= rows.len() < parcel.row_count;
        let mut packer = Packer::new(parcel.site.clone(), usize::MAX);
        rows.iter().for_each(|row| packer.push(&row.data));
        kept.extend(packer.finish());
    }
    if has_lost_rows {
        block_in_place(|| ingest.spool.replace_set_aside(stretch, &kept)).map_err(unreadable)?;
    }
    Ok(())
}
