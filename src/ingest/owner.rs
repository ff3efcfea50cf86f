//! Whose a row is, as the hashes by which erasures name things.

use crate::model::{Facts, Part, Record, id_hash};
use crate::store::{Data, Row, span_key};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Owner {
    pub user: Option<u64>,
    pub run: Option<u64>,
    pub span: Option<u64>,
    /// Only for a score on a conversation as a whole.
    pub conversation: Option<u64>,
    /// For a sign-in, the id on its other side.
    pub linked: Option<u64>,
}

/// `None` for an absent id.
pub fn optional_hash(id: &str) -> Option<u64> {
    (!id.is_empty()).then(|| id_hash(id))
}

impl Owner {
    pub fn of(row: &Row<'_>) -> Self {
        match &row.data {
            Data::Record(Record { facts, .. }) => Self::of_record(facts),
            Data::Event(event) => Self { user: optional_hash(&event.event.distinct_id), ..Self::default() },
            Data::Change(change) => Self {
                user: change.subject.group_key.is_empty().then(|| id_hash(&change.subject.id)),
                linked: (change.linked_hash != 0).then_some(change.linked_hash),
                ..Self::default()
            },
        }
    }

    pub fn of_record(facts: &Facts<'_>) -> Self {
        Self {
            user: optional_hash(&facts.distinct_id),
            run: optional_hash(&facts.run_id),
            span: (!facts.span_id.is_empty()).then(|| span_key(&facts.run_id, &facts.span_id)),
            conversation: (facts.run_id.is_empty() && facts.part == Part::Feedback)
                .then(|| id_hash(&facts.conversation_id)),
            linked: None,
        }
    }
}
