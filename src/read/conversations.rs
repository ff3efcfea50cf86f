//! Conversations: a list of them, how they went, and one with its runs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{Cursor, ORDER, Paging, SORTED_CURSOR, TEXT, count, next_cursor, one_of, parameters};
use super::scores::{Comments, Given, NameSummary, summary, with_scores};
use super::transcript::no_such_conversation;
use super::views::{RunView, ScoreView};
use super::{Question, Reader};
use crate::error::Result;
use crate::store::{Conversation, ConversationTotals, Filter, SiteStore, Sort, SortKey, Totals};

/// Of each run's input and output.
const RUN_CHARS: usize = 200_000;
const SORT_KEYS: [(&str, SortKey); 5] = [
    ("time", SortKey::Time),
    ("turns", SortKey::Turns),
    ("duration", SortKey::Duration),
    ("tokens", SortKey::Tokens),
    ("cost", SortKey::Cost),
];

parameters! {
    /// Conversations, each whole, by default the most recently active first
    pub struct ListConversations {
        #[flatten] selection: Selection,
        /// What to sort by
        sort: SortKey = one_of!(SORT_KEYS).or("time"),
        /// The greatest first, or the least
        #[name = "order"]
        ascending: bool = ORDER.or("desc"),
        /// Conversations in a page
        limit: usize = count::<1000>().or("50"),
        /// The next_cursor of the page before
        cursor: Option<Cursor> = SORTED_CURSOR,
    }

    /// How conversations went: their number, scores, errors, turns and cost, by default of the last 7 days
    pub struct SummarizeConversations {
        #[flatten] selection: Selection,
    }

    /// A conversation's figures and scores
    pub struct DescribeConversation {
        /// The conversation's id
        conversation_id: String = TEXT,
    }

    /// A conversation with its runs, oldest first
    pub struct GetConversation {
        #[flatten] paging: Paging,
        /// The conversation's id
        conversation_id: String = TEXT,
        /// Runs in a page
        limit: usize = count::<200>().or("50"),
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Conversation)]
pub struct ConversationView {
    #[serde(flatten)]
    pub figures: Conversation,
    /// Up to 100 of those on the whole of it, oldest first. A list cuts their comments.
    pub scores: Vec<ScoreView>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ConversationList {
    pub conversations: Vec<ConversationView>,
    /// On all pages together.
    pub total: u64,
    pub next_cursor: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ConversationSummary {
    #[serde(flatten)]
    pub totals: ConversationTotals,
    /// Of the conversations and of their runs.
    pub scores: Vec<NameSummary>,
}

#[derive(Serialize, ToSchema)]
pub struct ConversationDetail {
    pub conversation_id: String,
    pub totals: Totals,
    /// Those on the whole of it.
    pub scores: Vec<ScoreView>,
    /// Input and output are cut at 200,000 characters.
    pub runs: Vec<RunView>,
    pub next_cursor: Option<String>,
}

async fn views(store: &SiteStore, found: Vec<Conversation>, comments: Comments) -> Result<Vec<ConversationView>> {
    let ids = Vec::from_iter(found.iter().map(|one| one.conversation_id.as_str()));
    let given = Given::on(store, &[], &ids, comments).await?;
    let view = |figures: Conversation| ConversationView { scores: given.to("", &figures.conversation_id).0, figures };
    Ok(found.into_iter().map(view).collect())
}

impl Question for ListConversations {
    type Answer = ConversationList;

    async fn answer(self, reader: &Reader) -> Result<ConversationList> {
        let sort = Sort { key: self.sort, ascending: self.ascending };
        let after = self.cursor.map(|cursor| cursor.in_order(sort)).transpose()?;
        let filter = self.selection.into_filter(reader).await?;
        let (page, total) = reader.store.conversations(&filter, sort, after.as_ref(), self.limit).await?;
        let conversations = views(&reader.store, page.items, Comments::Previews).await?;
        Ok(ConversationList {
            conversations,
            total,
            next_cursor: page.next.map(|next| Cursor::new(sort, next).encode()),
        })
    }
}

impl Question for SummarizeConversations {
    type Answer = ConversationSummary;

    async fn answer(self, reader: &Reader) -> Result<ConversationSummary> {
        let (store, filter) = (&reader.store, self.selection.into_bounded_filter(reader).await?);
        let (totals, scores) =
            tokio::try_join!(store.conversation_totals(&filter), store.conversation_scores(&filter))?;
        Ok(ConversationSummary { totals, scores: scores.into_iter().map(|one| summary(one, None)).collect() })
    }
}

impl Question for DescribeConversation {
    type Answer = ConversationView;

    async fn answer(self, Reader { store, .. }: &Reader) -> Result<ConversationView> {
        let filter = Filter { conversation_id: Some(self.conversation_id), ..Filter::default() };
        let (page, _) = store.conversations(&filter, Sort::default(), None, 1).await?;
        views(store, page.items, Comments::Whole).await?.pop().ok_or_else(no_such_conversation)
    }
}

impl Question for GetConversation {
    type Answer = ConversationDetail;

    async fn answer(self, reader: &Reader) -> Result<ConversationDetail> {
        let (store, Self { paging, conversation_id, limit }) = (&reader.store, self);
        let filter = Filter { conversation_id: Some(conversation_id.clone()), ..Filter::default() };
        let oldest_first = Sort { key: SortKey::Time, ascending: true };
        let (totals, page) =
            tokio::try_join!(store.totals(&filter), store.runs(&filter, oldest_first, paging.cursor.as_ref(), limit))?;
        if totals.runs == 0 {
            return Err(no_such_conversation());
        }
        let ids: Vec<_> = page.items.iter().map(|run| run.run_id.as_str()).collect();
        let runs = with_scores(store, &store.run_details(&ids, RUN_CHARS).await?, Comments::Whole).await?;
        let (scores, _) = Given::on(store, &[], &[&conversation_id], Comments::Whole).await?.to("", &conversation_id);
        Ok(ConversationDetail { conversation_id, totals, scores, runs, next_cursor: next_cursor(page.next) })
    }
}
