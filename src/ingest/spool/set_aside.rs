//! The folder for what can never be drained.

use std::path::PathBuf;
use std::{fs, io};

use super::{Contents, Frames, SET_ASIDE, SUFFIX, Spool, Stretch, write_file};
use crate::ingest::parcel::Parcel;

impl Spool {
    /// Keeps what can never be drained where it blocks nothing.
    pub fn set_aside(&self, contents: &Contents) -> io::Result<()> {
        let folder = self.folder.join(SET_ASIDE);
        if !contents.parcels.is_empty() {
            write_file(&folder, SUFFIX, &Frames::of(&contents.parcels)?.pieces)?;
        }
        for damaged in &contents.damaged {
            write_file(&folder, ".damaged", std::slice::from_ref(damaged))?;
        }
        let count = contents.parcels.iter().map(|parcel| parcel.row_count).sum::<usize>() + contents.damaged.len();
        if count > 0 {
            self.monitor.spool_set_aside.inc_by(count as u64);
            tracing::warn!("{count} spool records were torn or refused for good, and are kept in {}", folder.display());
        }
        Ok(())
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

    /// For an erasure: nobody can tell whose these bytes are.
    pub fn remove_damaged(&self) -> io::Result<()> {
        let is_gone = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
        let mut failures = self.set_aside_files("damaged")?.into_iter().filter_map(|file| fs::remove_file(file).err());
        failures.find(|error| !is_gone(error)).map_or(Ok(()), Err)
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
