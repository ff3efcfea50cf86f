//! Searching `texts`. The lists in `words` tell which times lack a term, and those are not read.

use std::cmp::Reverse;

use super::columns::SPAN_KEY;
use super::scope::Query;
use super::select::{ANY, Select};
use crate::model::canonical_run_id;
use crate::pipe::Range;
use crate::search::{Scope, Search, Term};
use crate::store::{Summary, Table};

/// A shorter term would be found in a random id by chance.
const ID_PART_BYTES: usize = 8;
/// An id with so many bytes and a digit is among the `long_ids`.
pub const LONG_ID_BYTES: usize = 8;
/// Of a phrase, for passing over times.
const MAX_WORDS: usize = 4;
/// A row's ids, each between line breaks.
pub const IDS: &str = r"lower(arrayStringConcat(['', run_id, distinct_id, conversation_id,
    arrayStringConcat(span_ids, '\n'), other_ids, ''], '\n'))";

pub(super) fn contains(column: &str, part: &str, query: &mut Query<'_>) -> String {
    let escaped = part.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_");
    format!("{column} LIKE {}", query.text(&format!("%{escaped}%")))
}

/// A run may go on for any time after the range in which it starts, so that has no end here.
fn texts_with(term: &Term, range: Range, query: &mut Query<'_>) -> Select {
    let may_be_part = term.typed.len() >= ID_PART_BYTES && term.typed.contains(|letter: char| !letter.is_alphabetic());
    let mut ids = vec![if may_be_part { term.folded.clone() } else { format!("\n{}\n", term.folded) }];
    ids.extend(Some(canonical_run_id(&term.typed)).filter(|run_id| *run_id != term.typed));
    ids.iter_mut().for_each(|id| id.make_ascii_lowercase());
    let mut places = vec![contains("text", &term.folded, query)];
    places.extend(ids.iter().map(|id| contains(IDS, id, query)));
    let has_digit =
        |id: &String| id.trim().len() >= LONG_ID_BYTES && id.contains(|letter: char| letter.is_ascii_digit());
    let lists = if may_be_part || ids.iter().any(has_digit) { &["words", "long_ids"][..] } else { &["words"] };
    let rows = query.select_raw(Table::Texts).and(format!("minute >= {}", range.from.unwrap_or_default().minute()));
    rows.and(may_have(&ids, lists, range, query)).and(places.join(" OR "))
}

/// For a row of `texts`: that no current list shows its minute to lack all of the `phrases`.
fn may_have(phrases: &[String], lists: &[&str], range: Range, query: &mut Query<'_>) -> String {
    let mut is_listed = |phrase: &String| {
        let mut words = Vec::from_iter(phrase.split_ascii_whitespace());
        words.sort_by_key(|word| Reverse(word.len()));
        let each = words.iter().take(MAX_WORDS).map(|word| {
            format!("max({})", Vec::from_iter(lists.iter().map(|list| contains(list, word, query))).join(" OR "))
        });
        Vec::from_iter(each.chain([ANY.to_owned()])).join(" AND ")
    };
    let is_listed = Vec::from_iter(phrases.iter().map(&mut is_listed)).join(" OR ");
    let (length, period) = (Summary::Words.minutes(), Summary::Words.period());
    let first = range.from.unwrap_or_default().minute() / length;
    format!(
        "minute IN (
             SELECT arrayJoin(range({length} * period, {length} * period + {length})) AS own FROM {}
             WHERE (fingerprint, toUInt32(own)) NOT IN (
                 SELECT fingerprint, toUInt32(arrayJoin(range(first_minute, first_minute + minutes))) FROM {}
                 GROUP BY fingerprint, first_minute, minutes, pieces
                 HAVING uniqExact(piece) = pieces AND NOT ({is_listed})
             )
         )",
        Summary::Words.periods_of(&query.select_raw(Table::Texts).and(format!("{period} >= {first}"))),
        query.select_raw(Table::Words).and(format!("period >= {first}")),
    )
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
