//! The tools that give what was said: in a conversation, a run or a model's call.

use serde_json::{Value as Json, json};

use super::lists::{only, scores};
use super::messages::{brief, newest};
use crate::error::Result;
use crate::read::conversations::DescribeConversation;
use crate::read::params::{Cursor, Paging, Parser, SORTED_CURSOR, TEXT, WHOLE, count, parameters};
use crate::read::runs::{GetRun, GetSpan, ListRunSpans, SpanOptions, messages_sent};
use crate::read::transcript::{GetRunTranscript, GetTranscript};
use crate::read::{Question, Reader};
use crate::transcript::{Entry, Side, gist};

/// Of the messages in one answer. Nearly every conversation fits, and clients take about 25,000 tokens.
const CONVERSATION_BYTES: usize = 70_000;
const RUN_BYTES: usize = 20_000;
const LONG_INPUT_BYTES: usize = 3000;
const RUNS_PER_READ: usize = 100;
const RUN_CHARS: usize = 1_000_000;
#[rustfmt::skip]
const SPAN_IN_BRIEF: [&str; 12] = [
    "span_id", "parent_span_id", "name", "kind", "status", "error_message", "duration_ms", "model", "input_tokens",
    "output_tokens", "cost_usd", "counted",
];

/// The messages to skip, and the transcript's own cursor as it was sent.
type Earlier = (usize, String);
const EARLIER: Parser<Earlier> = Parser::text("an earlier_cursor of this tool", |text| {
    let (skipped, page) = text.split_once(':')?;
    Some((skipped.parse().ok()?, page.to_owned())).filter(|_| page.is_empty() || page_cursor(page).is_some())
});

parameters! {
    pub struct WholeConversation {
        /// The conversation's id
        conversation_id: String = TEXT,
        /// An answer's earlier_cursor, for the messages before it
        cursor: Option<Earlier> = EARLIER,
    }

    pub struct RunWithSpans {
        #[flatten] paging: Paging,
        /// The run's id, or its trace id
        run_id: String = TEXT,
        /// Spans in a page
        limit: usize = count::<40>().or("40"),
        /// The newest messages to skip
        skip_messages: u32 = WHOLE.or("0"),
    }

    pub struct SpanWithMessages {
        #[flatten] span: GetSpan,
        /// The newest messages to skip
        skip_messages: u32 = WHOLE.or("0"),
    }
}

fn page_cursor(text: &str) -> Option<Cursor> {
    (SORTED_CURSOR.parse)(text)
}

/// A turn's first message names its run.
fn with_runs(entries: &[Entry]) -> Vec<Json> {
    let turns = entries.chunk_by(|one, other| one.run_id == other.run_id);
    let turn = |entries: &[Entry]| {
        let mut messages = Vec::from_iter(entries.iter().map(|entry| brief(&entry.message)));
        messages[0]["run_id"] = entries[0].run_id.as_str().into();
        messages
    };
    turns.flat_map(turn).collect()
}

fn add_messages(answer: &mut Json, all: Vec<Json>, skipped: u32) {
    let (messages, left) = newest(all, skipped as usize, RUN_BYTES);
    let next = skipped as usize + messages.len();
    answer["left_out"] = json!((left > 0).then(|| format!("{left} earlier messages; skip_messages={next} gives them")));
    answer["messages"] = messages.into();
}

impl Question for WholeConversation {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let (Self { conversation_id, .. }, (skipped, page)) = (&self, self.cursor.clone().unwrap_or_default());
        let (cursor, limit) = (page_cursor(&page), RUNS_PER_READ);
        let (whole, transcript) = tokio::try_join!(
            DescribeConversation { conversation_id: conversation_id.clone() }.answer(reader),
            GetTranscript { conversation_id: conversation_id.clone(), ascending: false, limit, cursor }.answer(reader),
        )?;
        let (messages, left) = newest(with_runs(&transcript.messages), skipped, CONVERSATION_BYTES);
        let earlier = match left {
            0 => transcript.next_cursor.map(|page| format!("0:{page}")),
            _ => Some(format!("{}:{page}", skipped + messages.len())),
        };
        let of_runs = transcript.runs.iter().flat_map(|run| &run.scores).filter(|score| score.run_id.is_some());
        let mut answer = json!(whole.figures);
        answer["input"] = Json::Null;
        answer["scores"] = scores(whole.scores.iter().chain(of_runs));
        answer["left_out"] = json!(earlier.as_ref().map(|_| "earlier messages; send earlier_cursor as cursor"));
        (answer["earlier_cursor"], answer["messages"]) = (json!(earlier), messages.into());
        Ok(answer)
    }
}

impl Question for RunWithSpans {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let run = GetRun { run_id: self.run_id.clone(), max_chars: Some(RUN_CHARS) };
        let transcript = GetRunTranscript { run_id: self.run_id.clone() };
        let options = SpanOptions { paging: self.paging, payloads: false, span_id: None };
        let spans = ListRunSpans { options, run_id: self.run_id, limit: self.limit };
        let (mut run, transcript, list) =
            tokio::try_join!(run.answer(reader), transcript.answer(reader), spans.answer(reader))?;
        run.input = run.input.map(|input| gist(&input, Side::Question));
        run.output = run.output.map(|output| gist(&output, Side::Answer));
        let mut answer = json!({
            "error": run.notes.as_ref().and_then(|notes| notes.errors.first()),
            "run": run,
            "spans": Vec::from_iter(list.spans.iter().map(|span| only(json!(span), &SPAN_IN_BRIEF))),
            "next_cursor": list.next_cursor,
        });
        add_messages(
            &mut answer,
            transcript.messages.iter().map(|entry| brief(&entry.message)).collect(),
            self.skip_messages,
        );
        Ok(answer)
    }
}

impl Question for SpanWithMessages {
    type Answer = Json;

    /// A long history comes as messages, since cutting its text would keep the oldest.
    async fn answer(self, reader: &Reader) -> Result<Json> {
        let detail = self.span.answer(reader).await?;
        let mut answer = json!(detail);
        let payload = detail.span.payload.as_ref();
        let long = payload.and_then(|payload| Some((payload.input.as_ref()?, payload.attributes.get())));
        let long = long.filter(|(input, _)| input.len() > LONG_INPUT_BYTES);
        let sent = long.map(|(input, attributes)| messages_sent(input, attributes)).unwrap_or_default();
        if sent.len() > 1 {
            answer["input"] = Json::Null;
            add_messages(&mut answer, sent.iter().map(brief).collect(), self.skip_messages);
        }
        Ok(answer)
    }
}
