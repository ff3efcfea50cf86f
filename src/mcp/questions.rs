//! The tools that combine the API's questions, or shorten their answers.

use serde_json::{Map, Value as Json, json};

use crate::error::Result;
use crate::read::experiments::{GetExperiment, ListExperiments};
use crate::read::params::{Paging, TEXT, count, parameters};
use crate::read::query::PipeQuery;
use crate::read::runs::{GetRun, ListRunSpans, SpanOptions};
use crate::read::{Question, Reader};

const RUN_CHARS: usize = 20_000;
#[rustfmt::skip]
const SPAN_IN_BRIEF: [&str; 12] = [
    "span_id", "parent_span_id", "name", "kind", "status", "error_message", "duration_ms", "model", "input_tokens",
    "output_tokens", "cost_usd", "counted",
];

parameters! {
    pub struct RunWithSpans {
        #[flatten] paging: Paging,
        /// The run's id, or its trace id
        run_id: String = TEXT,
        /// Spans in a page
        limit: usize = count::<40>().or("40"),
    }

    pub struct Experiments {
        /// One experiment, for its readout
        key: Option<String> = TEXT,
    }

    pub struct QueryAsMarkdown {
        #[flatten] query: PipeQuery,
    }
}

impl Question for RunWithSpans {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let run = GetRun { run_id: self.run_id.clone(), max_chars: Some(RUN_CHARS) };
        let options = SpanOptions { paging: self.paging, payloads: false, span_id: None };
        let spans = ListRunSpans { options, run_id: self.run_id, limit: self.limit };
        let (run, list) = tokio::try_join!(run.answer(reader), spans.answer(reader))?;
        let in_brief = |span| {
            let mut whole = json!(span);
            Map::from_iter(SPAN_IN_BRIEF.map(|key| (key.to_owned(), whole[key].take())))
        };
        Ok(json!({
            "error": run.notes.as_ref().and_then(|notes| notes.errors.first()),
            "run": run,
            "spans": Vec::from_iter(list.spans.iter().map(in_brief)),
            "next_cursor": list.next_cursor,
        }))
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
        Ok(self.query.run(reader).await?.table.to_markdown())
    }
}
