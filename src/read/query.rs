//! Running a pipe query.

use serde_json::{Map, Value as Json, json};

use super::Reader;
use super::params::{TEXT, WHOLE, ZONE, count, parameters};
use crate::error::{Error, Result};
use crate::format::table::Table;
use crate::format::zone::Zone;
use crate::model::Timestamp;
use crate::model::text::quoted;
use crate::pipe::{self, Clock, Pipeline, Source};
use crate::store::{Bots, EventFilter, Slice};

pub const MAX_ROWS: u32 = 10_000;

parameters! {
    pub struct PipeQuery {
        /// The query
        q: String = TEXT,
        /// The number of rows
        limit: usize = count::<{ MAX_ROWS as usize }>().or("100"),
        /// Rows to skip
        offset: u32 = WHOLE.or("0"),
        /// The time zone of dates and days, such as Europe/Berlin
        tz: Zone = ZONE,
    }
}

pub struct Answer {
    pub pipeline: Pipeline,
    pub table: Table,
    /// Whether there are rows beyond the limit.
    pub has_more: bool,
    clock: Clock,
}

impl Answer {
    /// It says if there are more rows.
    pub fn to_markdown(&self) -> String {
        self.table.to_markdown()
            + if self.has_more { "\nThere are more rows; `limit` and `offset` reach them.\n" } else { "" }
    }

    /// See `SiteStore::run_series`.
    pub async fn series(&self, reader: &Reader, groups: usize) -> Result<Table> {
        Ok(reader.store.run_series(&self.pipeline, &self.clock, groups).await?)
    }
}

impl PipeQuery {
    pub fn new(text: &str, limit: u32, tz: Zone) -> Self {
        Self { q: text.to_owned(), limit: limit as usize, offset: 0, tz }
    }

    pub async fn run(self, reader: &Reader) -> Result<Answer> {
        let (clock, slice) = (
            Clock { now: Timestamp::now(), zone: self.tz },
            Slice { offset: self.offset, limit: self.limit as u32 + 1 },
        );
        let pipeline = pipe::parse(&self.q, &clock)
            .map_err(|error| Error::invalid_with(error.to_string(), json!({"position": error.position})))?;
        if let (Some(advice), Source::Events(Some(name))) = (pipeline.likely_mistake, &pipeline.source)
            && !has_event(reader, name).await?
        {
            let message = format!("{} is no source, and no event has that name; {advice}", quoted(name));
            return Err(Error::invalid_with(message, json!({"position": 1})));
        }
        let mut table = reader.store.run_pipeline(&pipeline, &clock, slice).await?;
        let has_more = table.rows.len() > self.limit;
        table.rows.truncate(self.limit);
        Ok(Answer { pipeline, table, has_more, clock })
    }
}

pub(super) async fn has_event(reader: &Reader, name: &str) -> Result<bool> {
    let named = EventFilter { equal: vec![("name", name.to_owned())], bots: Bots::Include, ..EventFilter::default() };
    Ok(reader.store.event_totals(&named).await?.events > 0)
}

/// In UTC.
pub async fn table(reader: &Reader, text: &str, limit: u32) -> Result<Table> {
    Ok(PipeQuery::new(text, limit, Zone::default()).run(reader).await?.table)
}

pub(super) async fn rows(reader: &Reader, text: &str, limit: u32) -> Result<Vec<Map<String, Json>>> {
    Ok(table(reader, text, limit).await?.to_objects())
}
