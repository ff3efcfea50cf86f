//! Running a pipe query.

use serde_json::json;

use crate::error::{Error, Result};
use crate::format::table::Table;
use crate::pipe;
use crate::store::SiteStore;

const MAX_ROWS: u32 = 10_000;

pub async fn run(store: &SiteStore, text: &str, limit: u32, offset: u32) -> Result<Table> {
    if !(1..=MAX_ROWS).contains(&limit) {
        return Err(Error::invalid(format!("`limit` must be from 1 to {MAX_ROWS}")));
    }
    let pipeline = pipe::parse(text)
        .map_err(|error| Error::invalid_with(error.to_string(), json!({"position": error.position})))?;
    Ok(store.run_pipeline(&pipeline, limit, offset).await?)
}
