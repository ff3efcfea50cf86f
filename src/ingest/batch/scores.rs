//! A score as a record of its run, so that the spool, erasure and retention treat it like any other.
//!
//! What filters read is in the small columns: the name, the id in `call_id`, and the value and label in `metadata`.

use super::Batch;
use crate::error::Result;
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::text::{prefix, shorten};
use crate::model::{Facts, Origin, Part, Score, Span, Timestamp, Value, Version, derived_id};
use crate::store::StoredScore;
use crate::wire::json;
use crate::wire::scores::is_fit;

/// Keeps apart the scores of one request that have one time, and is below any clock's step.
const ORDER_NANOS: i64 = 2;

impl Batch {
    pub fn push_score(&mut self, score: Score) -> Result<()> {
        self.scores += 1;
        let time = score.time.map_or(self.received_at, |time| time.min(self.received_at));
        let version = Version::last_wins(time.plus(self.scores * ORDER_NANOS), self.writer.credential);
        let author = self.writer.author.as_ref().map(ToString::to_string);
        let version = if author.is_some() { version.with_author() } else { version };
        self.encode_score(score, &author.unwrap_or_default(), time, version)
    }

    /// Replaces its record by a blank one. Trodo's feedback goes whole.
    pub fn push_deletion(&mut self, stored: &StoredScore) -> Result<()> {
        let score = Score {
            id: stored.id.clone(),
            name: stored.name.clone(),
            run_id: stored.run_id.clone(),
            span_id: stored.span_id.clone(),
            conversation_id: stored.conversation_id.clone(),
            source: known_source(Some(&stored.source)),
            ..Score::default()
        };
        let mut blank = record(&score, &stored.author, stored.time, stored.version.next());
        blank.facts.part_id = stored.part_id.as_str().into();
        self.encode(blank)
    }

    /// The reverse of `encode_score`, since the privacy settings know a score and not its record.
    pub(super) fn push_stored_score(&mut self, Span { facts, metadata, attributes, .. }: Span<'_>) -> Result<()> {
        let (verdict, notes) = (Value::Map(metadata), Value::Map(attributes));
        let text = |value: Option<&Value<'_>>| value.and_then(Value::as_str).unwrap_or_default().to_owned();
        let source = verdict.get("source").and_then(Value::as_str);
        let score = Score {
            id: facts.call_id.into(),
            name: facts.name.into(),
            run_id: facts.run_id.into(),
            span_id: facts.span_id.into(),
            conversation_id: facts.conversation_id.into(),
            distinct_id: facts.distinct_id.into(),
            value: verdict.get("value").and_then(Value::as_f64).filter(|value| is_fit(*value)),
            label: text(verdict.get("label")),
            comment: text(notes.get("comment")),
            metadata: notes.get("attributes").map(Value::to_json).unwrap_or_default(),
            source: known_source(source),
            time: None,
        };
        self.encode_score(score, &text(verdict.get("author")), facts.started_at, facts.version)
    }

    /// `author` is a person's address, or empty.
    fn encode_score(&mut self, mut score: Score, author: &str, time: Timestamp, version: Version) -> Result<()> {
        // A team's own notes are not the sender's content.
        let is_of_team = score.source == Score::PAGE || !author.is_empty();
        if let Some(allow_list) = self.writer.site.allow_list.as_ref().filter(|_| !is_of_team) {
            allow_list.score(&mut score);
        }
        if let Some(redactor) = &self.writer.site.redactor {
            redactor.score(&mut score);
        }
        self.encode(record(&score, author, time, version))
    }
}

fn known_source(source: Option<&str>) -> &'static str {
    Score::SOURCES.into_iter().find(|known| Some(*known) == source).unwrap_or(Score::SOURCES[0])
}

fn record<'s>(score: &'s Score, author: &'s str, time: Timestamp, version: Version) -> Span<'s> {
    let (label, comment) = (prefix(&score.label, MAX_LABEL_BYTES), shorten(&score.comment, Score::MAX_COMMENT_CHARS));
    let mut metadata = json::parse_deep(&score.metadata).unwrap_or_default().into_entries();
    if label.len() < score.label.len() {
        metadata.push(("whole_label".into(), score.label.as_str().into()));
    }
    if comment != score.comment {
        metadata.push(("whole_comment".into(), score.comment.as_str().into()));
    }
    // Each person has scores of their own. The page's ids are already made from whose they are.
    let owner = Some(author).filter(|author| !author.is_empty() && score.source != Score::PAGE);
    let identity = Vec::from_iter([&*score.conversation_id, &score.id].into_iter().chain(owner));
    let facts = Facts {
        part: Part::Feedback,
        kind: Score::KIND.into(),
        origin: Origin::Sdk,
        part_id: derived_id(&identity).into(),
        version,
        call_id: score.id.as_str().into(),
        name: score.name.as_str().into(),
        run_id: score.run_id.as_str().into(),
        span_id: score.span_id.as_str().into(),
        conversation_id: score.conversation_id.as_str().into(),
        distinct_id: score.distinct_id.as_str().into(),
        started_at: time,
        ended_at: time,
        ..Facts::default()
    };
    let verdict = [
        ("value", score.value.map_or(Value::Null, Value::Float)),
        ("label", label.into()),
        ("source", score.source.into()),
        ("is_blank", Value::Bool(score.is_blank())),
    ];
    let verdict = verdict.into_iter().chain((!author.is_empty()).then(|| ("author", author.into())));
    let attributes = Value::map([("comment", comment.into()), ("attributes", Value::Map(metadata))]).into_entries();
    Span { facts, metadata: Value::map(verdict).into_entries(), attributes, ..Span::default() }
}
