//! What waits for one destination. A file holds copies of one site and signal, is sent as one request, and is then
//! removed. So there is no cursor to keep, and an erasure can rewrite a file whole. All of this blocks.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::RwLock;

use super::copy::{RequestCopy, records_in};
use crate::model::{SiteId, Timestamp};
use crate::wire::otlp::Signal;

/// gRPC servers take 4 MiB by default.
const FILE_BYTES: u64 = 3 << 20;
/// A file that is not full waits so long for more.
const LINGER: i64 = Timestamp::SECOND / 5;
const SIGNALS: [(Signal, &str); 2] = [(Signal::Traces, "traces"), (Signal::Logs, "logs")];
const REWRITING: &str = "rewriting";

/// A file's name.
#[derive(Clone, Debug, PartialEq)]
pub struct Name {
    /// Unique in the outbox.
    pub created: Timestamp,
    pub site: SiteId,
    pub signal: Signal,
}

struct FileState {
    name: Name,
    bytes: u64,
    /// Unknown for a file from before the start.
    records: Option<u64>,
    /// Whether its name in the folder is synced.
    is_listed: bool,
    is_taken: bool,
}

#[derive(Default)]
struct State {
    files: BTreeMap<Timestamp, FileState>,
    /// The files that may still grow.
    open: HashMap<(SiteId, Signal), Timestamp>,
    bytes_by_site: HashMap<SiteId, u64>,
    last_taken: HashMap<SiteId, Timestamp>,
    /// When the latest part of a divided file counts as created.
    last_part: Timestamp,
    /// The most that may wait, given the room on the disk when a file was last made.
    room: u64,
}

pub struct Outbox {
    folder: PathBuf,
    max_bytes: u64,
    state: Mutex<State>,
    /// Held to read while a file is being sent. An erasure takes it to wait for those, and to rewrite the files.
    pub sending: RwLock<()>,
}

/// Records that were removed to make room.
pub struct Evicted {
    pub site: SiteId,
    pub records: u64,
}

pub struct Backlog {
    pub bytes: u64,
    pub age: Duration,
}

impl Name {
    fn parse(text: &str) -> Option<Self> {
        let (created, rest) = text.split_once('.')?;
        let (site, extension) = rest.rsplit_once('.')?;
        let (signal, _) = SIGNALS.into_iter().find(|(_, known)| *known == extension)?;
        Some(Self { created: Timestamp(created.parse().ok()?), site: site.to_owned().try_into().ok()?, signal })
    }

    fn in_folder(&self, folder: &Path) -> PathBuf {
        let extension = SIGNALS.into_iter().find(|(signal, _)| *signal == self.signal).map_or("", |(_, known)| known);
        folder.join(format!("{:020}.{}.{extension}", self.created.0, self.site))
    }
}

impl State {
    fn bytes(&self) -> u64 {
        self.bytes_by_site.values().sum()
    }

    fn unused_time(&self, mut from: Timestamp) -> Timestamp {
        while self.files.contains_key(&from) {
            from = from.plus(1);
        }
        from
    }

    /// Never that of an earlier part, whose attempt may yet remove a file of that name, or give it back.
    fn time_for_part_of(&mut self, whole: &Name) -> Timestamp {
        self.last_part = self.unused_time(whole.created.max(self.last_part).plus(1));
        self.last_part
    }

    fn insert(&mut self, file: FileState) {
        *self.bytes_by_site.entry(file.name.site.clone()).or_default() += file.bytes;
        self.files.insert(file.name.created, file);
    }

    fn remove(&mut self, name: &Name) -> Option<FileState> {
        self.close(name);
        let file = self.files.remove(&name.created)?;
        self.bytes_by_site.entry(name.site.clone()).and_modify(|bytes| *bytes -= file.bytes);
        Some(file)
    }

    fn is_open(&self, name: &Name) -> bool {
        self.open.get(&(name.site.clone(), name.signal)) == Some(&name.created)
    }

    fn close(&mut self, name: &Name) {
        if self.is_open(name) {
            self.open.remove(&(name.site.clone(), name.signal));
        }
    }
}

fn create(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

impl Outbox {
    pub fn open(folder: PathBuf, max_bytes: u64) -> io::Result<Self> {
        create(&folder)?;
        let _ = fs::remove_file(folder.join(REWRITING));
        let mut state = State { room: max_bytes, ..State::default() };
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            if let Some(name) = entry.file_name().to_str().and_then(Name::parse) {
                let bytes = entry.metadata()?.len();
                state.insert(FileState { name, bytes, records: None, is_listed: true, is_taken: false });
            }
        }
        Ok(Self { folder, max_bytes, state: Mutex::new(state), sending: RwLock::new(()) })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn bytes_of(&self, site: &SiteId) -> u64 {
        self.state.lock().bytes_by_site.get(site).copied().unwrap_or(0)
    }

    pub fn backlog(&self) -> Backlog {
        let state = self.state.lock();
        let millis = state.files.keys().next().map_or(0.0, |oldest| Timestamp::now().millis_since(*oldest));
        Backlog { bytes: state.bytes(), age: Duration::from_secs_f64(millis.max(0.0) / 1e3) }
    }

    /// Returns once the copy will survive a power cut.
    pub fn append(&self, site: &SiteId, signal: Signal, copy: &RequestCopy) -> io::Result<Vec<Evicted>> {
        let (out, created, evicted) = self.write(site, signal, copy)?;
        // Without the lock, so that the kernel can sync for all who wait at once.
        out.sync_data()?;
        if self.state.lock().files.get(&created).is_some_and(|file| !file.is_listed) {
            self.sync_folder()?;
            self.state.lock().files.entry(created).and_modify(|file| file.is_listed = true);
        }
        Ok(evicted)
    }

    fn sync_folder(&self) -> io::Result<()> {
        File::open(&self.folder)?.sync_all()
    }

    fn write(&self, site: &SiteId, signal: Signal, copy: &RequestCopy) -> io::Result<(File, Timestamp, Vec<Evicted>)> {
        let frame = copy.to_frame()?;
        let bytes = frame.bytes();
        let mut state = self.state.lock();
        let open = state.open.get(&(site.clone(), signal)).and_then(|created| state.files.get(created));
        let fitting = open.filter(|file| file.bytes + bytes <= FILE_BYTES.min(self.max_bytes / 8));
        let mut file = match fitting.map(|file| file.name.clone()).and_then(|name| state.remove(&name)) {
            Some(file) => file,
            None => self.new_file(&mut state, site, signal),
        };
        let open = || File::options().append(true).create(true).mode(0o600).open(file.name.in_folder(&self.folder));
        // An operator may have removed the folder, to be rid of a backlog.
        let opened = open().or_else(|_| create(&self.folder).and_then(|()| open()));
        let (written, created) = (opened.and_then(|out| frame.write(&out).map(|()| out)), file.name.created);
        // After a failure its end may be torn, so nothing more goes into it.
        if written.is_ok() {
            state.open.insert((site.clone(), signal), created);
            file.bytes += bytes;
            file.records = file.records.map(|records| records + copy.owners.len() as u64);
        }
        if file.bytes == 0 {
            let _ = fs::remove_file(file.name.in_folder(&self.folder));
        } else {
            state.insert(file);
        }
        Ok((written?, created, std::iter::from_fn(|| self.evict(&mut state)).collect()))
    }

    fn new_file(&self, state: &mut State, site: &SiteId, signal: Signal) -> FileState {
        // The spool and the embedded engine need the same disk, so an outbox leaves as much free as it takes.
        let free =
            rustix::fs::statvfs(&self.folder).map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
        state.room = self.max_bytes.min(free.saturating_add(state.bytes()) / 2);
        let name = Name { created: state.unused_time(Timestamp::now()), site: site.clone(), signal };
        FileState { name, bytes: 0, records: Some(0), is_listed: false, is_taken: false }
    }

    /// If too much waits, removes the oldest file of the site that has the most.
    fn evict(&self, state: &mut State) -> Option<Evicted> {
        let (site, _) =
            state.bytes_by_site.iter().max_by_key(|(_, bytes)| **bytes).filter(|_| state.bytes() > state.room)?;
        let oldest = state.files.values().find(|file| file.name.site == *site && !file.is_taken)?.name.clone();
        let known = state.remove(&oldest)?.records;
        let records = known.unwrap_or_else(|| self.read(&oldest).map_or(0, |copies| records_in(&copies)));
        let _ = fs::remove_file(oldest.in_folder(&self.folder));
        Some(Evicted { site: oldest.site, records })
    }

    /// Of the site whose turn it is, the file whose `due` is least, with its size. It must be given back.
    pub fn take(&self, due: impl Fn(&Name) -> Option<(bool, Timestamp)>) -> Option<(Name, u64)> {
        let (mut state, now) = (self.state.lock(), Timestamp::now());
        let lingers = |name: &Name| (0..LINGER).contains(&(now.0 - name.created.0)) && state.is_open(name);
        let ready = state.files.values().filter(|file| !file.is_taken && !lingers(&file.name));
        let ranked = ready.filter_map(|file| Some(((state.last_taken.get(&file.name.site), due(&file.name)?), file)));
        let name = ranked.min_by_key(|(rank, _)| *rank)?.1.name.clone();
        state.close(&name);
        state.last_taken.insert(name.site.clone(), now);
        let file = state.files.get_mut(&name.created)?;
        file.is_taken = true;
        Some((name, file.bytes))
    }

    pub fn has(&self, created: Timestamp) -> bool {
        self.state.lock().files.contains_key(&created)
    }

    pub fn give_back(&self, name: &Name) {
        if let Some(file) = self.state.lock().files.get_mut(&name.created) {
            file.is_taken = false;
        }
    }

    /// The site's files, none of which grows any more.
    pub fn close_all(&self, site: &SiteId) -> Vec<Name> {
        let mut state = self.state.lock();
        state.open.retain(|(of_site, _), _| of_site != site);
        state.files.values().filter(|file| file.name.site == *site).map(|file| file.name.clone()).collect()
    }

    /// A file that is gone is empty. What follows a torn frame was never acknowledged, or was lost with the power.
    pub fn read(&self, name: &Name) -> io::Result<Vec<RequestCopy>> {
        let mut file = match fs::read(name.in_folder(&self.folder)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Bytes::new(),
            read => read?.into(),
        };
        Ok(std::iter::from_fn(|| RequestCopy::read(&mut file)).collect())
    }

    pub fn remove(&self, name: &Name) -> io::Result<()> {
        self.state.lock().remove(name);
        match fs::remove_file(name.in_folder(&self.folder)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        }
    }

    /// Puts a file for each part in the place of a closed one, unless that was evicted meanwhile.
    pub fn replace(&self, name: &Name, parts: &[&[RequestCopy]]) -> io::Result<()> {
        let mut state = self.state.lock();
        let Some(is_taken) = state.files.get(&name.created).map(|file| file.is_taken) else { return Ok(()) };
        // The first takes its name, and does so last, so that a crash leaves too much and not too little.
        for (index, copies) in parts.iter().enumerate().rev() {
            let created = if index == 0 { name.created } else { state.time_for_part_of(name) };
            let (name, scratch) = (Name { created, ..name.clone() }, self.folder.join(REWRITING));
            let out = File::options().write(true).create(true).truncate(true).mode(0o600).open(&scratch)?;
            copies.iter().try_for_each(|copy| copy.to_frame()?.write(&out))?;
            let (bytes, records) = (out.metadata()?.len(), Some(records_in(copies)));
            out.sync_data()?;
            fs::rename(scratch, name.in_folder(&self.folder))?;
            self.sync_folder()?;
            state.remove(&name);
            state.insert(FileState { name, bytes, records, is_listed: true, is_taken: is_taken && index == 0 });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forward::owner::Owner;

    #[test]
    fn a_part_never_gets_the_name_of_one_that_was_sent() {
        let folder = tempfile::tempdir().unwrap();
        let outbox = Outbox::open(folder.path().into(), 1 << 20).unwrap();
        let site = SiteId::try_from("site".to_owned()).unwrap();
        let copy =
            [RequestCopy { received_at: Timestamp(7), owners: vec![Owner::default()], body: "b".into(), filter: None }];
        outbox.append(&site, Signal::Traces, &copy[0]).unwrap();
        let whole = outbox.close_all(&site).remove(0);
        let divide = || outbox.replace(&whole, &[&copy, &copy]).map(|()| outbox.close_all(&site).remove(1)).unwrap();
        let sent = divide();
        outbox.remove(&sent).unwrap();
        assert_ne!(divide(), sent);
    }
}
