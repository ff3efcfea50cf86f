//! Rows on disk while ClickHouse cannot take them: bounded, checksummed and synced. `proto/spool.proto` has the format.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;

use crate::model::Timestamp;
use crate::monitor::Monitor;

include!(concat!(env!("OUT_DIR"), "/spanloom.spool.v1.rs"));

const MAGIC: &[u8; 4] = b"SLSP";
const HEADER_BYTES: usize = 12;
/// A file is replayed as one insert, from memory.
const FILE_BYTES: u64 = 16 << 20;
const EXTENSION: &str = "spool";
const ROWS_FIELD: u32 = 5;

pub(super) struct Spool {
    folder: PathBuf,
    limit: u64,
    monitor: Arc<Monitor>,
    /// The file being appended to, and its length.
    active: Mutex<Option<(File, u64)>>,
    refused_last: AtomicBool,
}

/// A file's records, and the stretches of it that are no record.
#[derive(Default)]
pub(super) struct Contents {
    pub records: Vec<Record>,
    pub damaged: Vec<Bytes>,
}

impl Spool {
    pub fn open(folder: PathBuf, limit: u64, monitor: Arc<Monitor>) -> io::Result<Self> {
        let spool = Self { folder, limit, monitor, active: Mutex::new(None), refused_last: AtomicBool::new(false) };
        spool.seal()?;
        Ok(spool)
    }

    fn bytes(&self) -> u64 {
        self.monitor.spool_bytes.get().unsigned_abs()
    }

    pub fn has_room(&self) -> bool {
        self.bytes() < self.limit && !self.refused_last.load(Ordering::Relaxed)
    }

    /// Appends each request's records and syncs once. Returns for each request whether it is safe, or why not.
    pub fn append(&self, requests: &[Vec<Record>]) -> Vec<Result<(), String>> {
        let mut active = self.active.lock();
        let mut outcomes = Vec::new();
        let mut written = Vec::new();
        for records in requests {
            let size: usize = records.iter().map(|record| HEADER_BYTES + record.encoded_len()).sum();
            let outcome = if self.bytes() + size as u64 > self.limit {
                Err(format!("it is at its limit of {} MiB", self.limit >> 20))
            } else {
                self.write(&mut active, records, size as u64, &mut written).map_err(|error| error.to_string())
            };
            outcomes.push(outcome);
        }
        if let Err(error) = written.iter().chain(active.as_ref().map(|(file, _)| file)).try_for_each(File::sync_data) {
            // After a failed sync the file's state is unknown, so nothing more goes into it.
            *active = None;
            outcomes.fill(Err(error.to_string()));
        }
        self.monitor.spooled_requests.inc_by(outcomes.iter().flatten().count() as u64);
        self.refused_last.store(outcomes.last().is_some_and(Result::is_err), Ordering::Relaxed);
        outcomes
    }

    /// A file that gets no more is moved to `written`, to be synced.
    fn write(
        &self,
        active: &mut Option<(File, u64)>,
        records: &[Record],
        size: u64,
        written: &mut Vec<File>,
    ) -> io::Result<()> {
        written.extend(active.take_if(|(_, length)| *length + size > FILE_BYTES).map(|(file, _)| file));
        let (file, length) = match active {
            Some(active) => active,
            None => active.insert((create(&self.folder, EXTENSION)?, 0)),
        };
        if let Err(error) = records.iter().try_for_each(|record| write_frame(file, record)) {
            // If this fails too, the replay sets the torn frame aside.
            let _ = file.set_len(*length);
            return Err(error);
        }
        *length += size;
        self.monitor.spool_bytes.inc_by(size as i64);
        Ok(())
    }

    /// Ends the file being appended to, and returns all files, oldest first.
    pub fn seal(&self) -> io::Result<Vec<PathBuf>> {
        let mut active = self.active.lock();
        *active = None;
        let paths = fs::read_dir(&self.folder)?.flatten().map(|entry| entry.path());
        let mut files: Vec<_> = paths.filter(|path| path.extension().is_some_and(|end| end == EXTENSION)).collect();
        files.sort();
        self.monitor.spool_bytes.set(files.iter().map(|file| length_of(file) as i64).sum());
        Ok(files)
    }

    pub fn remove(&self, file: &Path) -> io::Result<()> {
        let length = length_of(file);
        fs::remove_file(file)?;
        self.monitor.spool_bytes.dec_by(length as i64);
        self.refused_last.store(false, Ordering::Relaxed);
        Ok(())
    }

    /// Keeps what cannot be replayed where it blocks nothing.
    pub fn set_aside(&self, contents: &Contents) -> io::Result<()> {
        let folder = self.folder.join("set-aside");
        if !contents.records.is_empty() {
            let mut file = create(&folder, EXTENSION)?;
            contents.records.iter().try_for_each(|record| write_frame(&mut file, record))?;
            file.sync_data()?;
        }
        for stretch in &contents.damaged {
            create(&folder, "damaged")?.write_all(stretch)?;
        }
        let count = contents.records.len() + contents.damaged.len();
        if count > 0 {
            self.monitor.spool_set_aside.inc_by(count as u64);
            tracing::warn!("{count} spool records were torn or refused for good, and are kept in {}", folder.display());
        }
        Ok(())
    }
}

pub(super) fn length_of(file: &Path) -> u64 {
    file.metadata().map_or(0, |metadata| metadata.len())
}

fn create(folder: &Path, extension: &str) -> io::Result<File> {
    fs::create_dir_all(folder)?;
    let name = format!("{:020}.{extension}", Timestamp::now().0);
    let file = File::options().append(true).create_new(true).mode(0o600).open(folder.join(name))?;
    File::open(folder)?.sync_all()?;
    Ok(file)
}

fn write_frame(out: &mut impl Write, record: &Record) -> io::Result<()> {
    // The rows are the last field, and are written from where they are.
    let mut start = Record { rows: Bytes::new(), ..record.clone() }.encode_to_vec();
    prost::encoding::encode_key(ROWS_FIELD, prost::encoding::WireType::LengthDelimited, &mut start);
    prost::encoding::encode_varint(record.rows.len() as u64, &mut start);
    let length = u32::try_from(start.len() + record.rows.len()).map_err(io::Error::other)?;
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&start);
    checksum.update(&record.rows);
    out.write_all(&[&MAGIC[..], &length.to_le_bytes(), &checksum.finalize().to_le_bytes(), &start].concat())?;
    out.write_all(&record.rows)
}

impl Contents {
    /// After damage, reading goes on at the next frame that checks out.
    pub fn read(bytes: &Bytes) -> Self {
        let mut contents = Self::default();
        let mut end_of_last = 0;
        for start in memchr::memmem::find_iter(bytes, MAGIC) {
            let Some((record, end)) = (start >= end_of_last).then(|| read_frame(bytes, start)).flatten() else {
                continue;
            };
            contents.damaged.extend((start > end_of_last).then(|| bytes.slice(end_of_last..start)));
            contents.records.push(record);
            end_of_last = end;
        }
        contents.damaged.extend((end_of_last < bytes.len()).then(|| bytes.slice(end_of_last..)));
        contents
    }
}

fn read_frame(bytes: &Bytes, start: usize) -> Option<(Record, usize)> {
    let number = |offset: usize| Some(u32::from_le_bytes(*bytes.get(start + offset..)?.first_chunk()?));
    let body = start + HEADER_BYTES..start + HEADER_BYTES + number(4)? as usize;
    let is_whole = !body.is_empty() && crc32fast::hash(bytes.get(body.clone())?) == number(8)?;
    Some((Record::decode(bytes.slice(is_whole.then(|| body.clone())?)).ok()?, body.end))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn damage_costs_only_the_frames_that_it_touches(
            rows in prop::collection::vec("(SLSP|x){1,20}", 1..6),
            flipped in any::<prop::sample::Index>(),
            cut in 0..30usize,
        ) {
            let mut bytes = Vec::new();
            let mut frames = Vec::new();
            for rows in rows {
                let (record, start) = (Record { table: "spans".into(), rows: rows.into(), ..Record::default() }, bytes.len());
                write_frame(&mut bytes, &record).unwrap();
                frames.push((record, start..bytes.len()));
            }
            let flipped = flipped.index(bytes.len());
            bytes[flipped] ^= 0x10;
            bytes.truncate(bytes.len().saturating_sub(cut));
            frames.retain(|(_, range)| !range.contains(&flipped) && range.end <= bytes.len());
            let intact: usize = frames.iter().map(|(_, range)| range.len()).sum();

            let contents = Contents::read(&bytes.clone().into());
            prop_assert_eq!(contents.records, frames.into_iter().map(|(record, _)| record).collect::<Vec<_>>());
            prop_assert_eq!(contents.damaged.iter().map(Bytes::len).sum::<usize>(), bytes.len() - intact);
        }
    }
}
