//! Where a search found its text, as a person would read it.

use tokio::task::block_in_place;

use super::views::{Excerpt, present};
use crate::error::Result;
use crate::model::text::shorten;
use crate::model::{Record, Run};
use crate::search::{Search, Term, fold};
use crate::store::{SiteStore, StoreError};
use crate::transcript::texts_of;

const CHARS_BEFORE: usize = 40;
const CHARS: usize = 160;

/// One for each of the runs, or none at all.
pub(super) async fn of(store: &SiteStore, search: Option<&Search>, runs: &[Run]) -> Result<Vec<Option<Excerpt>>> {
    let (ids, terms) =
        (Vec::from_iter(runs.iter().map(|run| run.run_id.as_str())), search.map(Search::wanted).unwrap_or_default());
    if ids.is_empty() || terms.is_empty() {
        return Ok(Vec::new());
    }
    let records = match store.records_saying(&ids, &terms).await {
        // The runs are the answer. This only adorns them.
        Err(StoreError::OverCap) => return Ok(Vec::new()),
        records => records?,
    };
    let first = |run: &Run| {
        let own = || records.iter().filter(|record| record.facts.run_id == run.run_id);
        terms.iter().find_map(|term| own().find_map(|record| excerpt(record, term)))
    };
    Ok(block_in_place(|| runs.iter().map(first).collect()))
}

fn excerpt(record: &Record<'_>, term: &Term) -> Option<Excerpt> {
    let mut found = None;
    texts_of(record, &mut |text| found = found.take().or_else(|| around(text, term)));
    Some(Excerpt { span_id: present(&record.facts.span_id), text: found? })
}

fn around(text: &str, term: &Term) -> Option<String> {
    let before = fold(text).find(&term.folded)?;
    // Folding changes lengths, so the place in the text itself is found by halving.
    let (mut start, mut end) = (0, text.len());
    while let Some(middle) = ((start + end) / 2..end).find(|&place| place > start && text.is_char_boundary(place)) {
        if fold(&text[..middle]).len() <= before { start = middle } else { end = middle }
    }
    let skipped = text[..start].char_indices().nth_back(CHARS_BEFORE - 1).map_or(0, |(place, _)| place);
    let shown = shorten(&text[skipped..], CHARS).replace(char::is_whitespace, " ");
    Some(if skipped > 0 { format!("…{shown}") } else { shown })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::search::Scope;

    #[test]
    fn an_excerpt_starts_shortly_before_the_term() {
        let (text, search) = (format!("{}Nee\u{301}dle", "ß".repeat(100)), Search::parse("NEEDLE", Scope::All));
        assert_eq!(around(&text, search.wanted()[0]), Some(format!("…{}Nee\u{301}dle", "ß".repeat(40))));
    }
}
