//! A page of a list.

use std::time::Instant;

use super::scope::READ_TIME;
use crate::store::{Position, Result, SiteStore, StoreError};

/// For a page of more than one item.
const MAX_BYTES: usize = 32 << 20;
const SHRINKING: usize = 8;

#[derive(Debug)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<Position>,
}

impl<T> Page<T> {
    /// From up to one item more than `limit`.
    pub(in crate::store) fn new(mut items: Vec<T>, limit: usize, position: impl Fn(&T) -> Position) -> Self {
        let has_more = items.len() > limit;
        items.truncate(limit);
        Self { next: items.last().filter(|_| has_more).map(position), items }
    }
}

impl SiteStore {
    /// Calls `read` with a lower limit while its items are too large, so that no sender can make a list fail.
    pub(super) async fn fitting<T, F>(&self, mut limit: usize, read: impl Fn(Self, usize) -> F) -> Result<Page<T>>
    where
        F: Future<Output = Result<Page<T>>>,
    {
        let began = Instant::now();
        while limit > 1 {
            match read(self.with_answers_up_to(MAX_BYTES), limit).await {
                Err(StoreError::OverCap) if began.elapsed() < READ_TIME => limit = limit.div_ceil(SHRINKING),
                outcome => return outcome,
            }
        }
        read(self.clone(), limit).await
    }
}
