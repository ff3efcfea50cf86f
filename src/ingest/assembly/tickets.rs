//! A ticket is an entry in the journal of work that is put off. Any collector adopts one that stays open.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::store::{Result, Store, Work};

/// An open ticket this old has lost its collector, or its insert has ended one way or the other.
const ABANDONED_SECONDS: i64 = 10;
/// Tickets that wait for the assembler. Beyond these they wait in the journal alone.
const QUEUE: usize = 1024;
const ADOPTED_AT_ONCE: usize = 64;

#[derive(Clone, Debug)]
pub struct Touch {
    pub work: Work,
    /// How many records were added.
    pub records: u32,
}

/// Stored work for the assembler, which holds the ticket until the work is done.
pub struct Issued {
    pub ticket: Option<Arc<Ticket>>,
    pub touched: Vec<Touch>,
}

pub struct Ticket {
    number: u64,
    book: Arc<Mutex<Book>>,
}

#[derive(Default)]
struct Book {
    /// Ours, until their closing is stored.
    held: HashSet<u64>,
    finished: Vec<u64>,
}

impl Ticket {
    /// Says that one item of its work is done. After the last, the ticket is closed. Merely dropping it leaves it open.
    pub fn release(self: Arc<Self>) {
        if let Some(Self { number, book }) = Arc::into_inner(self) {
            book.lock().finished.push(number);
        }
    }
}

pub struct Tickets {
    store: Store,
    book: Arc<Mutex<Book>>,
    assembler: mpsc::Sender<Issued>,
}

impl Tickets {
    pub fn new(store: Store) -> (Self, mpsc::Receiver<Issued>) {
        let (assembler, issued) = mpsc::channel(QUEUE);
        (Self { store, book: Arc::default(), assembler }, issued)
    }

    /// Passes work on to the assembler, and sees that it survives a crash.
    pub async fn defer(&self, touched: Vec<Touch>) -> Result<()> {
        self.journal(touched, async { Ok(()) }).await
    }

    /// Notes what `write` will touch, runs it, and passes the work on. However this ends, the work is not forgotten.
    pub async fn journal(&self, touched: Vec<Touch>, write: impl Future<Output = Result<()>>) -> Result<()> {
        if touched.is_empty() {
            return write.await;
        }
        let mut work: Vec<_> = touched.iter().map(|touch| touch.work.clone()).collect();
        work.sort_unstable_by_key(|work| work.hash);
        work.dedup();
        let number = rand::random();
        self.store.open_ticket(number, &work).await?;
        write.await?;
        if let Ok(slot) = self.assembler.try_reserve() {
            slot.send(Issued { ticket: Some(self.hold(number)), touched });
        }
        Ok(())
    }

    fn hold(&self, number: u64) -> Arc<Ticket> {
        self.book.lock().held.insert(number);
        Arc::new(Ticket { number, book: self.book.clone() })
    }

    pub async fn close_finished(&self) {
        let finished = std::mem::take(&mut self.book.lock().finished);
        // If this fails they stay open, and are adopted and done again.
        if !finished.is_empty() {
            let _ = self.store.close_tickets(&finished).await;
            let mut book = self.book.lock();
            finished.iter().for_each(|number| _ = book.held.remove(number));
        }
    }

    /// Takes over abandoned tickets, and says whether there are more. `at_start`, it also does the work of young
    /// ones, without closing them: they may be our own from before a crash, or have an insert still under way.
    pub async fn adopt(&self, at_start: bool) -> Result<(Vec<Issued>, bool)> {
        let mut open = self.store.open_tickets().await?;
        open.retain(|(number, age)| (at_start || *age >= ABANDONED_SECONDS) && !self.book.lock().held.contains(number));
        let has_more = open.len() > ADOPTED_AT_ONCE;
        open.truncate(ADOPTED_AT_ONCE);
        if open.is_empty() {
            return Ok((Vec::new(), false));
        }
        let work = self.store.work_of(&open.iter().map(|(number, _)| *number).collect::<Vec<_>>()).await?;
        // A replica that lacks a ticket must not make it pass for done.
        open.retain(|(number, _)| work.iter().any(|(of, _)| of == number));
        let has_more = has_more && !open.is_empty();
        let issue = |(number, age): (u64, i64)| Issued {
            ticket: (age >= ABANDONED_SECONDS).then(|| self.hold(number)),
            touched: work
                .iter()
                .filter(|(of, _)| *of == number)
                .map(|(_, work)| Touch { work: work.clone(), records: 1 })
                .collect(),
        };
        Ok((open.into_iter().map(issue).collect(), has_more))
    }
}
