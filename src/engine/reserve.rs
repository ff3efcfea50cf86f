//! Room on the embedded engine's disk that is kept for deleting.
//!
//! ClickHouse deletes rows by writing their part anew, and a request to delete is itself a row. So on a disk that is
//! really full, nothing could make room. A folder of empty files holds room for the largest part. One of them is given
//! up when nothing else is free, and all while ClickHouse deletes. Senders must leave that room, and so are refused.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::task::block_in_place;
use tokio::time::{Instant, sleep};

use super::config::LARGEST_PART_BYTES;
use crate::store::{PartUse, Store};
use crate::system::data_dir::DataDir;

/// What each file holds. With less than this beside the reserve, the disk counts as full.
const SLICE_BYTES: u64 = 16 << 20;
/// For the small tables, and for starting.
const LEAST_SLICES: usize = 2;
const INTERVAL: Duration = Duration::from_millis(250);
/// Whatever has filled the disk has mostly failed by then, and does not take a slice too.
const SETTLING: Duration = Duration::from_secs(3);
/// For asking ClickHouse, while the disk has room for the largest part that there can be, and while it has not.
const CALM_INTERVAL: Duration = Duration::from_secs(30);
const TIGHT_INTERVAL: Duration = Duration::from_secs(1);

pub struct Reserve {
    data: PathBuf,
    /// The files are numbered from 0.
    slices: usize,
    /// When there last was room for a small insert.
    had_room_at: Instant,
    pub is_full: Arc<AtomicBool>,
}

impl Reserve {
    /// Before anything else is written, which a full disk would refuse.
    pub fn open(data: &DataDir) -> Self {
        let mut reserve = Self { data: data.path(""), slices: 0, had_room_at: Instant::now(), is_full: Arc::default() };
        // Those of a restored backup hold nothing.
        while fs::metadata(reserve.file(reserve.slices)).is_ok_and(|file| file.blocks() > 0) {
            reserve.slices += 1;
        }
        // What is wrong with the folder is reported as it is locked.
        if reserve.free().is_ok_and(|free| free < SLICE_BYTES / 2) {
            reserve.is_full.store(true, Ordering::Relaxed);
            let _ = reserve.resize(reserve.slices.saturating_sub(1));
        }
        reserve
    }

    /// Never returns.
    pub async fn keep(mut self, store: Store) {
        let (mut parts, mut asked_at) = (PartUse::default(), None::<Instant>);
        loop {
            let is_tight = self.free().is_ok_and(|free| free < 2 * LARGEST_PART_BYTES);
            if asked_at.is_none_or(|at| at.elapsed() >= if is_tight { TIGHT_INTERVAL } else { CALM_INTERVAL })
                && let Ok(found) = store.part_use().await
            {
                (parts, asked_at) = (found, Some(Instant::now()));
            }
            if let Err(error) = block_in_place(|| self.adjust(&parts)) {
                tracing::debug!("no room is reserved in the data folder: {error}");
            }
            sleep(INTERVAL).await;
        }
    }

    fn adjust(&mut self, parts: &PartUse) -> io::Result<()> {
        // ClickHouse asks for a tenth more than the part's size.
        let wanted =
            (parts.largest_bytes.min(LARGEST_PART_BYTES) / 8 * 9).div_ceil(SLICE_BYTES) as usize + LEAST_SLICES;
        let (free, was_full) = (self.free()?, self.is_full.load(Ordering::Relaxed));
        let is_full = (free / SLICE_BYTES) as usize + self.slices < wanted + if was_full { 2 } else { 1 };
        self.is_full.store(is_full, Ordering::Relaxed);
        match (was_full, is_full) {
            (false, true) => tracing::error!(
                "the data folder's disk is full but for the {} MiB that deleting needs, so senders are refused; \
                 delete a site, shorten a retention, or give it more room",
                (wanted as u64 * SLICE_BYTES) >> 20
            ),
            (true, false) => tracing::info!("the data folder's disk has room again"),
            _ => {}
        }
        let is_out_of_room = free < SLICE_BYTES / 4;
        let has_settled = is_out_of_room && self.had_room_at.elapsed() >= SETTLING;
        if has_settled || !is_out_of_room {
            self.had_room_at = Instant::now();
        }
        self.resize(match self.slices {
            _ if parts.is_deleting => 0,
            held if has_settled => held.saturating_sub(1),
            held if is_full => held,
            _ => wanted,
        })
    }

    fn resize(&mut self, slices: usize) -> io::Result<()> {
        while self.slices < slices {
            fs::create_dir_all(self.folder())?;
            allocate(&File::create(self.file(self.slices))?)?;
            self.slices += 1;
        }
        if self.slices > slices {
            (slices..self.slices).rev().for_each(|slice| _ = fs::remove_file(self.file(slice)));
            self.slices = slices;
            // A journalled file system hands the room out only once the removal is on disk.
            File::open(self.folder())?.sync_all()?;
        }
        Ok(())
    }

    fn folder(&self) -> PathBuf {
        self.data.join("reserve")
    }

    fn file(&self, slice: usize) -> PathBuf {
        self.folder().join(slice.to_string())
    }

    fn free(&self) -> io::Result<u64> {
        let disk = rustix::fs::statvfs(&self.data)?;
        Ok(disk.f_bavail * disk.f_frsize)
    }
}

/// On Linux the file stays empty, so that no backup copies the room.
fn allocate(file: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    let flags = rustix::fs::FallocateFlags::KEEP_SIZE;
    #[cfg(not(target_os = "linux"))]
    let flags = rustix::fs::FallocateFlags::empty();
    Ok(rustix::fs::fallocate(file, flags, 0, SLICE_BYTES)?)
}
