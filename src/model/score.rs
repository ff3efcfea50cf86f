//! Scores: a verdict on a run, a span or a conversation.

use super::Timestamp;

/// Empty text means absent. One without a value, label or comment takes back the earlier one with its id.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    /// A later score with this id, on the same run or conversation and by the same person or by none, replaces it.
    pub id: String,
    pub name: String,
    pub run_id: String,
    pub span_id: String,
    /// Only without a run.
    pub conversation_id: String,
    /// The user of the span that carried it, with whom it is erased.
    pub distinct_id: String,
    pub value: Option<f64>,
    /// A boolean is the label `true` or `false` beside the value 1 or 0.
    pub label: String,
    pub comment: String,
    /// A JSON object.
    pub metadata: String,
    /// By which way it came, in a word of our own.
    pub source: &'static str,
    /// When it was given, if the sender says.
    pub time: Option<Timestamp>,
}

impl Score {
    /// That of its record, which is otherwise feedback.
    pub const KIND: &str = "score";
    pub const PAGE: &str = "page";
    /// Trodo's.
    pub const FEEDBACK: &str = "feedback";
    pub const SOURCES: [&str; 4] = ["api", Self::PAGE, "langfuse", "otlp"];
    /// A longer comment is cut.
    pub const MAX_COMMENT_CHARS: usize = 10_000;

    /// For a label that says by itself whether it is praise.
    pub fn is_praise(label: &str) -> Option<bool> {
        match &*label.to_lowercase() {
            "good" | "positive" | "pass" | "correct" => Some(true),
            "bad" | "negative" | "fail" | "incorrect" => Some(false),
            _ => None,
        }
    }

    pub fn set_boolean(&mut self, is_true: bool) {
        (self.value, self.label) = (Some(f64::from(is_true)), is_true.to_string());
    }

    pub fn is_blank(&self) -> bool {
        self.value.is_none() && self.label.is_empty() && self.comment.is_empty()
    }
}
