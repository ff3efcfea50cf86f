//! Runs, spans and conversations.

use serde::Serialize;
use utoipa::ToSchema;

use super::params::{Param, flag, text};
use super::scores::{self, Comments, with_scores};
use super::views::{self, RunNotes, RunView, SpanView};
use super::{Reader, excerpts};
use crate::dialect::chat::{self, Message};
use crate::error::{Error, Result};
use crate::model::{Facts, Part, Payload, Run};
use crate::store::{Conversation, Filter, RunDetail, SiteStore, Sort, SortKey, SpanQuery, StoredSpan, Totals};
use crate::wire::json;

pub const SPANS: &[Param] = &[flag("payloads", "false leaves out the large fields"), text("span_id", "One span's id")];
pub const ANY_SPANS: &[Param] =
    &[flag("runless", "Whether the span has no run"), text("run_id", "The run's id, whether or not it has appeared")];
/// A conversation shows so much of each run's input and output.
const TRANSCRIPT_CHARS: usize = 200_000;

#[derive(Serialize, ToSchema)]
pub struct RunList {
    pub runs: Vec<RunView>,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SpanList {
    spans: Vec<SpanView>,
    next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct ConversationList {
    pub conversations: Vec<Conversation>,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Transcript {
    pub conversation_id: String,
    pub totals: Totals,
    /// Input and output are cut at 200,000 characters.
    pub runs: Vec<RunView>,
    pub next_cursor: Option<String>,
}

pub async fn page(Reader { store, params, .. }: &Reader, default_limit: usize) -> Result<RunList> {
    let (sort, after, limit) = (params.sort()?, params.after()?, params.number("limit", default_limit, 1000)?);
    let filter = params.filter(store).await?;
    let page = store.runs(&filter, sort, after.as_ref(), limit).await?;
    let mut runs = with_scores(store, &page.items, Comments::Previews).await?;
    if let Some(search) = &filter.text {
        excerpts::add(store, search, &mut runs).await?;
    }
    Ok(RunList { runs, next_cursor: params.cursor(page.next.as_ref()) })
}

pub async fn existing(store: &SiteStore, run_id: &str, max_chars: usize) -> Result<RunDetail> {
    let found = store.run_details(&[run_id], max_chars).await?.pop();
    found.ok_or_else(|| Error::NotFound("there is no such run".into()))
}

async fn notes(store: &SiteStore, Run { run_id, errors, .. }: &Run) -> Result<RunNotes> {
    let mut notes = RunNotes { errors: errors.iter().map(Into::into).collect(), ..RunNotes::default() };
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

pub async fn one(reader: &Reader, run_id: &str) -> Result<RunView> {
    let detail = existing(&reader.store, &reader.run_id(run_id).await?, usize::MAX).await?;
    whole(&reader.store, &detail).await
}

/// With its notes and scores.
pub async fn whole(store: &SiteStore, detail: &RunDetail) -> Result<RunView> {
    let mut run = RunView::from(detail);
    let scoring = scores::add_to(store, std::slice::from_mut(&mut run), Comments::Whole);
    let (notes, ()) = tokio::try_join!(notes(store, &detail.run), scoring)?;
    Ok(RunView { notes: Some(notes), ..run })
}

/// With its payload. The empty `run_id` finds a runless span.
pub async fn span(store: &SiteStore, run_id: &str, span_id: &str) -> Result<StoredSpan> {
    let (run_id, span_id) = (Some(run_id.to_owned()), Some(span_id.to_owned()));
    let query = SpanQuery { run_id, span_id, payloads: true, limit: 1, ..SpanQuery::default() };
    store.spans(&query).await?.items.pop().ok_or_else(|| Error::NotFound("there is no such span".into()))
}

/// A call's input, after the instructions that some libraries keep apart.
pub fn messages_sent(call: &Payload<'_>) -> Vec<Message> {
    let attributes = json::parse_deep(&call.attributes).unwrap_or_default();
    let apart = attributes.get("gen_ai.system_instructions").map(|text| chat::instructions(&text.clone().into_text()));
    apart.into_iter().filter(|apart| !apart.parts.is_empty()).chain(chat::messages(&call.input)).collect()
}

/// How many of a call's first `messages` an earlier call of its run sent too.
pub async fn repeated_messages(store: &SiteStore, call: &Facts<'_>, messages: &[Message]) -> Result<usize> {
    if call.run_id.is_empty() || !call.role.is_model() || messages.len() < 2 {
        return Ok(0);
    }
    for earlier in store.calls_before(call, 3).await? {
        let sent = messages_sent(&span(store, &call.run_id, &earlier).await?.payload.unwrap_or_default());
        let repeated = sent.iter().zip(messages).take_while(|(earlier, later)| earlier == later).count();
        if repeated > 0 {
            return Ok(repeated);
        }
    }
    Ok(0)
}

pub async fn span_query(reader: &Reader, default_limit: usize) -> Result<SpanQuery> {
    let Reader { store, params, .. } = reader;
    let run_id = match params.text("run_id") {
        Some(sent) => Some(reader.run_id(sent).await?),
        None => None,
    };
    Ok(SpanQuery {
        run_id,
        span_id: params.owned("span_id"),
        runless: params.flag("runless")?,
        payloads: params.flag("payloads")?.unwrap_or(true),
        after: params.after()?,
        limit: params.number("limit", default_limit, 10_000)?,
        filter: params.filter(store).await?,
    })
}

async fn span_page(reader: &Reader, query: &SpanQuery) -> Result<SpanList> {
    let page = reader.store.spans(query).await?;
    Ok(SpanList {
        spans: page.items.iter().map(SpanView::from).collect(),
        next_cursor: reader.params.cursor(page.next.as_ref()),
    })
}

pub async fn spans_of_run(reader: &Reader, run_id: &str) -> Result<SpanList> {
    let query = span_query(reader, 1000).await?;
    let run_id = Some(existing(&reader.store, &reader.run_id(run_id).await?, 0).await?.run.run_id);
    span_page(reader, &SpanQuery { run_id, ..query }).await
}

pub async fn spans(reader: &Reader) -> Result<SpanList> {
    span_page(reader, &span_query(reader, 100).await?).await
}

pub async fn conversations(Reader { store, params, .. }: &Reader) -> Result<ConversationList> {
    let (after, limit) = (params.after()?, params.number("limit", 50, 1000)?);
    let page = store.conversations(&params.filter(store).await?, after.as_ref(), limit).await?;
    Ok(ConversationList { next_cursor: params.cursor(page.next.as_ref()), conversations: page.items })
}

pub async fn conversation(Reader { store, params, .. }: &Reader, conversation_id: String) -> Result<Transcript> {
    let (after, limit) = (params.after()?, params.number("limit", 50, 200)?);
    let filter = Filter { conversation_id: Some(conversation_id.clone()), ..Filter::default() };
    let oldest_first = Sort { key: SortKey::Time, ascending: true };
    let (totals, page) =
        tokio::try_join!(store.totals(&filter), store.runs(&filter, oldest_first, after.as_ref(), limit))?;
    if totals.runs == 0 {
        return Err(Error::NotFound("there is no such conversation".into()));
    }
    let ids: Vec<_> = page.items.iter().map(|run| run.run_id.as_str()).collect();
    let runs = with_scores(store, &store.run_details(&ids, TRANSCRIPT_CHARS).await?, Comments::Whole).await?;
    Ok(Transcript { conversation_id, totals, runs, next_cursor: params.cursor(page.next.as_ref()) })
}
