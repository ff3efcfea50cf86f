//! A proxy before ClickHouse that can hold one statement, to stop a collector at a chosen step.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};

use super::engine::Database;
use super::wait::PATIENCE;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hold {
    /// ClickHouse does not see the statement.
    Request,
    /// ClickHouse has carried it out.
    Answer,
}

#[derive(Clone, PartialEq)]
enum State {
    Open,
    Armed { words: String, hold: Hold },
    Matched,
    Holding,
    Cut,
}

pub struct Gate {
    /// The same database, reached through the gate.
    pub database: Database,
    shared: Arc<Shared>,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    /// Each open connection holds a clone.
    open: Arc<()>,
    most_connections: AtomicUsize,
}

impl Gate {
    pub fn before(database: &Database) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let shared = Arc::new(Shared {
            state: Mutex::new(State::Open),
            changed: Condvar::new(),
            open: Arc::default(),
            most_connections: 0.into(),
        });
        let (serving, target) = (shared.clone(), database.port);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                serving.connect(client, TcpStream::connect(("127.0.0.1", target)).unwrap());
            }
        });
        Self { database: Database { port, ..database.clone() }, shared }
    }

    /// Runs `cause`, and returns once the next statement with these words is held.
    pub fn hold(&self, hold: Hold, words: &str, cause: impl FnOnce()) {
        self.shared.set(State::Armed { words: words.into(), hold });
        cause();
        let state = self.shared.state.lock().unwrap();
        let waited = self.shared.changed.wait_timeout_while(state, PATIENCE, |state| *state != State::Holding);
        assert!(!waited.unwrap().1.timed_out(), "no statement had {words:?}");
    }

    pub fn most_connections(&self) -> usize {
        self.shared.most_connections.load(SeqCst)
    }

    pub fn release(&self) {
        self.shared.set(State::Open);
    }

    /// Closes the held connection.
    pub fn cut(&self) {
        self.shared.set(State::Cut);
        let state = self.shared.state.lock().unwrap();
        drop(self.shared.changed.wait_while(state, |state| *state == State::Cut));
    }
}

impl Shared {
    fn set(&self, state: State) {
        *self.state.lock().unwrap() = state;
        self.changed.notify_all();
    }

    fn connect(self: &Arc<Self>, client: TcpStream, server: TcpStream) {
        let holds_answer = Arc::new(AtomicBool::new(false));
        let (shared, holds) = (self.clone(), holds_answer.clone());
        pump(&client, &server, move |bytes| match shared.matched(bytes) {
            Some(Hold::Request) => shared.hold(),
            Some(Hold::Answer) => !holds.swap(true, SeqCst),
            None => true,
        });
        let (shared, open) = (self.clone(), self.open.clone());
        self.most_connections.fetch_max(Arc::strong_count(&open) - 1, SeqCst);
        pump(&server, &client, move |_| {
            let _counted = &open;
            !holds_answer.swap(false, SeqCst) || shared.hold()
        });
    }

    fn matched(&self, bytes: &[u8]) -> Option<Hold> {
        let mut state = self.state.lock().unwrap();
        let State::Armed { words, hold } = state.clone() else { return None };
        // An insert's statement is in the URL.
        String::from_utf8_lossy(bytes).replace('+', " ").contains(&words).then(|| {
            *state = State::Matched;
            hold
        })
    }

    /// Returns whether to go on.
    fn hold(&self) -> bool {
        self.set(State::Holding);
        let state = self.changed.wait_while(self.state.lock().unwrap(), |state| *state == State::Holding);
        let is_cut = *state.unwrap() == State::Cut;
        if is_cut {
            self.set(State::Open);
        }
        !is_cut
    }
}

fn pump(from: &TcpStream, to: &TcpStream, passes: impl Fn(&[u8]) -> bool + Send + 'static) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    to.set_nodelay(true).unwrap();
    std::thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if !passes(&buffer[..length]) || to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
    });
}
