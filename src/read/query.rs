//! Running a pipe query.

use serde_json::json;

use super::Reader;
use crate::error::{Error, Result};
use crate::format::table::Table;
use crate::model::Timestamp;
use crate::model::text::quoted;
use crate::pipe::{self, Clock, Pipeline, Source};
use crate::store::{Bots, EventFilter, Slice};

pub const MAX_ROWS: u32 = 10_000;

pub struct Answer {
    pub pipeline: Pipeline,
    pub table: Table,
}

/// In the zone of the reader's `tz`.
pub async fn run(Reader { store, params, .. }: &Reader, text: &str, slice: Slice) -> Result<Answer> {
    if !(1..=MAX_ROWS).contains(&slice.limit) {
        return Err(Error::invalid(format!("`limit` must be from 1 to {MAX_ROWS}")));
    }
    let clock = Clock { now: Timestamp::now(), zone: params.zone()? };
    let pipeline = pipe::parse(text, &clock)
        .map_err(|error| Error::invalid_with(error.to_string(), json!({"position": error.position})))?;
    if let (Some(advice), Source::Events(Some(name))) = (pipeline.doubt, &pipeline.source) {
        let named = EventFilter { equal: vec![("name", name.clone())], bots: Bots::Include, ..EventFilter::default() };
        if store.event_totals(&named).await?.events == 0 {
            let message = format!("{} is no source, and no event has that name; {advice}", quoted(name));
            return Err(Error::invalid_with(message, json!({"position": 1})));
        }
    }
    Ok(Answer { table: store.run_pipeline(&pipeline, &clock, slice).await?, pipeline })
}

/// For a query of our own.
pub async fn table(reader: &Reader, text: &str, limit: u32) -> Result<Table> {
    Ok(run(reader, text, Slice { offset: 0, limit }).await?.table)
}
