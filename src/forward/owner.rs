//! Whose a forwarded record is, as the hashes by which erasures name things.

use crate::model::Facts;
use crate::store::span_key;
use crate::tombstones::{Key, optional_hash};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Owner {
    pub user: Option<u64>,
    pub run: Option<u64>,
    pub span: Option<u64>,
}

impl Owner {
    pub fn of_record(facts: &Facts<'_>) -> Self {
        Self {
            user: optional_hash(&facts.distinct_id),
            run: optional_hash(&facts.run_id),
            span: (!facts.span_id.is_empty()).then(|| span_key(&facts.run_id, &facts.span_id)),
        }
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = Key> + use<> {
        [self.user.map(Key::Person), self.run.map(Key::Run), self.span.map(Key::Span)].into_iter().flatten()
    }
}
