//! A page of a list.

use std::time::Instant;

use super::scope::{Query, READ_TIME};
use super::select::ANY;
use crate::store::{Result, SiteStore, StoreError};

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

/// An item with the columns `sort_value`, where its list has pages, and `count() OVER () AS total`.
#[derive(serde::Deserialize)]
pub(super) struct Listed<T> {
    #[serde(flatten)]
    item: T,
    #[serde(default)]
    sort_value: i64,
    total: u64,
}

/// From up to one item more than `limit`, with the number of all.
pub(super) fn counted_page<T>(listed: Vec<Listed<T>>, limit: usize, id: impl Fn(&T) -> String) -> (Page<T>, u64) {
    let Page { items, next } = Page::new(listed, limit, |last| Position { value: last.sort_value, id: id(&last.item) });
    let total = items.first().map_or(0, |first| first.total);
    (Page { items: items.into_iter().map(|one| one.item).collect(), next }, total)
}

/// The last item of a page. The next page starts after it, whatever has been added since.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct Position {
    pub value: i64,
    pub id: String,
}

/// The condition, and the `ORDER BY … LIMIT …`, for one page and one item more, which shows whether there is a next.
pub(super) fn page_sql(
    [value, id]: [&str; 2],
    ascending: bool,
    after: Option<&Position>,
    limit: usize,
    query: &mut Query<'_>,
) -> (String, String) {
    let (comparison, direction) = if ascending { (">", "ASC") } else { ("<", "DESC") };
    let is_after = after.map_or(ANY.to_owned(), |after| {
        format!("({value}, {id}) {comparison} (toInt64({}), {})", after.value, query.text(&after.id))
    });
    (is_after, format!("ORDER BY {value} {direction}, {id} {direction} LIMIT {}", limit + 1))
}

impl SiteStore {
    /// Calls `read` with a lower limit while its items are too large, so that no sender can make a list fail.
    pub(super) async fn fitting<T, F>(&self, mut limit: usize, read: impl Fn(Self, usize) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let began = Instant::now();
        loop {
            let store = if limit > 1 { self.with_answers_up_to(MAX_BYTES) } else { self.clone() };
            match read(store, limit).await {
                Err(StoreError::OverCap) if limit > 1 && began.elapsed() < READ_TIME => {
                    limit = limit.div_ceil(SHRINKING);
                }
                outcome => return outcome,
            }
        }
    }
}
