//! Where a search found its text, as a person would read it.

use super::views::{Excerpt, RunView, present};
use crate::error::Result;
use crate::model::text::shorten;
use crate::store::{SiteStore, StoreError, terms};

const CHARS_BEFORE: usize = 40;
const CHARS: usize = 160;

pub(super) async fn add(store: &SiteStore, search: &str, runs: &mut [RunView]) -> Result<()> {
    let ids: Vec<_> = runs.iter().map(|run| run.run_id.as_str()).collect();
    let Some(term) = terms(search).into_iter().max_by_key(|term| term.len()).filter(|_| !ids.is_empty()) else {
        return Ok(());
    };
    let all = match store.find_in(&ids, term).await {
        // The runs are the answer. This only adorns them.
        Err(StoreError::OverCap) => return Ok(()),
        found => found?,
    };
    for found in all {
        if let Some(run) = runs.iter_mut().find(|run| run.run_id == found.run_id) {
            run.found = Some(Excerpt { span_id: present(&found.span_id), text: around(&unescaped(&found.text), term) });
        }
    }
    Ok(())
}

/// A piece of a JSON string, however often it was escaped.
fn unescaped(piece: &str) -> String {
    let mut parts = piece.split('\\');
    let mut units: Vec<u16> = parts.next().unwrap_or_default().encode_utf16().collect();
    for part in parts {
        let code = part.strip_prefix('u').and_then(|code| u16::from_str_radix(code.get(..4)?, 16).ok());
        let (unit, rest) = match (code, part.strip_prefix(['n', 'r', 't'])) {
            (Some(code), _) => (Some(code), &part[5..]),
            (None, Some(rest)) => (Some(u16::from(b' ')), rest),
            // No escape starts so, which leaves a backslash of the text's own.
            (None, None) => (part.starts_with(char::is_alphanumeric).then_some(u16::from(b'\\')), part),
        };
        units.extend(unit.into_iter().chain(rest.encode_utf16()));
    }
    String::from_utf16_lossy(&units)
}

fn around(text: &str, term: &str) -> String {
    let lower = text.to_lowercase();
    let before = lower.find(&term.to_lowercase()).map_or(0, |at| lower[..at].chars().count());
    let skipped = before.saturating_sub(CHARS_BEFORE);
    let shown = shorten(&String::from_iter(text.chars().skip(skipped)), CHARS);
    if skipped > 0 { format!("…{shown}") } else { shown }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excerpt_is_unescaped_and_starts_shortly_before_the_term() {
        assert_eq!(unescaped(r"R\u00fcck\\u00e9\n\ud83d\ude00 a\/b C:\\Users\é\"), r"Rücké 😀 a/b C:\Users\é");
        let text = format!("{}needle", "ß".repeat(100));
        assert_eq!(around(&text, "NEEDLE"), format!("…{}needle", "ß".repeat(40)));
    }
}
