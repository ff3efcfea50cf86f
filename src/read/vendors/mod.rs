//! Other vendors' read routes. Each asks one of our own questions, and gives the answer in that vendor's form.

pub mod agent_analytics;
pub mod arial;
pub mod millimetric;

use serde_json::{Map, Value as Json};

use super::{Reader, query};
use crate::error::Result;

async fn rows(reader: &Reader, text: &str, limit: u32) -> Result<Vec<Map<String, Json>>> {
    Ok(query::table(reader, text, limit).await?.to_objects())
}
