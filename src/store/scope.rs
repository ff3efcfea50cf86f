//! Queries of one site. A `Query` comes only from a `SiteStore`, and names tables only through `rows_of`.

use std::time::Duration;

use bytes::Bytes;
use clickhouse::RowOwned;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{Column, read_all};
use super::{Result, Store, StoreError};
use crate::model::{SiteId, Timestamp};

const HASHES_PER_PARAMETER: usize = 5000;
const READ_SECONDS: u64 = 20;
const READ_MEMORY_BYTES: u64 = 1 << 30;
const READ_RESULT_BYTES: u64 = 256 << 20;

#[derive(Clone)]
pub struct SiteStore {
    pub(super) store: Store,
    pub(super) site: SiteId,
    /// What is older is past the site's retention: hidden at once, and deleted later.
    pub(super) kept_since: Timestamp,
    /// The assembler's queries neither queue behind people's nor share their caps.
    is_internal: bool,
}

impl Store {
    pub fn site(&self, site: SiteId, kept_since: Timestamp) -> SiteStore {
        SiteStore { store: self.clone(), site, kept_since, is_internal: false }
    }

    pub fn site_for_assembly(&self, site: SiteId) -> SiteStore {
        SiteStore { is_internal: true, ..self.site(site, Timestamp(0)) }
    }
}

impl SiteStore {
    pub fn site_id(&self) -> &SiteId {
        &self.site
    }

    pub(super) fn query(&self) -> Query<'_> {
        Query { scope: self, parameters: Vec::new() }
    }
}

pub(super) struct Query<'s> {
    scope: &'s SiteStore,
    parameters: Vec<serde_json::Value>,
}

impl Query<'_> {
    /// `table WHERE …` for this site's rows, repeats included. Go on with `AND`.
    pub fn raw_rows_of(&self, table: &str) -> String {
        format!("{table} WHERE site_id = {{site:String}}")
    }

    /// Like `raw_rows_of`, with each row once, and only those that stand and are within retention.
    pub fn rows_of(&mut self, table: &str) -> String {
        let since = self.scope.kept_since;
        let standing = match table {
            "runs" => format!("NOT moved AND minute >= {}", since.minute()),
            "spans" => format!("NOT superseded AND started_at >= {}", self.time(since)),
            "events" => format!("time >= {}", self.time(since)),
            _ => "true".to_owned(),
        };
        format!("{} AND {standing}", self.raw_rows_of(&format!("{table} FINAL")))
    }

    /// A placeholder for a value, which travels apart from the SQL.
    fn bind(&mut self, value: impl Serialize, sql_type: &str) -> String {
        self.parameters.push(serde_json::to_value(value).unwrap_or_default());
        format!("{{p{}:{sql_type}}}", self.parameters.len())
    }

    pub fn text(&mut self, text: &str) -> String {
        self.bind(text, "String")
    }

    /// For `IN`. In pieces, since neither a parameter nor the statement beside it may pass 128 KiB.
    pub fn hashes(&mut self, hashes: impl IntoIterator<Item = u64>) -> String {
        let hashes: Vec<_> = hashes.into_iter().collect();
        let pieces: Vec<_> =
            hashes.chunks(HASHES_PER_PARAMETER).map(|piece| self.bind(piece, "Array(UInt64)")).collect();
        format!("arrayConcat({})", if pieces.is_empty() { "emptyArrayUInt64()".to_owned() } else { pieces.join(", ") })
    }

    pub fn number(&mut self, number: f64) -> String {
        self.bind(number, "Float64")
    }

    pub fn time(&mut self, time: Timestamp) -> String {
        format!("fromUnixTimestamp64Nano({}, 'UTC')", self.bind(time.0, "Int64"))
    }

    /// Rows whose columns are checked against the type's fields.
    pub async fn fetch<T: RowOwned + DeserializeOwned>(self, sql: &str) -> Result<Vec<T>> {
        self.run(sql, async |query| Ok(query.fetch_all().await?)).await
    }

    /// Rows in our own codec, for the types that the tables are written from.
    pub async fn decode<T: for<'a> Column<'a>>(self, sql: &str) -> Result<Vec<T>> {
        read_all(&self.bytes(sql, "RowBinary").await?)
    }

    pub async fn bytes(self, sql: &str, format: &'static str) -> Result<Bytes> {
        self.run(sql, async |query| Ok(query.fetch_bytes(format)?.collect().await?)).await
    }

    /// RowBinary. Fails with `OverCap` as soon as the answer passes `max_bytes`.
    pub async fn bytes_up_to(self, sql: &str, max_bytes: usize) -> Result<Bytes> {
        self.run(sql, async |query| {
            let (mut cursor, mut answer) = (query.fetch_bytes("RowBinary")?, Vec::new());
            while let Some(chunk) = cursor.next().await? {
                if answer.len() + chunk.len() > max_bytes {
                    return Err(StoreError::OverCap);
                }
                answer.extend_from_slice(&chunk);
            }
            Ok(answer.into())
        })
        .await
    }

    async fn run<T, F: Future<Output = Result<T>>>(
        self,
        sql: &str,
        fetch: impl FnOnce(clickhouse::query::Query) -> F,
    ) -> Result<T> {
        let SiteStore { store, site, is_internal, .. } = self.scope;
        if !sql.contains("{site:String}") {
            return Err(StoreError::Failed("a query named no site".into()));
        }
        let mut query = store.client.query_raw(sql).param("site", site.as_str());
        for (number, value) in (1..).zip(&self.parameters) {
            query = query.param(&format!("p{number}"), value);
        }
        query = query
            .with_setting("max_result_bytes", if *is_internal { 0 } else { READ_RESULT_BYTES }.to_string())
            .with_setting("cancel_http_readonly_queries_on_client_close", "1")
            .with_setting("readonly", "2");
        if *is_internal {
            return store.within(Duration::from_secs(120), fetch(query)).await;
        }
        query = query
            .with_setting("max_execution_time", READ_SECONDS.to_string())
            .with_setting("max_memory_usage", READ_MEMORY_BYTES.to_string())
            .with_setting("max_bytes_before_external_group_by", (READ_MEMORY_BYTES / 2).to_string());
        store
            .within(Duration::from_secs(READ_SECONDS + 10), async {
                let _turn = store.reads.acquire().await;
                fetch(query).await
            })
            .await
    }
}
