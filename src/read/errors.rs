//! What breaks most.

use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::params::{Param, number, text};
use crate::error::Result;
use crate::model::Timestamp;
use crate::store::ErrorGroup;

pub const ERRORS: &[Param] = &[
    text("place", "Only the errors of this tool, model or span"),
    number("limit", "The number of groups, the most frequent first"),
];

#[derive(Serialize, ToSchema)]
pub struct ErrorList {
    #[schema(value_type = String)]
    pub from: Timestamp,
    pub errors: Vec<ErrorGroup>,
}

pub async fn groups(Reader { store, params, .. }: &Reader) -> Result<ErrorList> {
    let filter = params.bounded_filter(store).await?;
    let errors = store.error_groups(&filter, params.text("place"), params.number("limit", 100, 1000)?).await?;
    Ok(ErrorList { from: filter.from.unwrap_or_default(), errors })
}
