//! Scores: a list of them, those of some runs, and their totals.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::filters::Selection;
use super::params::{Paging, TEXT, Window, count, next_cursor, parameters};
use super::stats::{INTERVAL, bucket_starts};
use super::views::{RunView, ScoreView};
use super::{Question, Reader};
use crate::error::Result;
use crate::model::{Score, Timestamp};
use crate::pipe::Range;
use crate::store::{ScoreQuery, ScoreTotals, SiteStore};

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

    /// Each score's mean and labels over runs, by default of the last 7 days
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

/// A run with several scores of the name counts by their mean, and by its latest label.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct NameSummary {
    pub name: String,
    pub runs: u64,
    pub mean: Option<f64>,
    /// The 6 most frequent.
    pub labels: Vec<LabelCount>,
    /// Only with `interval`: the mean in each bucket that has a number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Vec<Point>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct LabelCount {
    pub label: String,
    pub runs: u64,
    /// Only with `interval`: the runs in each bucket that has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Vec<Point>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Point {
    #[schema(value_type = String)]
    pub start: Timestamp,
    pub value: f64,
}

pub(super) async fn add_to(store: &SiteStore, runs: &mut [RunView], comments: Comments) -> Result<()> {
    let max_chars = match comments {
        Comments::Previews => 200,
        Comments::Whole => Score::MAX_COMMENT_CHARS + 1,
    };
    let ids = Vec::from_iter(runs.iter().map(|run| run.run_id.as_str()));
    let all = if ids.is_empty() { Vec::new() } else { store.scores_on(&ids, MAX_OF_RUN + 1, max_chars).await? };
    for score in all {
        match runs.iter_mut().find(|run| run.run_id == score.run_id) {
            Some(run) if run.scores.len() == MAX_OF_RUN => run.has_more_scores = true,
            Some(run) => run.scores.push(score.into()),
            None => {}
        }
    }
    for run in runs {
        run.scores.sort_by(|one, other| (one.created_at, &one.id).cmp(&(other.created_at, &other.id)));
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
        let wanted = ScoreQuery { run_id, conversation_id: self.conversation_id, name: self.name, from, to };
        let page = reader.store.scores(&wanted, self.paging.cursor.as_ref(), self.limit).await?;
        Ok(ScoreList { scores: page.items.into_iter().map(Into::into).collect(), next_cursor: next_cursor(page.next) })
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

fn summary(ScoreTotals { name, runs, mean, values, labels }: ScoreTotals, starts: Option<&[Timestamp]>) -> NameSummary {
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
    });
    let means = series(&buckets, &|index| (counts[index] > 0).then(|| sums[index] / counts[index] as f64));
    NameSummary { name, runs, mean, labels: labels.collect(), series: means }
}
