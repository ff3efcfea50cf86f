//! What the assembler reads.

use bytes::Bytes;
use foldhash::HashMap;

use super::columns::received_since;
use super::spans::raw_records_of_spans;
use crate::model::{Facts, Part, Record, Text, Timestamp, Version, id_hash};
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::write::rows::FACTS;
use crate::store::{Result, SiteStore, StoreError};

/// The small fields of some runs' records, as ClickHouse sent them.
pub struct StoredFacts {
    /// Each record is followed by the hash of its resource's metadata.
    records: Bytes,
    count: usize,
    /// Each text once.
    resource_metadata: Bytes,
}

impl StoredFacts {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn bytes(&self) -> usize {
        self.records.len() + self.resource_metadata.len()
    }

    /// Repeats included, in no order. The text stays in the answer.
    pub fn decode(&self) -> Result<Vec<Facts<'_>>> {
        let texts: Vec<Text<'_>> = read_all(&self.resource_metadata)?;
        let by_hash: HashMap<u64, Text<'_>> = texts.into_iter().map(|text| (id_hash(&text), text)).collect();
        let (mut input, mut decoded) = (&self.records[..], Vec::with_capacity(self.count));
        while let Some((facts, hash)) = <(Facts<'_>, u64)>::read(&mut input) {
            let resource_metadata = match by_hash.get(&hash) {
                Some(text) => text.clone(),
                None if hash == id_hash("") => Text::default(),
                None => return Err(StoreError::NotReady("a run changed while it was read".into())),
            };
            decoded.push(Facts { resource_metadata, ..facts });
        }
        Ok(decoded)
    }
}

/// The input and output of one record.
#[derive(Debug)]
pub struct Content<'a> {
    pub run_id: Text<'a>,
    pub span_id: Text<'a>,
    pub part: Part,
    pub part_id: Text<'a>,
    pub version: Version,
    pub ended_at: Timestamp,
    pub input: Text<'a>,
    pub output: Text<'a>,
}
columns!(CONTENT: Content<'a> { run_id, span_id, part, part_id, version, ended_at, input, output });

impl<'r> From<&'r Record<'_>> for Content<'r> {
    fn from(Record { facts, payload }: &'r Record<'_>) -> Self {
        Self {
            run_id: Text::Borrowed(&facts.run_id),
            span_id: Text::Borrowed(&facts.span_id),
            part: facts.part,
            part_id: Text::Borrowed(&facts.part_id),
            version: facts.version,
            ended_at: facts.ended_at,
            input: Text::Borrowed(&payload.input),
            output: Text::Borrowed(&payload.output),
        }
    }
}

#[derive(Default)]
pub struct StoredContent(Bytes);

impl StoredContent {
    pub fn decode(&self) -> Result<Vec<Content<'_>>> {
        read_all(&self.0)
    }
}

impl SiteStore {
    /// The runs' records that came at `since` or later, which spares the older parts of the table. Fails with
    /// `OverCap` if they take more than `max_bytes`.
    pub async fn facts_of(&self, run_hashes: &[u64], since: Timestamp, max_bytes: usize) -> Result<StoredFacts> {
        let select = async |columns: &str, max_bytes| {
            let mut query = self.query();
            let rows = query.raw_records_of(run_hashes.iter().copied()).and(received_since(since, &mut query));
            query.bytes_up_to(&format!("SELECT {columns} FROM {rows}"), max_bytes).await
        };
        let records = select(&format!("{FACTS}, xxh3(resource_metadata)"), max_bytes).await?;
        let (mut input, mut count, mut has_metadata) = (&records[..], 0, false);
        while !input.is_empty() {
            let (_, hash) = <(Facts<'_>, u64)>::read(&mut input).ok_or_else(StoreError::misfit)?;
            has_metadata |= hash != id_hash("");
            count += 1;
        }
        let resource_metadata = if has_metadata {
            select("DISTINCT resource_metadata", max_bytes - records.len()).await?
        } else {
            Bytes::new()
        };
        Ok(StoredFacts { records, count, resource_metadata })
    }

    /// The content of the given spans, each a run id and a span id. Otherwise like `facts_of`.
    pub async fn content_of(
        &self,
        spans: &[(&str, &str)],
        since: Timestamp,
        max_bytes: usize,
    ) -> Result<StoredContent> {
        let mut query = self.query();
        let rows = raw_records_of_spans(spans.iter().copied(), &mut query)
            .and(received_since(since, &mut query))
            .and("NOT superseded AND part NOT IN ('feedback', 'event', 'media', 'shared_call')");
        let sql = format!("SELECT {CONTENT} FROM {rows} LIMIT 1 BY run_id, span_id, part, part_id, version");
        query.bytes_up_to(&sql, max_bytes).await.map(StoredContent)
    }
}
