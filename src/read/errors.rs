//! What breaks most.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{TEXT, count, parameters};
use super::{Question, Reader};
use crate::error::Result;
use crate::model::Timestamp;
use crate::store::ErrorGroup;

pub const MAX_GROUPS: usize = 1000;

parameters! {
    /// Errors grouped by their message, by default of the last 7 days
    pub struct ListErrors {
        #[flatten] selection: Selection,
        /// Only the errors of this tool, model or span
        place: Option<String> = TEXT,
        /// The number of groups, the most frequent first
        limit: usize = count::<MAX_GROUPS>().or("100"),
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ErrorList {
    #[schema(value_type = String)]
    pub from: Timestamp,
    pub errors: Vec<ErrorGroup>,
    /// The number of groups, those beyond the limit included.
    pub total: u64,
}

impl Question for ListErrors {
    type Answer = ErrorList;

    async fn answer(self, reader: &Reader) -> Result<ErrorList> {
        let filter = self.selection.into_bounded_filter(reader).await?;
        let (errors, total) = reader.store.error_groups(&filter, self.place.as_deref(), self.limit).await?;
        Ok(ErrorList { from: filter.from.unwrap_or_default(), errors, total })
    }
}
