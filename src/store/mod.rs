//! The only SQL: migrations, writes and reads. The embedded engine and a user's cluster differ by a URL.
//!
//! A site's data is read through `SiteStore`, which cannot be had without a site id.

mod access;
mod address;
mod age;
mod alerts;
mod answer;
mod archive;
mod assembly;
mod attempts;
mod audit;
mod changes;
mod cluster;
mod codec;
mod codes;
mod connection;
mod drivers;
mod erase;
mod error;
mod errors;
mod events;
mod filter;
mod handovers;
mod health;
pub mod history;
mod holdings;
mod leases;
mod ledger;
mod media;
mod migrate;
mod native;
mod page;
mod pending;
mod people;
mod pipe;
mod preflight;
mod profiles;
mod rechecks;
mod reprice;
mod retention;
mod rows;
mod runless;
mod runs;
mod schema;
mod scope;
mod score_sql;
mod scores;
mod search;
mod settings;
mod sink;
mod spans;
mod stats;
mod suggest;
mod suspects;
mod tools;
mod touches;
mod usage;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bytes::Bytes;
use clickhouse::Client;
use parking_lot::{Mutex, RwLock};
use tokio::sync::{Semaphore, watch};

pub use access::AccessRow;
pub use address::Address;
pub use alerts::AlertStates;
pub use archive::{ExportedChange, Extent, RecordKey};
pub use assembly::{Content, RunRow, StoredContent};
pub use attempts::{Attempt, AttemptKind};
pub use audit::{AuditQuery, AuditRow};
pub use codec::Column;
pub use drivers::Driver;
pub use erase::{Erasure, ErasureSummaries, Links, Target};
pub use error::StoreError;
pub use errors::ErrorGroup;
pub use events::{Bots, EventFilter, EventTotals};
pub use filter::{Bounds, Filter, Position, Sort, SortKey};
pub use handovers::Holder;
pub use holdings::{Holdings, Runs};
pub use leases::Lease;
pub use ledger::{Entry as LedgerEntry, Ledger};
pub use page::Page;
pub use pending::{Work, WorkKind};
pub use people::{Balance, GroupActivity, UserActivity};
pub use pipe::{Exposure, Slice};
pub use rechecks::{Doubt, Doubted, Look};
pub use reprice::position_of;
pub use rows::{ChangeRow, Data, EventRow, Row, RowKey, Table};
pub use runs::{Conversation, RunDetail};
pub use scope::SiteStore;
pub use score_sql::ScoreTest;
pub use scores::{ScoreQuery, ScoreTotals, StoredScore};
pub use search::terms;
pub use spans::{SpanQuery, StoredSpan, span_key};
pub use stats::{Grouping, Keyed, Totals};
pub use suggest::{Suggested, Suggestion};
pub use suspects::{CallsWithoutUsage, DoubledCalls};
pub use tools::{CallOrder, ToolActivity, ToolCall, ToolScope};
pub use touches::Landing;

use self::answer::{Parameter, Question, escaped};
use self::cluster::{Lapses, View};
use self::connection::Connection;
use self::health::Health;
use self::settings::{Profile, Setting, with_settings};

pub type Result<T> = std::result::Result<T, StoreError>;

/// Reads that run at once. The rest wait, so that reading cannot starve ingest.
const CONCURRENT_READS: usize = 4;
/// For the collector's own small queries.
const SHORT_TIMEOUT: Duration = Duration::from_secs(5);
const INSERT_TIMEOUT: Duration = Duration::from_secs(120);

/// Where ClickHouse is, and how to lay out tables in it.
#[derive(Clone, Debug)]
pub struct Layout {
    pub address: Address,
    pub cluster: Option<String>,
    /// The cluster's nodes. Empty means the hosts in `system.clusters`, reached like `address`.
    pub nodes: Vec<Address>,
    /// Whether ClickHouse syncs inserts to disk before it answers.
    pub fsync: bool,
    /// Whether its files are in our data folder.
    pub is_embedded: bool,
}

#[derive(Clone)]
pub struct Store {
    layout: Arc<Layout>,
    /// To `layout.address`.
    entry: Connection,
    profile: Arc<RwLock<Profile>>,
    view: watch::Sender<Arc<View>>,
    surveying: Arc<tokio::sync::Mutex<()>>,
    lapses: Arc<Mutex<Lapses>>,
    reads: Arc<Semaphore>,
    health: watch::Sender<Health>,
    /// The URLs of the nodes that are ready for this version.
    migrated: Arc<Mutex<HashSet<String>>>,
    is_migrated: Arc<AtomicBool>,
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
        }
    }

    /// Follows what becomes of the server or the cluster. Never returns.
    pub async fn watch(&self) {
        tokio::join!(self.watch_health(), self.watch_cluster(), self.migrate_latecomers());
    }

    fn settings(&self, wished: Vec<Setting>) -> Vec<Setting> {
        let wished = [wished, self.replica_settings()].concat();
        self.profile.read().settings(wished)
    }

    fn client(&self) -> Client {
        self.client_with(Vec::new())
    }

    fn client_with(&self, wished: Vec<Setting>) -> Client {
        self.client_of(&self.view().route, wished)
    }

    fn client_of(&self, server: &Connection, wished: Vec<Setting>) -> Client {
        with_settings(server.bare.clone(), self.settings(wished)).with_database(&self.layout.address.database)
    }

    /// For a lookup. Handing so little work to threads costs more than doing it.
    fn single_threaded(&self) -> Client {
        self.client_with(vec![Setting::new("max_threads", 1)])
    }

    /// A small answer from a table that is no site's, as RowBinary. `texts` are the parameters' names and values.
    async fn look_up(&self, sql: &str, texts: &[(&str, &str)]) -> Result<Bytes> {
        let parameter = |&(name, text): &(&str, &str)| Parameter { name: name.into(), value: escaped(text) };
        let parameters = Vec::from_iter(texts.iter().map(parameter));
        let (server, settings) = (self.view().route.clone(), self.settings(vec![Setting::new("max_threads", 1)]));
        let question = Question { sql, parameters: &parameters, settings, format: "RowBinary", max_bytes: 32 << 20 };
        self.within(SHORT_TIMEOUT, server.ask(question)).await
    }

    /// The table that holds a node's own rows.
    fn local(&self, table: &str) -> String {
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
fn number_list(numbers: impl IntoIterator<Item = u64>) -> String {
    let numbers: Vec<_> = numbers.into_iter().map(|number| number.to_string()).collect();
    format!("({})", if numbers.is_empty() { "NULL".to_owned() } else { numbers.join(",") })
}
