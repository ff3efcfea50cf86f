//! Scores: a list of them, those of some runs, and their totals.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{Paging, TEXT, Window, count, next_cursor, parameters};
use super::stats::{INTERVAL, bucket_starts};
use super::views::{RunView, ScoreView};
use super::{Question, Reader};
use crate::error::Result;
use crate::format::units::{decimal, percent};
use crate::model::{Score, Timestamp};
use crate::pipe::Range;
use crate::store::{ScoreQuery, ScoreTotals, SiteStore, StoredScore};

const MAX_OF_RUN: usize = 100;
const MAX_BUCKETS: i64 = 1000;

parameters! {
    /// Scores, newest first
    pub struct ListScores {
        #[flatten] window: Window,
        #[flatten] paging: Paging,
        /// Those of this run and its spans, whether or not it has appeared
        run_id: Option<String> = TEXT,
        /// Those on this conversation as a whole
        conversation_id: Option<String> = TEXT,
        /// The score's name
        name: Option<String> = TEXT,
        /// Scores in a page
        limit: usize = count::<1000>().or("100"),
    }

    /// Deletes a score
    pub struct FindScore {
        /// The score's id
        score_id: String = TEXT,
        /// Its run, where several scores have the id
        run_id: Option<String> = TEXT,
        /// Likewise its conversation
        conversation_id: Option<String> = TEXT,
        /// Likewise the address of the person who gave it
        author: Option<String> = TEXT,
    }

    /// Each score's mean and labels over runs and their conversations, by default of the last 7 days
    pub struct SummarizeScores {
        #[flatten] selection: Selection,
        /// minute, hour, day, week, or a length of time such as 15m
        interval: Option<i64> = INTERVAL,
    }
}

#[derive(Clone, Copy)]
pub(super) enum Comments {
    Previews,
    Whole,
}

#[derive(Serialize, ToSchema)]
pub struct ScoreList {
    pub scores: Vec<ScoreView>,
    next_cursor: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ScoreSummary {
    /// The 20 most frequent names.
    pub scores: Vec<NameSummary>,
}

/// Each run or conversation that has the score counts once: by the mean of its numbers, and for each of its labels.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct NameSummary {
    pub name: String,
    /// Those that were scored themselves.
    pub runs: u64,
    /// Those that were scored as a whole.
    pub conversations: u64,
    pub mean: Option<f64>,
    /// Whether all its numbers are 0 or 1, so that the mean is a rate.
    pub is_binary: bool,
    /// The 6 most frequent.
    pub labels: Vec<LabelCount>,
    /// Only with `interval`: the mean in each bucket that has a number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Vec<Point>>,
}

impl NameSummary {
    /// As a rate where it is one.
    pub fn shown_mean(&self) -> Option<String> {
        self.mean.map(if self.is_binary { percent } else { decimal })
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct LabelCount {
    pub label: String,
    pub runs: u64,
    pub conversations: u64,
    /// Only with `interval`: how many have it, in each bucket that has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Vec<Point>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Point {
    #[schema(value_type = String)]
    pub start: Timestamp,
    pub value: f64,
}

impl Comments {
    fn max_chars(self) -> usize {
        match self {
            Self::Previews => 200,
            Self::Whole => Score::MAX_COMMENT_CHARS + 1,
        }
    }
}

/// The scores of some runs and conversations, each by its id.
pub(super) struct Given(HashMap<(String, String), Vec<StoredScore>>);

impl Given {
    pub async fn on(store: &SiteStore, runs: &[&str], conversations: &[&str], comments: Comments) -> Result<Self> {
        let mut given = HashMap::<_, Vec<_>>::new();
        if !runs.is_empty() || !conversations.is_empty() {
            for score in store.scores_on(runs, conversations, MAX_OF_RUN + 1, comments.max_chars()).await? {
                given.entry((score.run_id.clone(), score.conversation_id.clone())).or_default().push(score);
            }
        }
        Ok(Self(given))
    }

    /// Oldest first, and whether there are more. An empty id is none.
    pub fn to(&self, run_id: &str, conversation_id: &str) -> (Vec<ScoreView>, bool) {
        let keys = [(run_id.to_owned(), String::new()), (String::new(), conversation_id.to_owned())];
        let mut all = keys.iter().filter_map(|key| self.0.get(key)).flatten();
        let mut scores = Vec::from_iter(all.by_ref().take(MAX_OF_RUN).cloned().map(ScoreView::from));
        scores.sort_by(|one, other| (one.created_at, &one.id).cmp(&(other.created_at, &other.id)));
        (scores, all.next().is_some())
    }
}

pub(super) async fn add_to(store: &SiteStore, runs: &mut [RunView], comments: Comments) -> Result<()> {
    let ids = Vec::from_iter(runs.iter().map(|run| run.run_id.as_str()));
    let conversations = Vec::from_iter(runs.iter().filter_map(|run| run.conversation_id.as_deref()));
    let given = Given::on(store, &ids, &conversations, comments).await?;
    for run in runs {
        (run.scores, run.has_more_scores) = given.to(&run.run_id, run.conversation_id.as_deref().unwrap_or_default());
    }
    Ok(())
}

/// The runs as views, with their scores.
pub(super) async fn with_scores(
    store: &SiteStore,
    runs: impl IntoIterator<Item = impl Into<RunView>>,
    comments: Comments,
) -> Result<Vec<RunView>> {
    let mut runs = Vec::from_iter(runs.into_iter().map(Into::into));
    add_to(store, &mut runs, comments).await.map(|()| runs)
}

impl Question for ListScores {
    type Answer = ScoreList;

    async fn answer(self, reader: &Reader) -> Result<ScoreList> {
        let (Range { from, to }, run_id) = (self.window.range()?, reader.run_id_if_sent(self.run_id).await?);
        let wanted = ScoreQuery { id: None, run_id, conversation_id: self.conversation_id, name: self.name, from, to };
        let page = reader.store.scores(&wanted, self.paging.cursor.as_ref(), self.limit).await?;
        Ok(ScoreList { scores: page.items.into_iter().map(Into::into).collect(), next_cursor: next_cursor(page.next) })
    }
}

impl FindScore {
    pub async fn all(self, reader: &Reader) -> Result<Vec<StoredScore>> {
        let (id, run_id) = (Some(self.score_id), reader.run_id_if_sent(self.run_id).await?);
        let wanted = ScoreQuery { id, run_id, conversation_id: self.conversation_id, ..ScoreQuery::default() };
        let mut found = reader.store.scores(&wanted, None, MAX_OF_RUN).await?.items;
        found.retain(|score| self.author.as_ref().is_none_or(|author| *author == score.author));
        Ok(found)
    }
}

impl Question for SummarizeScores {
    type Answer = ScoreSummary;

    async fn answer(self, reader: &Reader) -> Result<ScoreSummary> {
        let (zone, filter) = (self.selection.window.tz.clone(), self.selection.into_bounded_filter(reader).await?);
        let (from, end) = (filter.from.unwrap_or_default(), filter.to.unwrap_or_else(Timestamp::now));
        let starts = self.interval.map(|step| bucket_starts(from, end, step, &zone, MAX_BUCKETS)).transpose()?;
        let totals = reader.store.score_totals(&filter, starts.as_deref().unwrap_or_default()).await?;
        Ok(ScoreSummary { scores: totals.into_iter().map(|one| summary(one, starts.as_deref())).collect() })
    }
}

pub(super) fn summary(totals: ScoreTotals, starts: Option<&[Timestamp]>) -> NameSummary {
    let ScoreTotals { name, runs, conversations, mean, is_binary, values, labels, .. } = totals;
    let series = |buckets: &[u32], value: &dyn Fn(usize) -> Option<f64>| {
        let point = |(index, bucket): (usize, &u32)| {
            Some(Point { start: *starts?.get(*bucket as usize)?, value: value(index)? })
        };
        starts.map(|_| buckets.iter().enumerate().filter_map(point).collect())
    };
    let (buckets, counts, sums) = values;
    let labels = labels.into_iter().map(|one| LabelCount {
        series: series(&one.counts.0, &|index| Some(one.counts.1[index] as f64)),
        label: one.label,
        runs: one.runs,
        conversations: one.conversations,
    });
    let means = series(&buckets, &|index| (counts[index] > 0).then(|| sums[index] / counts[index] as f64));
    NameSummary { name, runs, conversations, mean, is_binary, labels: labels.collect(), series: means }
}
