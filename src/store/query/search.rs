//! Searching `texts`. Its index passes over the granules that lack any four letters in a row of a term.

use super::columns::SPAN_KEY;
use super::scope::Query;
use super::select::Select;
use crate::model::canonical_run_id;
use crate::pipe::Range;
use crate::search::{Scope, Search, Term};
use crate::store::Table;

/// A shorter term would be found in a random id by chance.
const ID_PART_BYTES: usize = 8;
/// A row's ids, each between line breaks. The index has this very expression.
const IDS: &str = r"lower(arrayStringConcat(arrayConcat(['', run_id, distinct_id, conversation_id], span_ids, [other_ids, '']), '\n'))";

pub(super) fn contains(column: &str, part: &str, query: &mut Query<'_>) -> String {
    let escaped = part.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_");
    format!("{column} LIKE {}", query.text(&format!("%{escaped}%")))
}

/// The rows of the runs that start in the range, and more: a run may go on for any time after the range's end.
pub(super) fn texts_in(range: Range, query: &Query<'_>) -> Select {
    query.select_raw(Table::Texts).and(format!("minute >= {}", range.from.unwrap_or_default().minute()))
}

fn texts_with(term: &Term, range: Range, query: &mut Query<'_>) -> Select {
    let may_be_part = term.typed.len() >= ID_PART_BYTES && term.typed.contains(|letter: char| !letter.is_alphabetic());
    let mut ids = vec![if may_be_part { term.folded.clone() } else { format!("\n{}\n", term.folded) }];
    ids.extend(Some(canonical_run_id(&term.typed)).filter(|run_id| *run_id != term.typed));
    let mut places = vec![contains("text", &term.folded, query)];
    places.extend(ids.iter().map(|id| contains(IDS, &id.to_ascii_lowercase(), query)));
    texts_in(range, query).and(places.join(" OR "))
}

/// For a run that starts in the range: whether it has the term, be that wanted or excluded.
pub(super) fn run_has(term: &Term, scope: Scope, range: Range, query: &mut Query<'_>) -> String {
    match scope {
        Scope::All => format!("run_hash IN {}", texts_with(term, range, query).subquery("run_hash")),
        Scope::User => contains("asked", &term.folded, query),
    }
}

/// Likewise for a span. What a user said is its run's.
pub(super) fn span_has(term: &Term, scope: Scope, range: Range, query: &mut Query<'_>) -> String {
    match scope {
        Scope::All => {
            let keys = texts_with(term, range, query).subquery("xxh3(concat(run_id, '/', arrayJoin(span_ids)))");
            format!("{SPAN_KEY} IN {keys}")
        }
        Scope::User => {
            let runs = query.select(Table::Runs).and(run_has(term, scope, range, query));
            format!("run_hash IN {}", runs.subquery("run_hash"))
        }
    }
}

/// Those that must all hold. `has` gives the condition that a term is there.
pub(super) fn conditions(
    search: &Search,
    query: &mut Query<'_>,
    has: impl Fn(&Term, &mut Query<'_>) -> String,
) -> Vec<String> {
    query.note_search();
    let mut holds = |term: &Term| format!("{}({})", if term.is_excluded { "NOT " } else { "" }, has(term, query));
    search.choices.iter().map(|choice| Vec::from_iter(choice.iter().map(&mut holds)).join(" OR ")).collect()
}
