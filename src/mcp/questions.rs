//! The tools that combine the API's questions, or shorten their answers.

use serde_json::{Value as Json, json};

use crate::error::Result;
use crate::read::experiments::{GetExperiment, ListExperiments};
use crate::read::params::{TEXT, parameters};
use crate::read::query::PipeQuery;
use crate::read::{Question, Reader};

parameters! {
    pub struct Experiments {
        /// One experiment, for its readout
        key: Option<String> = TEXT,
    }

    pub struct QueryAsMarkdown {
        #[flatten] query: PipeQuery,
    }
}

impl Question for Experiments {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        Ok(match self.key {
            Some(key) => json!(GetExperiment { key }.answer(reader).await?),
            None => json!(ListExperiments {}.answer(reader).await?),
        })
    }
}

impl Question for QueryAsMarkdown {
    type Answer = String;

    async fn answer(self, reader: &Reader) -> Result<String> {
        Ok(self.query.run(reader).await?.to_markdown())
    }
}
