//! The tools that search, with only so much of each item as it takes to choose one.

use serde_json::{Value as Json, json};

use crate::error::Result;
use crate::model::text::shorten;
use crate::read::conversations::{ConversationView, ListConversations};
use crate::read::params::parameters;
use crate::read::runs::ListRuns;
use crate::read::views::{RunView, ScoreView};
use crate::read::{Question, Reader};
use crate::transcript::{Side, gist};

const PREVIEW_CHARS: usize = 120;
#[rustfmt::skip]
const RUN_IN_BRIEF: [&str; 14] = [
    "run_id", "agent_name", "distinct_id", "conversation_id", "status", "started_at", "duration_ms", "cost_usd",
    "unpriced_calls", "approximate_calls", "error_count", "error_message", "error_span_id", "found",
];
#[rustfmt::skip]
const CONVERSATION_IN_BRIEF: [&str; 10] = [
    "conversation_id", "agent_name", "distinct_id", "status", "last_run_at", "turns", "cost_usd", "unpriced_calls",
    "approximate_calls", "error_count",
];

parameters! {
    pub struct SearchRuns {
        #[flatten] list: ListRuns,
    }

    pub struct SearchConversations {
        #[flatten] list: ListConversations,
    }
}

pub fn only(mut whole: Json, keys: &[&str]) -> Json {
    keys.iter().map(|key| (*key, whole[key].take())).collect()
}

/// Null for none.
pub fn scores<'s>(scores: impl IntoIterator<Item = &'s ScoreView>) -> Json {
    let each = scores.into_iter().map(|score| only(json!(score), &["name", "value", "label", "comment", "run_id"]));
    json!(Some(Vec::from_iter(each)).filter(|scores| !scores.is_empty()))
}

/// Without counts of nothing, or digits that are only rounding.
fn item(whole: Json, keys: &[&str], input: Option<&str>, given: &[ScoreView]) -> Json {
    let mut item = only(whole, keys);
    for key in ["unpriced_calls", "approximate_calls", "error_count"] {
        item[key] = json!(item[key].as_u64().filter(|count| *count > 0));
    }
    item["cost_usd"] = json!(item["cost_usd"].as_f64().map(|cost| (cost * 1e10).round() / 1e10));
    item["input"] = json!(input.map(|input| shorten(&gist(input, Side::Question), PREVIEW_CHARS)));
    item["scores"] = scores(given);
    item
}

impl Question for SearchRuns {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let (list, total) = self.list.answer_with_total(reader).await?;
        let brief = |run: &RunView| {
            let mut item = item(json!(run), &RUN_IN_BRIEF, run.input.as_deref(), &run.scores);
            item["output"] =
                json!(run.output.as_ref().map(|output| shorten(&gist(output, Side::Answer), PREVIEW_CHARS)));
            item["findings"] =
                json!((!run.findings.is_empty()).then(|| Vec::from_iter(run.findings.iter().map(|one| &one.kind))));
            item
        };
        let runs = Vec::from_iter(list.runs.iter().map(brief));
        Ok(json!({"total": total, "runs": runs, "next_cursor": list.next_cursor}))
    }
}

impl Question for SearchConversations {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let list = self.list.answer(reader).await?;
        let brief = |ConversationView { figures, scores }: &ConversationView| {
            item(json!(figures), &CONVERSATION_IN_BRIEF, figures.input.as_deref(), scores)
        };
        let conversations = Vec::from_iter(list.conversations.iter().map(brief));
        Ok(json!({"total": list.total, "conversations": conversations, "next_cursor": list.next_cursor}))
    }
}
