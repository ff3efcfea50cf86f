//! The folder for what can never be drained.

use std::path::{Path, PathBuf};
use std::{fs, io};

use bytes::Bytes;

use super::{Frames, SET_ASIDE, SUFFIX, Spool, Stretch, write_file};
use crate::ingest::parcel::Parcel;
use crate::model::Timestamp;

/// The longest that a request takes from its arrival to the spool.
const WAIT: i64 = 600 * Timestamp::SECOND;

impl Spool {
    /// Keeps what can never be drained where it blocks nothing.
    pub fn set_aside(&self, parcels: &[Parcel]) -> io::Result<()> {
        if !parcels.is_empty() {
            write_file(&self.folder.join(SET_ASIDE), SUFFIX, &Frames::of(parcels)?.pieces)?;
            self.note_set_aside(parcels.iter().map(|parcel| parcel.row_count).sum());
        }
        Ok(())
    }

    /// Each file gets the time of the one that it is from, which tells `remove_damaged` how old its bytes may be.
    pub fn set_aside_damaged(&self, from: &Stretch, pieces: &[Bytes]) -> io::Result<()> {
        for piece in pieces {
            let file = write_file(&self.folder.join(SET_ASIDE), ".damaged", std::slice::from_ref(piece))?;
            fs::rename(&file, file.with_extension(format!("from.{}.damaged", created_at(&from.file).0)))?;
            self.note_set_aside(1);
        }
        Ok(())
    }

    fn note_set_aside(&self, count: usize) {
        self.monitor.spool_set_aside.inc_by(count as u64);
        let folder = self.folder.join(SET_ASIDE);
        tracing::warn!("{count} spool records were torn or refused for good, and are kept in {}", folder.display());
    }

    /// Each file of rows, whole.
    pub fn set_aside_stretches(&self) -> io::Result<Vec<Stretch>> {
        let whole = |file: PathBuf| Some(Stretch { bytes: 0..file.metadata().ok()?.len(), file: file.into() });
        Ok(self.set_aside_files("spool")?.into_iter().filter_map(whole).collect())
    }

    pub fn replace_set_aside(&self, old: &Stretch, parcels: &[Parcel]) -> io::Result<()> {
        if !parcels.is_empty() {
            write_file(&self.folder.join(SET_ASIDE), SUFFIX, &Frames::of(parcels)?.pieces)?;
        }
        fs::remove_file(&old.file)
    }

    /// Those whose bytes may have come by then.
    pub fn remove_damaged(&self, until: Timestamp) -> io::Result<()> {
        let is_gone = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
        let older = self.set_aside_files("damaged")?.into_iter().filter(|file| created_at(file).plus(-WAIT) <= until);
        older.filter_map(|file| fs::remove_file(file).err()).find(|error| !is_gone(error)).map_or(Ok(()), Err)
    }

    fn set_aside_files(&self, extension: &str) -> io::Result<Vec<PathBuf>> {
        let folder = self.folder.join(SET_ASIDE);
        if !folder.is_dir() {
            return Ok(Vec::new());
        }
        let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        files.retain(|file| file.extension().is_some_and(|found| found == extension));
        Ok(files)
    }
}

/// The earliest time in a file's name.
fn created_at(file: &Path) -> Timestamp {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let times = name.split('.').filter(|part| part.len() > 1).filter_map(|part| part.parse().ok());
    Timestamp(times.min().unwrap_or(0))
}
