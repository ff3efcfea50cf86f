//! The hashes by which an erasure can know a row.

use crate::model::{Facts, Operation, Part, id_hash};
use crate::store::{ChangeRow, Data, Target, group_hash, span_key};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key {
    Person(u64),
    Group(u64),
    Conversation(u64),
    /// Of a score on the conversation as a whole.
    ScoredConversation(u64),
    Run(u64),
    Span(u64),
    /// Whether a row goes with the run or the span above it is for the erasure to find out.
    ParentRun(u64),
    ParentSpan(u64),
}

impl Key {
    pub fn hash(self) -> u64 {
        let (Self::Person(hash)
        | Self::Group(hash)
        | Self::Conversation(hash)
        | Self::ScoredConversation(hash)
        | Self::Run(hash)
        | Self::Span(hash)
        | Self::ParentRun(hash)
        | Self::ParentSpan(hash)) = self;
        hash
    }

    /// Whether a tombstone with this key's hash is about the same thing.
    pub(super) fn is(self, target: Target) -> bool {
        matches!(
            (self, target),
            (Self::Person(_), Target::User | Target::Alias)
                | (Self::Group(_), Target::Group)
                | (Self::Conversation(_) | Self::ScoredConversation(_), Target::Conversation)
                | (Self::ScoredConversation(_), Target::ConversationScores)
                | (Self::Run(_), Target::Run)
                | (Self::Span(_), Target::Span)
        )
    }

    pub(super) fn all_of(data: &Data<'_>) -> Vec<Self> {
        match data {
            Data::Record(record) => of_record(&record.facts),
            Data::Event(row) => Vec::from_iter(optional_hash(&row.event.distinct_id).map(Self::Person)),
            Data::Change(change) => of_change(change),
        }
    }
}

/// `None` for an absent id.
pub fn optional_hash(id: &str) -> Option<u64> {
    (!id.is_empty()).then(|| id_hash(id))
}

fn of_record(facts: &Facts<'_>) -> Vec<Key> {
    let in_run = |span_id: &str| (!span_id.is_empty()).then(|| span_key(&facts.run_id, span_id));
    let is_conversation_score = facts.run_id.is_empty() && facts.part == Part::Feedback;
    let conversation = if is_conversation_score { Key::ScoredConversation } else { Key::Conversation };
    let keys = [
        optional_hash(&facts.distinct_id).map(Key::Person),
        optional_hash(&facts.conversation_id).map(conversation),
        optional_hash(&facts.run_id).map(Key::Run),
        in_run(&facts.span_id).map(Key::Span),
        optional_hash(&facts.parent_run_id).map(Key::ParentRun),
        in_run(&facts.parent_span_id).map(Key::ParentSpan),
    ];
    keys.into_iter().flatten().collect()
}

fn of_change(ChangeRow { subject, linked_hash, operation, .. }: &ChangeRow<'_>) -> Vec<Key> {
    let group = |key: &str, id: &str| Key::Group(group_hash(key, id));
    if !subject.group_key.is_empty() {
        return vec![group(&subject.group_key, &subject.id)];
    }
    let mut keys = vec![Key::Person(id_hash(&subject.id))];
    match serde_json::from_str(operation) {
        Ok(Operation::SetGroups { key, ids, .. }) => keys.extend(ids.iter().map(|id| group(&key, id))),
        Ok(Operation::AddGroup { key, id } | Operation::RemoveGroup { key, id }) => keys.push(group(&key, &id)),
        _ => keys.extend((*linked_hash != 0).then_some(Key::Person(*linked_hash))),
    }
    keys
}
