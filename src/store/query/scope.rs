//! Queries of one site. A `Query` comes only from a `SiteStore`, and names tables only through `rows_of`.

use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;

use super::age;
use crate::model::{SiteId, Timestamp};
use crate::store::client::answer::{Parameter, Question, escaped};
use crate::store::client::codec::{Column, read_all};
use crate::store::client::connection::Connection;
use crate::store::client::settings::Setting;
use crate::store::{Result, Store, StoreError};

const HASHES_PER_PARAMETER: usize = 5000;
pub(super) const READ_TIME: Duration = Duration::from_secs(20);
const READ_MEMORY_BYTES: u64 = 1 << 30;
const READ_RESULT_BYTES: u64 = 256 << 20;
const UNLOGGED: [(&str, u8); 3] =
    [("log_queries", 0), ("log_processors_profiles", 0), ("log_queries_cut_to_length", 1)];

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
}

impl Store {
    pub fn site(&self, site: SiteId, kept_since: Timestamp) -> SiteStore {
        SiteStore { store: self.clone(), site, kept_since, is_internal: false, max_answer_bytes: usize::MAX }
    }

    pub fn site_for_assembly(&self, site: SiteId) -> SiteStore {
        SiteStore { is_internal: true, ..self.site(site, Timestamp(0)) }
    }
}

impl SiteStore {
    pub fn site_id(&self) -> &SiteId {
        &self.site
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

    /// `table WHERE …` for this site's rows, repeats included. Go on with `AND`.
    pub fn raw_rows_of(&self, table: &str) -> String {
        format!("{table} WHERE site_id = {{site:String}}")
    }

    /// Like `raw_rows_of`, with each row once, and only those that stand and are within retention.
    pub fn rows_of(&self, table: &str) -> String {
        self.rows_among(table, "true")
    }

    /// Like `rows_of("spans")`, for these runs alone. The runless spans have the hash of the empty id.
    pub fn records_of(&mut self, runs: impl IntoIterator<Item = u64>) -> String {
        let among = format!("run_hash IN {}", self.hashes(runs));
        self.rows_among("spans", &among)
    }

    fn rows_among(&self, table: &str, among: &str) -> String {
        let standing = match table {
            "runs" => "NOT moved",
            "spans" => "NOT superseded",
            "events" => "NOT is_handover",
            _ => "true",
        };
        let is_kept = age::is_kept(table, self.scope.kept_since, among, &self.raw_rows_of("spans"));
        format!("{} AND {among} AND {standing} AND {is_kept}", self.raw_rows_of(&format!("{table} FINAL")))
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

    /// A member of a JSON object as text: a string without its quotes, anything else as written, `''` if absent.
    pub fn json_text(&mut self, column: &str, key: &str) -> String {
        let member = format!("{column}, {}", self.text(key));
        format!("if(JSONType({member}) IN ('String', 'Null'), JSONExtractString({member}), JSONExtractRaw({member}))")
    }

    /// For `IN`. In pieces, since neither a parameter nor the statement beside it may pass 128 KiB.
    pub fn hashes(&mut self, hashes: impl IntoIterator<Item = u64>) -> String {
        let hashes: Vec<_> = hashes.into_iter().collect();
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
        let SiteStore { store, is_internal, .. } = self.scope;
        if !sql.contains("{site:String}") {
            return Err(StoreError::Failed("a query named no site".into()));
        }
        let mut wished = vec![
            Setting::new("max_result_bytes", if *is_internal { 0 } else { READ_RESULT_BYTES }),
            Setting::new("cancel_http_readonly_queries_on_client_close", 1),
            Setting::new("output_format_json_quote_64bit_integers", 0),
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
        if *is_internal {
            return store.within(Duration::from_secs(120), asking).await;
        }
        store
            .within(READ_TIME + Duration::from_secs(10), async {
                let _turn = store.reads.acquire().await;
                asking.await
            })
            .await
    }
}
