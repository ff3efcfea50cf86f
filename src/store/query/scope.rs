//! Queries of one site. A `Query` comes only from a `SiteStore`, and reads tables only through a `Select`.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;

use super::remembered::Remembered;
use super::select::{ANY, Select};
use super::{age, isolation};
use crate::model::{SiteId, Timestamp};
use crate::store::client::answer::{Parameter, Question, escaped};
use crate::store::client::codec::{Column, read_all};
use crate::store::client::connection::Connection;
use crate::store::client::settings::Setting;
use crate::store::{Result, Store, StoreError, Table};

const HASHES_PER_PARAMETER: usize = 5000;
const MAX_JSON_DEPTH: usize = 8;
pub(super) const READ_TIME: Duration = Duration::from_secs(20);
const INTERNAL_READ_TIME: Duration = Duration::from_secs(120);
const READ_MEMORY_BYTES: u64 = 1 << 30;
const READ_RESULT_BYTES: u64 = 256 << 20;
/// ClickHouse's `http_max_field_value_size`. Beyond it, the server hangs up as if it were down.
const MAX_FIELD_BYTES: usize = 128 << 10;
const UNLOGGED: [(&str, u8); 3] =
    [("log_queries", 0), ("log_processors_profiles", 0), ("log_queries_cut_to_length", 1)];

/// It serves one request, and remembers for so long what several of its statements need to know.
#[derive(Clone)]
pub struct SiteStore {
    pub(in crate::store) store: Store,
    pub(in crate::store) site: SiteId,
    /// What is older is past the site's retention: hidden at once, and deleted later.
    pub(super) kept_since: Timestamp,
    /// The assembler's queries neither queue behind people's nor share their caps.
    is_internal: bool,
    /// A longer answer fails with `OverCap`.
    max_answer_bytes: usize,
    /// Shared with its clones.
    pub(super) remembered: Arc<Remembered>,
}

impl Store {
    pub fn site(&self, site: SiteId, kept_since: Timestamp) -> SiteStore {
        SiteStore {
            store: self.clone(),
            site,
            kept_since,
            is_internal: false,
            max_answer_bytes: usize::MAX,
            remembered: Arc::default(),
        }
    }

    pub fn site_for_assembly(&self, site: SiteId) -> SiteStore {
        SiteStore { is_internal: true, ..self.site(site, Timestamp(0)) }
    }
}

impl SiteStore {
    pub fn site_id(&self) -> &SiteId {
        &self.site
    }

    pub fn has_read_cost(&self) -> bool {
        self.remembered.read_cost.load(Ordering::Relaxed)
    }

    pub fn has_searched(&self) -> bool {
        self.remembered.searched.load(Ordering::Relaxed)
    }

    pub(super) fn with_answers_up_to(&self, max_answer_bytes: usize) -> Self {
        Self { max_answer_bytes, ..self.clone() }
    }

    pub(in crate::store) fn query(&self) -> Query<'_> {
        Query {
            scope: self,
            node: None,
            has_text: false,
            parameters: vec![Parameter { name: "site".into(), value: escaped(self.site.as_str()) }],
        }
    }
}

pub struct Query<'s> {
    scope: &'s SiteStore,
    parameters: Vec<Parameter>,
    node: Option<Connection>,
    /// Whether a parameter is something that a user typed or sent.
    has_text: bool,
}

impl Query<'_> {
    /// Asks this node itself.
    pub fn on(self, node: &Connection) -> Self {
        Self { node: Some(node.clone()), ..self }
    }

    pub(super) fn note_search(&self) {
        self.scope.remembered.searched.store(true, Ordering::Relaxed);
    }

    /// The site's rows that stand and are within retention, each once.
    pub fn select(&self, table: Table) -> Select {
        self.current(table, self.select_raw(table))
    }

    /// All that is stored for the site: repeats, earlier versions and expired rows too.
    pub fn select_raw(&self, table: Table) -> Select {
        Select::new(table.to_string())
    }

    /// Like `select(Table::Spans)`, for these runs alone. The runless spans have the hash of the empty id.
    pub fn records_of(&mut self, runs: impl IntoIterator<Item = u64>) -> Select {
        let stored = self.raw_records_of(runs);
        self.current(Table::Spans, stored)
    }

    /// Likewise for `select_raw`. Without `FINAL`, large columns are read only where the conditions hold.
    pub fn raw_records_of(&mut self, runs: impl IntoIterator<Item = u64>) -> Select {
        self.select_raw(Table::Spans).and(format!("run_hash IN {}", self.hashes(runs)))
    }

    fn current(&self, table: Table, stored: Select) -> Select {
        let stands = match table {
            Table::Runs => "NOT moved",
            Table::Spans => "NOT superseded",
            Table::Events => "NOT is_handover AND NOT superseded",
            _ => ANY,
        };
        let is_kept = age::is_kept(table, self.scope.kept_since, &stored);
        stored.deduplicated().and(stands).and(is_kept)
    }

    /// A placeholder for a value, which travels apart from the SQL.
    fn bind(&mut self, value: String, sql_type: &str) -> String {
        let name = format!("p{}", self.parameters.len());
        let placeholder = format!("{{{name}:{sql_type}}}");
        self.parameters.push(Parameter { name, value });
        placeholder
    }

    pub fn text(&mut self, text: &str) -> String {
        self.has_text = true;
        self.bind(escaped(text), "String")
    }

    pub fn equals(&mut self, column: &str, text: &str) -> String {
        format!("{column} = {}", self.text(text))
    }

    /// Holds for every row where no text is given.
    pub fn equals_given(&mut self, column: &str, text: Option<&str>) -> String {
        text.map_or(ANY.to_owned(), |text| self.equals(column, text))
    }

    /// A member of a JSON object as text: a string without its quotes, anything else as written, `''` if absent.
    pub fn json_member(&mut self, object: &str, key: &str) -> String {
        let member = format!("{object}, {}", self.text(key));
        format!("if(JSONType({member}) IN ('String', 'Null'), JSONExtractString({member}), JSONExtractRaw({member}))")
    }

    /// Likewise. Where no member has the whole key, its dots lead into nested objects, also those sent as text.
    pub fn json_text(&mut self, object: &str, key: &str) -> String {
        let whole = self.json_member(object, key);
        let Some((path, last)) = key.rsplit_once('.') else { return whole };
        let inner = path
            .splitn(MAX_JSON_DEPTH, '.')
            .fold(object.to_owned(), |outer, step| format!("JSONExtract({outer}, {}, 'String')", self.text(step)));
        format!("if(JSONHas({object}, {}), {whole}, {})", self.text(key), self.json_member(&inner, last))
    }

    /// For `IN`. In pieces, since neither a parameter nor the statement beside it may pass 128 KiB.
    pub fn hashes(&mut self, hashes: impl IntoIterator<Item = u64>) -> String {
        self.bind_hashes(&Vec::from_iter(hashes))
    }

    fn bind_hashes(&mut self, hashes: &[u64]) -> String {
        let mut pieces: Vec<_> = hashes.chunks(HASHES_PER_PARAMETER).collect();
        // ClickHouse 25.8 does not take `emptyArrayUInt64()` for a constant.
        pieces.resize(pieces.len().max(1), &[]);
        let pieces: Vec<_> = pieces.iter().map(|piece| self.bind(format!("{piece:?}"), "Array(UInt64)")).collect();
        format!("arrayConcat({})", pieces.join(", "))
    }

    pub fn number(&mut self, number: f64) -> String {
        self.bind(format!("{number:?}"), "Float64")
    }

    pub fn time(&mut self, time: Timestamp) -> String {
        format!("fromUnixTimestamp64Nano({}, 'UTC')", self.bind(time.0.to_string(), "Int64"))
    }

    pub async fn count(self, rows: &Select) -> Result<u64> {
        self.decode(&format!("SELECT count() FROM {rows}")).await?.pop().ok_or_else(StoreError::misfit)
    }

    /// Rows whose columns are matched to the type's fields by name.
    pub async fn fetch<T: DeserializeOwned>(self, sql: &str) -> Result<Vec<T>> {
        let lines = self.bytes(sql, "JSONEachRow").await?;
        let rows = serde_json::Deserializer::from_slice(&lines).into_iter();
        rows.map(|row| row.map_err(|_| StoreError::misfit())).collect()
    }

    /// Rows in our own codec, for the types that the tables are written from.
    pub async fn decode<T: for<'a> Column<'a>>(self, sql: &str) -> Result<Vec<T>> {
        read_all(&self.bytes(sql, "RowBinary").await?)
    }

    pub async fn bytes(self, sql: &str, format: &'static str) -> Result<Bytes> {
        let max_bytes = self.scope.max_answer_bytes;
        self.run(sql, format, max_bytes).await
    }

    /// RowBinary. Fails with `OverCap` as soon as the answer passes `max_bytes`.
    pub async fn bytes_up_to(self, sql: &str, max_bytes: usize) -> Result<Bytes> {
        self.run(sql, "RowBinary", max_bytes).await
    }

    async fn run(self, sql: &str, format: &'static str, max_bytes: usize) -> Result<Bytes> {
        let SiteStore { store, is_internal, remembered, .. } = self.scope;
        if sql.len() > MAX_FIELD_BYTES || self.parameters.iter().any(|given| given.value.len() > MAX_FIELD_BYTES) {
            return Err(StoreError::OverCap);
        }
        store.check_migrated()?;
        remembered.read_cost.fetch_or(sql.contains("cost_usd"), Ordering::Relaxed);
        isolation::check(sql).map_err(|fault| StoreError::Internal(format!("a query {fault}")))?;
        let mut wished = vec![
            Setting::new("max_result_bytes", if *is_internal { 0 } else { READ_RESULT_BYTES }),
            Setting::new("cancel_http_readonly_queries_on_client_close", 1),
            Setting::new("output_format_json_quote_64bit_integers", 0),
            // Conditions on the key are then tested before the other columns are read.
            Setting::new("optimize_move_to_prewhere_if_final", 1),
            Setting::new("readonly", 2),
        ];
        // ClickHouse logs a query with its parameters filled in, and no erasure reaches its logs.
        if self.has_text {
            wished.extend(UNLOGGED.map(|(name, value)| Setting::new(name, value)));
        }
        if !is_internal {
            wished.extend([
                Setting::new("max_execution_time", READ_TIME.as_secs()),
                Setting::new("max_memory_usage", READ_MEMORY_BYTES),
                Setting::new("max_bytes_before_external_group_by", READ_MEMORY_BYTES / 2),
            ]);
        }
        let settings = store.settings(wished);
        let server = self.node.unwrap_or_else(|| store.view().route.clone());
        let asking = server.ask(Question { sql, parameters: &self.parameters, settings, format, max_bytes });
        let limit = if *is_internal { INTERNAL_READ_TIME } else { READ_TIME + Duration::from_secs(10) };
        let in_turn = async {
            let _permit = if *is_internal { None } else { Some(store.reads.acquire().await) };
            asking.await
        };
        store.within(limit, in_turn).await
    }
}
