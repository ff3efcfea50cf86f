//! What was said in a conversation or a run, each message once.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::params::{Cursor, ORDER, SORTED_CURSOR, TEXT, count, parameters};
use super::scores::{Comments, with_scores};
use super::views::RunView;
use super::{Question, Reader, runs};
use crate::assemble::{OwnCall, Records, own_calls};
use crate::error::{Error, Result};
use crate::model::{Facts, Run, Status, Timestamp, id_hash};
use crate::store::{CallContent, Filter, Position, RunDetail, SiteStore, Sort, SortKey};
use crate::transcript::{self, Entry, Step, Transcriber, Turn};

const FACTS_BYTES: usize = 256 << 20;
/// Of the calls' content. A page ends early, and a larger run loses its first steps.
const PAGE_BYTES: u64 = 32 << 20;
const MAX_STEPS: usize = 2000;
/// Of a run's own input and output. Photos make a history long.
const RUN_CHARS: usize = 16 << 20;
/// Runs before a page, among which the turn before it is looked for.
const EARLIER_RUNS: usize = 10;

parameters! {
    /// A conversation's messages in order, each once, with tool calls, results, errors and images
    pub struct GetTranscript {
        /// The conversation's id
        conversation_id: String = TEXT,
        /// With desc, the pages go from the newest runs to the oldest; each is in order
        #[name = "order"]
        ascending: bool = ORDER.or("asc"),
        /// Runs in a page
        limit: usize = count::<200>().or("50"),
        /// The next_cursor of the page before
        cursor: Option<Cursor> = SORTED_CURSOR,
    }

    /// A run's own messages in order, without the history in its input
    pub struct GetRunTranscript {
        /// The run's id, or its trace id
        run_id: String = TEXT,
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Transcript {
    pub messages: Vec<Entry>,
    /// Those that the messages are of, as a list gives them.
    pub runs: Vec<RunView>,
    pub next_cursor: Option<String>,
}

pub(super) fn no_such_conversation() -> Error {
    Error::NotFound("there is no such conversation".into())
}

impl Question for GetTranscript {
    type Answer = Transcript;

    async fn answer(self, Reader { store, .. }: &Reader) -> Result<Transcript> {
        let filter = Filter { conversation_id: Some(self.conversation_id), ..Filter::default() };
        let sort = Sort { key: SortKey::Time, ascending: self.ascending };
        let after = self.cursor.map(|cursor| cursor.in_order(sort)).transpose()?;
        let position = |run: &Run| Position { value: run.started_at.0, id: run.run_id.clone() };
        let page = store.runs(&filter, sort, after.as_ref(), self.limit).await?;
        let (mut runs, mut next) = (page.items, page.next);
        if runs.is_empty() && after.is_none() {
            return Err(no_such_conversation());
        }
        let fitting = store.runs_within(&runs, PAGE_BYTES).await?.max(1);
        if fitting < runs.len() {
            runs.truncate(fitting);
            next = runs.last().map(position);
        }
        if !sort.ascending {
            runs.reverse();
        }
        let mut transcriber = Transcriber::default();
        if let Some(first) = runs.first().filter(|_| if sort.ascending { after.is_some() } else { next.is_some() }) {
            let earlier = store.runs(&filter, Sort::default(), Some(&position(first)), EARLIER_RUNS).await?.items;
            let before = earlier.iter().find(|run| run.parent_run_id.is_empty() && !run.input_preview.is_empty());
            transcribe(store, before.map(std::slice::from_ref).unwrap_or_default(), &mut transcriber).await?;
        }
        let (messages, runs) =
            tokio::try_join!(transcribe(store, &runs, &mut transcriber), with_scores(store, &runs, Comments::Whole))?;
        Ok(Transcript { messages, runs, next_cursor: next.map(|next| Cursor::new(sort, next).encode()) })
    }
}

impl Question for GetRunTranscript {
    type Answer = Transcript;

    async fn answer(self, reader: &Reader) -> Result<Transcript> {
        let (store, runs) = (&reader.store, [runs::existing(reader, &self.run_id, 0).await?.run]);
        let messages = transcribe(store, &runs, &mut Transcriber::midway()).await?;
        Ok(Transcript { messages, runs: with_scores(store, &runs, Comments::Whole).await?, next_cursor: None })
    }
}

async fn transcribe(store: &SiteStore, runs: &[Run], transcriber: &mut Transcriber) -> Result<Vec<Entry>> {
    if runs.is_empty() {
        return Ok(Vec::new());
    }
    let ids = Vec::from_iter(runs.iter().map(|run| run.run_id.as_str()));
    let hashes = Vec::from_iter(ids.iter().map(|id| id_hash(id)));
    let (details, stored) =
        tokio::try_join!(store.run_details(&ids, RUN_CHARS), store.facts_of(&hashes, Timestamp(0), FACTS_BYTES))?;
    let facts = stored.decode()?;
    let mut by_run: HashMap<&str, Vec<&Facts<'_>>> = HashMap::new();
    facts.iter().for_each(|record| by_run.entry(&record.run_id).or_default().push(record));
    let records = details.iter().map(|detail| Records::new(by_run.remove(&*detail.run.run_id).unwrap_or_default()));
    let records = Vec::from_iter(records);
    let calls = tokio::task::block_in_place(|| Vec::from_iter(records.iter().map(own_calls)));
    let shown = Vec::from_iter(calls.iter().flat_map(|calls| &calls[skipped(calls)..]));
    let contents = store.content_of_calls(&shown).await?;
    let mut contents = shown.into_iter().zip(&contents);
    let turns = details.iter().zip(&calls).map(|(detail, calls)| {
        turn(detail, &Vec::from_iter(contents.by_ref().take(calls.len() - skipped(calls))), skipped(calls))
    });
    Ok(tokio::task::block_in_place(|| turns.flat_map(|turn| transcriber.add(&turn)).collect()))
}

/// How many of a run's first calls there is no room for.
fn skipped(calls: &[OwnCall<'_, '_>]) -> usize {
    let sizes = calls.iter().rev().scan(0, |total, OwnCall { span, needs_input }| {
        *total += u64::from(span.output_bytes) + u64::from(if *needs_input { span.input_bytes } else { 0 });
        Some(*total)
    });
    calls.len() - sizes.take_while(|total| *total <= PAGE_BYTES).take(MAX_STEPS).count()
}

fn turn<'t>(
    RunDetail { run, input, output }: &'t RunDetail,
    calls: &[(&'t OwnCall<'t, 't>, &'t CallContent)],
    skipped_steps: usize,
) -> Turn<'t> {
    let step = |&(OwnCall { span, .. }, content): &(&'t OwnCall<'t, 't>, &'t CallContent)| Step {
        span_id: &span.span_id,
        tool: span.role.is_tool().then_some(&*span.tool_name),
        call_id: &span.call_id,
        input: &content.input,
        output: &content.output,
        error: (span.status == Status::Error).then_some(&*span.error_preview),
    };
    let apart = calls.iter().map(|(_, content)| &content.instructions).find(|text| !text.is_empty());
    let instructions = apart.map(|text| transcript::instructions(text));
    Turn { run, input, output, instructions, steps: calls.iter().map(step).collect(), skipped_steps }
}
