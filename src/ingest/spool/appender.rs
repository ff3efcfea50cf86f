//! The thread that appends to the spool. Requests that wait together share one sync.

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::contents::Frames;
use super::direct::{Log, Stage};
use super::{SUFFIX, Spool, Stretch, create};
use crate::model::SiteId;

/// After a crash a file is read into memory whole.
const MAX_FILE_BYTES: u64 = 16 << 20;
/// A file that is being drained is closed at this age, or after so long a pause, so that it can be removed.
const MAX_FILE_AGE: Duration = Duration::from_secs(1);
const IDLE: Duration = Duration::from_millis(100);
/// Small writes go into zeros written beforehand, which makes their sync quicker.
const MAX_ZEROS_AHEAD: u64 = 1 << 20;
const SMALL_WRITE_BYTES: u64 = 64 << 10;
/// A file that has had fewer is likely to be closed before the zeros pay off.
const WRITES_BEFORE_ZEROS: u32 = 16;
/// Among several sites, one may hold so many times the room that it leaves free: three quarters if it is alone.
const SHARE_OF_FREE: u64 = 3;

pub struct Sender {
    pub site: SiteId,
    pub share: Share,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Share {
    /// There is no other site.
    All,
    Fair,
}

/// Where the parcels are, or why they could not be written.
type Appended = Result<Stretch, String>;

struct Append {
    sender: Sender,
    frames: Frames,
    then: Box<dyn FnOnce(Appended) + Send>,
}

enum Order {
    Append(Append),
    Stop(oneshot::Sender<()>),
}

pub struct Appender {
    orders: mpsc::Sender<Order>,
    spool: Arc<Spool>,
    limit: u64,
    refused_last: Arc<AtomicBool>,
}

impl Appender {
    /// `limit` is for the whole spool.
    pub fn start(spool: Arc<Spool>, limit: u64, file_bytes: u64) -> io::Result<Self> {
        let (orders, received) = mpsc::channel();
        let file_bytes = file_bytes.min(limit / 4).min(MAX_FILE_BYTES);
        let refused_last = Arc::new(AtomicBool::new(false));
        let writer = Writer {
            spool: spool.clone(),
            limit,
            file_bytes,
            refused_last: refused_last.clone(),
            senders: HashSet::new(),
            open: None,
            stage: None,
        };
        std::thread::Builder::new().name("spool".into()).spawn(move || writer.run(&received))?;
        Ok(Self { orders, spool, limit, refused_last })
    }

    /// Calls `then` on the appending thread once the frames are synced or refused, even if nobody waits any more.
    pub fn append(&self, sender: Sender, frames: Frames, then: impl FnOnce(Appended) + Send + 'static) {
        // Once the thread has stopped, `then` is only dropped.
        let _ = self.orders.send(Order::Append(Append { sender, frames, then: Box::new(then) }));
    }

    pub fn has_room(&self) -> bool {
        let bytes = self.spool.bytes();
        // Only a try shows whether the disk has recovered, and nobody sends to a collector that is not ready.
        bytes < self.limit && (bytes == 0 || !self.refused_last.load(Ordering::Relaxed))
    }

    /// Closes the open file, which removes it if it is drained.
    pub async fn stop(&self) {
        let (reply, stopped) = oneshot::channel();
        let _ = self.orders.send(Order::Stop(reply));
        let _ = stopped.await;
    }
}

struct Writer {
    spool: Arc<Spool>,
    limit: u64,
    file_bytes: u64,
    refused_last: Arc<AtomicBool>,
    /// Since the start.
    senders: HashSet<SiteId>,
    open: Option<OpenFile>,
    /// Here while no file is open.
    stage: Option<Stage>,
}

struct OpenFile {
    path: Arc<Path>,
    log: Log,
    created: Instant,
    length: u64,
    writes: u32,
}

impl Writer {
    fn run(mut self, orders: &mpsc::Receiver<Order>) {
        loop {
            let first = if self.open.is_some() { orders.recv_timeout(IDLE) } else { orders.recv().map_err(Into::into) };
            let first = match first {
                Ok(order) => order,
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    self.close_if(|spool, open| spool.is_retiring(&open.path));
                    continue;
                }
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            };
            if let Some(reply) = self.serve(std::iter::once(first).chain(orders.try_iter())) {
                self.close_if(|_, _| true);
                let _ = reply.send(());
                return;
            }
            let file_bytes = self.file_bytes;
            self.close_if(|spool, open| {
                open.length >= file_bytes || (open.created.elapsed() >= MAX_FILE_AGE && spool.is_retiring(&open.path))
            });
        }
    }

    /// Writes and syncs what waits, until the file is full. Returns an order to stop, if one came.
    fn serve(&mut self, waiting: impl Iterator<Item = Order>) -> Option<oneshot::Sender<()>> {
        let length = self.open.as_ref().map_or(0, |open| open.length);
        let (mut group, mut bytes, mut stop) = (Vec::new(), 0, None);
        for order in waiting {
            match order {
                Order::Stop(reply) => stop = Some(reply),
                Order::Append(append) => match self.refusal(&append, bytes) {
                    Some(reason) => (append.then)(Err(reason)),
                    None => {
                        bytes += append.frames.bytes;
                        group.push(append);
                    }
                },
            }
            if length + bytes >= self.file_bytes {
                break;
            }
        }
        if !group.is_empty() {
            let written = self.write(&group, bytes).map_err(|error| error.to_string());
            if written.is_err() {
                // After a failed write or sync the file's state is unknown, so nothing more goes into it.
                self.close_if(|_, _| true);
            }
            self.refused_last.store(written.is_err(), Ordering::Relaxed);
            for Append { sender, frames, then } in group {
                then(written.clone().map(|path| self.spool.grow(&path, frames.bytes, Some(&sender.site))));
            }
        }
        stop
    }

    /// `unwritten` bytes are accepted already.
    fn refusal(&mut self, Append { sender, frames, .. }: &Append, unwritten: u64) -> Option<String> {
        self.senders.insert(sender.site.clone());
        let mebibytes = self.limit >> 20;
        let Some(free) = self.limit.checked_sub(self.spool.bytes() + unwritten + frames.bytes) else {
            self.refused_last.store(true, Ordering::Relaxed);
            return Some(format!("it is at its limit of {mebibytes} MiB"));
        };
        if sender.share == Share::All || self.spool.bytes_of(&sender.site) + frames.bytes <= SHARE_OF_FREE * free {
            return None;
        }
        // One site must not make a balancer take the collector away from the others.
        self.refused_last.store(self.senders.len() == 1, Ordering::Relaxed);
        Some(format!("this site has its share of the limit of {mebibytes} MiB"))
    }

    fn write(&mut self, group: &[Append], bytes: u64) -> io::Result<Arc<Path>> {
        let open = match &mut self.open {
            Some(open) => open,
            none => {
                let (path, file) = create(&self.spool.folder, SUFFIX)?;
                self.spool.change(&path, |state| state.is_open = true);
                let log = Log::new(file, &path, self.stage.take().unwrap_or_default());
                none.insert(OpenFile { path, log, created: Instant::now(), length: 0, writes: 0 })
            }
        };
        group.iter().flat_map(|append| &append.frames.pieces).try_for_each(|piece| open.log.append(piece))?;
        open.writes += 1;
        let wants_zeros = bytes < SMALL_WRITE_BYTES && open.writes > WRITES_BEFORE_ZEROS;
        // In step with what came so far, as a file mostly ends long before it is full.
        let ahead = if wants_zeros { (4 * open.length).min(MAX_ZEROS_AHEAD) } else { 0 };
        open.log.sync(ahead as usize)?;
        open.length += bytes;
        Ok(open.path.clone())
    }

    fn close_if(&mut self, is_due: impl FnOnce(&Spool, &OpenFile) -> bool) {
        if let Some(open) = self.open.take_if(|open| is_due(&self.spool, open)) {
            self.stage = Some(open.log.close(open.length));
            self.spool.change(&open.path, |state| state.is_open = false);
        }
    }
}
