//! Talking to ClickHouse: connections, settings, encodings and errors.

mod address;
pub(super) mod answer;
mod clock;
pub(super) mod codec;
mod codes;
pub(super) mod connection;
mod error;
pub(super) mod health;
mod layout;
pub(super) mod settings;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bytes::Bytes;
use clickhouse::Client;
use parking_lot::{Mutex, RwLock};
use tokio::sync::{Semaphore, watch};
use tokio_util::sync::CancellationToken;

pub use address::Address;
pub use codec::Column;
use codec::read_all;
pub use error::StoreError;
pub use layout::Layout;

use self::answer::{Parameter, Question, escaped};
use self::connection::Connection;
use self::settings::{Profile, Setting, with_settings};
use super::Result;
use super::cluster::{Lapses, View};

/// Reads that run at once. The rest wait, so that reading cannot starve ingest.
const CONCURRENT_READS: usize = 4;
/// For the collector's own small queries.
pub(super) const SHORT_TIMEOUT: Duration = Duration::from_secs(5);
pub(super) const INSERT_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Health {
    Answering,
    /// Connections fail. Statements are still tried, since they fail at once too.
    Unreachable,
    Silent,
}

#[derive(Clone)]
pub struct Store {
    pub(super) layout: Arc<Layout>,
    /// To `layout.address`.
    pub(super) entry: Connection,
    pub(super) profile: Arc<RwLock<Profile>>,
    pub(super) view: watch::Sender<Arc<View>>,
    pub(super) surveying: Arc<tokio::sync::Mutex<()>>,
    pub(super) lapses: Arc<Mutex<Lapses>>,
    pub(super) reads: Arc<Semaphore>,
    health: watch::Sender<Health>,
    /// The URLs of the nodes that are ready for this version.
    pub(super) migrated: Arc<Mutex<HashSet<String>>>,
    pub(super) is_migrated: Arc<AtomicBool>,
    pub(super) migrating: Arc<tokio::sync::Mutex<()>>,
    /// Cancelled once it has.
    pub(super) has_slow_migration: CancellationToken,
}

impl Store {
    pub fn new(layout: Layout) -> Self {
        let entry = Connection::to(&layout.address);
        Self {
            view: watch::Sender::new(Arc::new(View::before_survey(&layout, &entry))),
            layout: Arc::new(layout),
            entry,
            profile: Arc::default(),
            surveying: Arc::default(),
            lapses: Arc::default(),
            reads: Arc::new(Semaphore::new(CONCURRENT_READS)),
            health: watch::Sender::new(Health::Answering),
            migrated: Arc::default(),
            is_migrated: Arc::default(),
            migrating: Arc::default(),
            has_slow_migration: CancellationToken::new(),
        }
    }

    pub fn is_embedded(&self) -> bool {
        self.layout.is_embedded
    }

    /// Follows what becomes of the server or the cluster. Never returns.
    pub async fn watch(&self) {
        tokio::join!(self.watch_health(), self.watch_cluster(), self.migrate_latecomers());
    }

    pub(super) fn settings(&self, wished: Vec<Setting>) -> Vec<Setting> {
        let wished = [wished, self.replica_settings()].concat();
        self.profile.read().settings(wished)
    }

    pub(super) fn client(&self) -> Client {
        self.client_with(Vec::new())
    }

    pub(super) fn client_with(&self, wished: Vec<Setting>) -> Client {
        self.client_of(&self.view().route, wished)
    }

    pub(super) fn client_of(&self, server: &Connection, wished: Vec<Setting>) -> Client {
        with_settings(server.bare.clone(), self.settings(wished)).with_database(&self.layout.address.database)
    }

    /// The rows for a list of keys, which may be longer than `look_up` takes. Handing so little work to threads costs
    /// more than doing it.
    pub(super) async fn look_up_keys<T: for<'a> Column<'a>>(&self, sql: &str, timeout: Duration) -> Result<Vec<T>> {
        let query = self.client_with(vec![Setting::new("max_threads", 1)]).query_raw(sql);
        read_all(&self.within(timeout, async { Ok(query.fetch_bytes("RowBinary")?.collect().await?) }).await?)
    }

    /// A small answer from a table that is no site's, as RowBinary. `texts` are the parameters' names and values.
    pub(super) async fn look_up(&self, sql: &str, texts: &[(&str, &str)]) -> Result<Bytes> {
        let parameter = |&(name, text): &(&str, &str)| Parameter { name: name.into(), value: escaped(text) };
        let parameters = Vec::from_iter(texts.iter().map(parameter));
        let (server, settings) = (self.view().route.clone(), self.settings(vec![Setting::new("max_threads", 1)]));
        let question = Question { sql, parameters: &parameters, settings, format: "RowBinary", max_bytes: 32 << 20 };
        self.within(SHORT_TIMEOUT, server.ask(question)).await
    }

    /// The table that holds a node's own rows.
    pub(super) fn local(&self, table: &str) -> String {
        if self.is_cluster() { format!("{table}_local") } else { table.to_owned() }
    }

    /// Runs a person's own statement, read-only, and returns the answer in ClickHouse's `format`.
    pub async fn run_sql(&self, sql: &str, format: &str) -> Result<Bytes> {
        self.read_profile().await?;
        let settings = self.settings(vec![Setting::new("readonly", 2)]);
        self.entry.ask(Question { sql, parameters: &[], settings, format, max_bytes: usize::MAX }).await
    }
}

/// `(1,2,3)`, for a short list. Numbers cannot carry SQL.
pub(super) fn number_list(numbers: impl IntoIterator<Item = u64>) -> String {
    let numbers: Vec<_> = numbers.into_iter().map(|number| number.to_string()).collect();
    format!("({})", if numbers.is_empty() { "NULL".to_owned() } else { numbers.join(",") })
}

/// An array, also for `IN`. It may have thousands, which ClickHouse reads much faster from one text than as literals.
pub(super) fn long_list(numbers: &[u64]) -> String {
    format!("CAST('{numbers:?}' AS Array(UInt64))")
}
