//! The journal on disk. A request is acknowledged once its parcels are synced here, and a file is removed once
//! all of it is retired, that is, safe in ClickHouse. After a crash the files that are left are drained again.

mod appender;
mod contents;
mod direct;
mod set_aside;

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

pub use appender::{Appender, Sender, Share};
pub use contents::{Contents, Frames};

use super::parcel::Parcel;
use crate::model::{SiteId, Timestamp};
use crate::monitor::Monitor;

/// It has the number of the files' format.
pub const SUFFIX: &str = ".2.spool";
/// A folder within the spool's.
pub const SET_ASIDE: &str = "set-aside";

pub struct Spool {
    folder: PathBuf,
    monitor: Arc<Monitor>,
    /// Their names sort by age.
    files: Mutex<BTreeMap<Arc<Path>, FileState>>,
    /// What each site has appended to them. Files from before the start count for none.
    by_site: Mutex<HashMap<SiteId, u64>>,
}

#[derive(Default)]
struct FileState {
    /// As far as it is synced.
    length: u64,
    retired: u64,
    /// Whether the appender may still add to it.
    is_open: bool,
    by_site: HashMap<SiteId, u64>,
}

/// Whole frames of one file.
#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    file: Arc<Path>,
    bytes: Range<u64>,
}

impl Stretch {
    pub fn length(&self) -> usize {
        (self.bytes.end - self.bytes.start) as usize
    }

    pub fn start(&self) -> (&Path, u64) {
        (&self.file, self.bytes.start)
    }

    /// Takes in `next` if it follows directly. Otherwise gives it back.
    pub fn extend(&mut self, next: Self) -> Result<(), Self> {
        if self.file != next.file || self.bytes.end != next.bytes.start {
            return Err(next);
        }
        self.bytes.end = next.bytes.end;
        Ok(())
    }

    pub fn read(&self) -> io::Result<Contents> {
        Ok(Contents::read(&direct::read(&self.file, self.bytes.clone())?))
    }
}

impl Spool {
    pub fn open(folder: PathBuf, monitor: Arc<Monitor>) -> io::Result<Self> {
        let spool = Self { folder, monitor, files: Mutex::default(), by_site: Mutex::default() };
        for entry in fs::read_dir(&spool.folder)? {
            let path = entry?.path();
            if path.extension().is_some_and(|extension| extension == "spool") {
                spool.grow(&path.as_path().into(), path.metadata()?.len(), None);
            }
        }
        Ok(spool)
    }

    pub fn bytes(&self) -> u64 {
        self.monitor.spool_bytes.get().unsigned_abs()
    }

    fn bytes_of(&self, site: &SiteId) -> u64 {
        self.by_site.lock().get(site).copied().unwrap_or(0)
    }

    /// Each file whole, oldest first.
    pub fn stretches(&self) -> Vec<Stretch> {
        self.files.lock().iter().map(|(file, state)| Stretch { file: file.clone(), bytes: 0..state.length }).collect()
    }

    /// Those that may hold rows of the site.
    pub fn files_of(&self, site: &SiteId) -> Vec<Arc<Path>> {
        let may_hold = |state: &FileState| state.by_site.is_empty() || state.by_site.contains_key(site);
        self.files.lock().iter().filter(|(_, state)| may_hold(state)).map(|(file, _)| file.clone()).collect()
    }

    /// To be called once for each stretch. May remove its file.
    pub fn retire(&self, stretch: &Stretch) {
        self.change(&stretch.file, |state| state.retired += stretch.length() as u64);
    }

    /// Writes rows that are to be tried again into a file of their own, so that they hold up no other.
    pub fn postpone(&self, parcels: &[Parcel]) -> io::Result<Stretch> {
        let frames = Frames::of(parcels)?;
        Ok(self.grow(&write_file(&self.folder, SUFFIX, &frames.pieces)?, frames.bytes, None))
    }

    /// Notes synced bytes at a file's end.
    fn grow(&self, file: &Arc<Path>, bytes: u64, site: Option<&SiteId>) -> Stretch {
        let mut files = self.files.lock();
        let state = files.entry(file.clone()).or_default();
        state.length += bytes;
        if let Some(site) = site {
            *state.by_site.entry(site.clone()).or_default() += bytes;
            *self.by_site.lock().entry(site.clone()).or_default() += bytes;
        }
        self.monitor.spool_bytes.inc_by(bytes as i64);
        Stretch { file: file.clone(), bytes: state.length - bytes..state.length }
    }

    fn is_retiring(&self, file: &Path) -> bool {
        self.files.lock().get(file).is_some_and(|state| state.retired > 0)
    }

    /// Removes the file if that leaves nothing to keep it for.
    fn change(&self, file: &Arc<Path>, change: impl FnOnce(&mut FileState)) {
        let FileState { length, by_site, .. } = {
            let mut files = self.files.lock();
            let state = files.entry(file.clone()).or_default();
            change(state);
            if state.is_open || state.retired < state.length {
                return;
            }
            files.remove(file).unwrap_or_default()
        };
        if let Err(error) = fs::remove_file(file) {
            tracing::warn!("{} is drained but could not be removed: {error}", file.display());
        }
        self.monitor.spool_bytes.dec_by(length as i64);
        for (site, bytes) in by_site {
            self.by_site.lock().entry(site).and_modify(|held| *held -= bytes);
        }
    }
}

/// A new, empty file whose name survives a power cut.
fn create(folder: &Path, suffix: &str) -> io::Result<(Arc<Path>, File)> {
    if !folder.is_dir() {
        fs::create_dir_all(folder)?;
        File::open(folder.join(".."))?.sync_all()?;
    }
    let path = folder.join(format!("{:020}{suffix}", Timestamp::now().0));
    let file = File::options().write(true).create_new(true).mode(0o600).open(&path)?;
    File::open(folder)?.sync_all()?;
    Ok((path.into(), file))
}

fn write_file(folder: &Path, suffix: &str, pieces: &[Bytes]) -> io::Result<Arc<Path>> {
    let (path, mut file) = create(folder, suffix)?;
    let written = pieces.iter().try_for_each(|piece| file.write_all(piece)).and_then(|()| file.sync_data());
    written.inspect_err(|_| _ = fs::remove_file(&path))?;
    Ok(path)
}
