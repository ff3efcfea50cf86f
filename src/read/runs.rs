//! Runs and spans.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{Cursor, FLAG, ORDER, Paging, SORTED_CURSOR, TEXT, count, next_cursor, one_of, parameters};
use super::scores::{self, Comments, with_scores};
use super::views::{self, RunNotes, RunView, SpanView};
use super::{Question, Reader, excerpts};
use crate::dialect;
use crate::error::{Error, Result};
use crate::model::{Part, Payload, Record, Run};
pub use crate::store::RunCounts;
use crate::store::{Filter, Position, RunDetail, SiteStore, Sort, SortKey, SpanQuery, StoredSpan};
use crate::transcript::{self, CUT_INPUT, Message};
use crate::wire::json;

const SORT_KEYS: [(&str, SortKey); 4] =
    [("time", SortKey::Time), ("duration", SortKey::Duration), ("tokens", SortKey::Tokens), ("cost", SortKey::Cost)];

parameters! {
    /// Runs, with input and output cut to previews
    pub struct ListRuns {
        #[flatten] selection: Selection,
        /// What to sort by
        sort: SortKey = one_of!(SORT_KEYS).or("time"),
        /// The greatest first, or the least
        #[name = "order"]
        ascending: bool = ORDER.or("desc"),
        /// Runs in a page
        limit: usize = count::<1000>().or("50"),
        /// The next_cursor of the page before
        cursor: Option<Cursor> = SORTED_CURSOR,
        /// Starts after this run's place in the order, whether or not it meets the filters
        after_run: Option<String> = TEXT,
    }

    /// How many runs have AI spans and how many have none, by default in the last 7 days
    pub struct CountRuns {
        #[flatten] selection: Selection,
    }

    /// One run, with its scores and feedback
    pub struct GetRun {
        /// The run's id, or its trace id
        run_id: String = TEXT,
        /// Cuts its input and its output to so many characters
        max_chars: Option<usize> = count::<1_000_000_000>(),
    }

    pub struct SpanOptions {
        #[flatten] paging: Paging,
        /// Whether to include the large fields
        payloads: bool = FLAG.or("true"),
        /// One span's id
        span_id: Option<String> = TEXT,
    }

    /// A run's spans in start order
    pub struct ListRunSpans {
        #[flatten] options: SpanOptions,
        /// The run's id, or its trace id
        run_id: String = TEXT,
        /// Spans in a page
        limit: usize = count::<10_000>().or("1000"),
    }

    /// Spans, newest first
    pub struct ListSpans {
        #[flatten] selection: Selection,
        #[flatten] options: SpanOptions,
        /// Whether the span has no run
        runless: Option<bool> = FLAG,
        /// The run's id, whether or not it has appeared
        run_id: Option<String> = TEXT,
        /// Spans in a page
        limit: usize = count::<10_000>().or("100"),
    }

    /// One span with its input, output and attributes
    pub struct GetSpan {
        /// The run's id, or its trace id; none for a span without a run
        run_id: Option<String> = TEXT,
        /// The span's id
        span_id: String = TEXT,
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RunList {
    pub runs: Vec<RunView>,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SpanDetail {
    #[serde(flatten)]
    pub span: SpanView,
    pub is_model_call: bool,
    /// Whether the answer ended at its length limit.
    pub is_cut_off: bool,
    /// Whether its cost is the sender's own figure.
    pub cost_stated: bool,
    /// How many of its first messages an earlier call of its run sent too.
    pub repeated_messages: usize,
    /// For each of its fields, the key that it came from.
    #[schema(value_type = BTreeMap<String, String>)]
    pub sources: BTreeMap<&'static str, String>,
}

#[derive(Serialize, ToSchema)]
pub struct SpanList {
    pub spans: Vec<SpanView>,
    pub next_cursor: Option<String>,
}

/// The order, and the place in it after which a list starts.
type Start = (Sort, Option<Position>);

impl ListRuns {
    /// With the number of all that match, unless counting them is too much work.
    pub async fn answer_with_total(self, reader: &Reader) -> Result<(RunList, Option<u64>)> {
        let (store, start) = (&reader.store, self.start(reader).await?);
        let filter = self.selection.into_filter(reader).await?;
        let (list, total) = tokio::join!(run_page(store, &filter, start, self.limit), store.count_runs(&filter));
        Ok((list?, total.ok().map(|counts| counts.all())))
    }

    pub(super) async fn start(&self, reader: &Reader) -> Result<Start> {
        let sort = Sort { key: self.sort, ascending: self.ascending };
        let after = match (&self.cursor, &self.after_run) {
            (Some(cursor), _) => Some(cursor.in_order(sort)?),
            (None, Some(run_id)) => {
                let run = existing(reader, run_id, 0).await?.run;
                Some(Position { value: sort.value_of(&run), id: run.run_id })
            }
            (None, None) => None,
        };
        Ok((sort, after))
    }
}

async fn run_page(store: &SiteStore, filter: &Filter, (sort, after): Start, limit: usize) -> Result<RunList> {
    let page = store.runs(filter, sort, after.as_ref(), limit).await?;
    let (mut runs, found) = tokio::try_join!(
        with_scores(store, &page.items, Comments::Previews),
        excerpts::of(store, filter.search.as_ref(), &page.items)
    )?;
    runs.iter_mut().zip(found).for_each(|(run, found)| run.found = found);
    Ok(RunList { runs, next_cursor: page.next.map(|next| Cursor::new(sort, next).encode()) })
}

impl Question for ListRuns {
    type Answer = RunList;

    async fn answer(self, reader: &Reader) -> Result<RunList> {
        let start = self.start(reader).await?;
        run_page(&reader.store, &self.selection.into_filter(reader).await?, start, self.limit).await
    }
}

impl Question for CountRuns {
    type Answer = RunCounts;

    async fn answer(self, reader: &Reader) -> Result<RunCounts> {
        let filter = Filter { is_ai: None, ..self.selection.into_bounded_filter(reader).await? };
        Ok(reader.store.count_runs(&filter).await?)
    }
}

/// By the id that a caller sent.
pub(super) async fn existing(reader: &Reader, run_id: &str, max_chars: usize) -> Result<RunDetail> {
    let found = reader.store.run_details(&[&reader.run_id(run_id).await?], max_chars).await?.pop();
    found.ok_or_else(no_such_run)
}

fn no_such_run() -> Error {
    Error::NotFound("there is no such run".into())
}

async fn notes(store: &SiteStore, Run { run_id, errors, tool_failed, input_preview, .. }: &Run) -> Result<RunNotes> {
    let failed_tool_calls = tool_failed.iter().filter(|failed| **failed).count();
    let (errors, is_input_cut) = (errors.iter().map(Into::into).collect(), input_preview == CUT_INPUT);
    let mut notes = RunNotes { errors, failed_tool_calls, is_input_cut, ..RunNotes::default() };
    for (facts, payload) in
        store.records(&[Part::Feedback, Part::RunDeclared, Part::RunEnded], Some(run_id), None, false).await?
    {
        if facts.part == Part::Feedback {
            notes.feedback.push(views::feedback(&payload.attributes, &facts.distinct_id, facts.started_at));
        } else {
            notes.error_summary = views::present(&payload.error_message).or(notes.error_summary);
            notes
                .attributes
                .extend(serde_json::from_str::<serde_json::Map<_, _>>(&payload.attributes).unwrap_or_default());
        }
    }
    Ok(notes)
}

impl Question for GetRun {
    type Answer = RunView;

    async fn answer(self, reader: &Reader) -> Result<RunView> {
        let detail = existing(reader, &self.run_id, self.max_chars.unwrap_or(usize::MAX)).await?;
        let mut run = RunView::from(&detail);
        let scoring = scores::add_to(&reader.store, std::slice::from_mut(&mut run), Comments::Whole);
        let (notes, ()) = tokio::try_join!(notes(&reader.store, &detail.run), scoring)?;
        Ok(RunView { notes: Some(notes), ..run })
    }
}

/// With its payload. The empty `run_id` finds a runless span.
pub(super) async fn span(store: &SiteStore, run_id: &str, span_id: &str) -> Result<StoredSpan> {
    let (run_id, span_id) = (Some(run_id.to_owned()), Some(span_id.to_owned()));
    let query = SpanQuery { run_id, span_id, payloads: true, limit: 1, ..SpanQuery::default() };
    store.spans(&query).await?.items.pop().ok_or_else(|| Error::NotFound("there is no such span".into()))
}

impl Question for GetSpan {
    type Answer = SpanDetail;

    async fn answer(self, reader: &Reader) -> Result<SpanDetail> {
        let run_id = reader.run_id_if_sent(self.run_id).await?.unwrap_or_default();
        let stored = span(&reader.store, &run_id, &self.span_id).await?;
        Ok(SpanDetail {
            repeated_messages: repeated_messages(&reader.store, &stored).await?,
            span: SpanView::from(&stored),
            sources: tokio::task::block_in_place(|| {
                let record =
                    Record { facts: stored.facts.clone(), payload: stored.payload.clone().unwrap_or_default() };
                dialect::sources(&record, &reader.site.lookups)
            }),
            is_model_call: stored.facts.role.is_model(),
            is_cut_off: stored.facts.is_cut_off,
            cost_stated: stored.facts.cost_stated,
        })
    }
}

/// A call's input, after the instructions that some libraries keep apart.
pub fn messages_sent(input: &str, attributes: &str) -> Vec<Message> {
    let attributes = json::parse_deep(attributes).unwrap_or_default();
    let apart =
        attributes.get("gen_ai.system_instructions").map(|text| transcript::instructions(&text.clone().into_text()));
    apart.into_iter().filter(|apart| !apart.parts.is_empty()).chain(transcript::messages(input)).collect()
}

/// Nothing if it was read without its payload.
pub(super) fn messages_of(call: &StoredSpan) -> Vec<Message> {
    let read = |payload: &Payload<'_>| messages_sent(&payload.input, &payload.attributes);
    tokio::task::block_in_place(|| call.payload.as_ref().map(read).unwrap_or_default())
}

async fn repeated_messages(store: &SiteStore, stored: &StoredSpan) -> Result<usize> {
    let call = &stored.facts;
    let messages = if call.run_id.is_empty() || !call.role.is_model() { Vec::new() } else { messages_of(stored) };
    if messages.len() < 2 {
        return Ok(0);
    }
    for earlier in store.calls_before(call, 3).await? {
        let sent = messages_of(&span(store, &call.run_id, &earlier).await?);
        let repeated = sent.iter().zip(&messages).take_while(|(earlier, later)| earlier == later).count();
        if repeated > 0 {
            return Ok(repeated);
        }
    }
    Ok(0)
}

impl SpanOptions {
    fn into_query(self, run_id: Option<String>, limit: usize) -> SpanQuery {
        let Self { paging, payloads, span_id } = self;
        SpanQuery { run_id, span_id, payloads, after: paging.cursor, limit, ..SpanQuery::default() }
    }
}

impl ListSpans {
    pub(super) async fn into_query(self, reader: &Reader) -> Result<SpanQuery> {
        let query = self.options.into_query(reader.run_id_if_sent(self.run_id).await?, self.limit);
        Ok(SpanQuery { runless: self.runless, filter: self.selection.into_filter(reader).await?, ..query })
    }
}

async fn span_page(store: &SiteStore, query: &SpanQuery) -> Result<SpanList> {
    let page = store.spans(query).await?;
    Ok(SpanList { spans: page.items.iter().map(SpanView::from).collect(), next_cursor: next_cursor(page.next) })
}

impl Question for ListRunSpans {
    type Answer = SpanList;

    async fn answer(self, reader: &Reader) -> Result<SpanList> {
        let (store, run_id) = (&reader.store, reader.run_id(&self.run_id).await?);
        let query = self.options.into_query(Some(run_id.clone()), self.limit);
        let (exists, page) = tokio::try_join!(async { Ok(store.has_run(&run_id).await?) }, span_page(store, &query))?;
        exists.then_some(page).ok_or_else(no_such_run)
    }
}

impl Question for ListSpans {
    type Answer = SpanList;

    async fn answer(self, reader: &Reader) -> Result<SpanList> {
        span_page(&reader.store, &self.into_query(reader).await?).await
    }
}
