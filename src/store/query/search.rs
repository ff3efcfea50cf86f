//! Finding text in spans, which mostly hold it as JSON, and often as JSON inside JSON.

use super::scope::Query;
use crate::model::{canonical_run_id, id_hash};
use crate::store::client::codec::{Column, tuple};
use crate::store::{Result, SiteStore};

/// More words are taken as one phrase, since each is a pass over the text.
const MAX_WORDS: usize = 16;
/// A longer term is known by its start. ClickHouse bounds a pattern's size.
const MAX_TERM_CHARS: usize = 500;
/// A shorter term would be found in a random id by chance.
const ID_PART_BYTES: usize = 8;
const TEXTS: [&str; 3] = ["input", "output", "error_message"];
/// The rest of a word that is not a key. A key ends in a quote and a colon, at any depth of escaping.
const NOT_A_KEY: &str = r#"[\w.-]*(?:$|[^\w."\\-]|\\+(?:[^"\\]|$)|\\*"\s*(?:[^:\s]|$))"#;
/// Members whose values give a message its shape. Nearly every span has them.
const SHAPE: &str = r#""(?:role|type|finish_?[rR]eason)\\*": ?\\*"[\w-]+"#;
const SHAPE_WORDS: &str = "user assistant system tool_call_response tool-call tool_calls tool_result tool-result \
                           tool_use function_call input_text output_text reasoning stop human model";

/// The words of a search, and its phrases without their double quotes.
pub fn terms(search: &str) -> Vec<&str> {
    let (mut terms, mut rest) = (Vec::new(), search.trim());
    while !rest.is_empty() {
        let phrase = rest.strip_prefix(['"', '“']).and_then(|quoted| quoted.split_once(['"', '”']));
        let is_whole =
            |(phrase, after): &(&str, &str)| !phrase.is_empty() && after.chars().next().is_none_or(char::is_whitespace);
        let (term, after) = phrase.filter(is_whole).or(rest.split_once(char::is_whitespace)).unwrap_or((rest, ""));
        if !terms.contains(&term) {
            terms.push(term);
        }
        if terms.len() > MAX_WORDS {
            return vec![search.trim()];
        }
        rest = after.trim_start();
    }
    terms
}

/// Whether a row of `spans` has the term, in any case, in its text or as an id.
pub(super) fn has_term(term: &str, query: &mut Query<'_>) -> String {
    let (texts, exact) = (in_texts(term, query), query.text(term));
    let mut ids = format!(
        "run_hash = {} OR distinct_id = {exact} OR conversation_id = {exact}",
        id_hash(&canonical_run_id(term))
    );
    if term.len() >= ID_PART_BYTES && term.contains(|letter: char| !letter.is_alphabetic()) {
        for column in ["run_id", "trace_id", "span_id", "call_id", "distinct_id", "conversation_id"] {
            ids += &format!(" OR positionCaseInsensitive({column}, {exact}) > 0");
        }
    }
    format!("{} OR {ids}", texts.join(" OR "))
}

/// A condition for each of `TEXTS`.
fn in_texts(term: &str, query: &mut Query<'_>) -> [String; 3] {
    let is_whole = term.chars().count() <= MAX_TERM_CHARS;
    let pattern = query.text(&format!("(?i){}{}", pattern(term), if is_whole { NOT_A_KEY } else { "" }));
    let shape = SHAPE_WORDS.contains(&term.to_ascii_lowercase()).then(|| query.text(SHAPE));
    // Looking for a plain part of it first is several times quicker than the pattern.
    let plain = term.split(|letter| !is_never_escaped(letter)).max_by_key(|part| part.len());
    let plain = plain.filter(|plain| plain.len() > 1).map(|plain| query.text(plain));
    TEXTS.map(|column| {
        let text = shape.as_ref().map_or(column.to_owned(), |shape| format!("replaceRegexpAll({column}, {shape}, '')"));
        match &plain {
            Some(plain) => format!("(positionCaseInsensitive({column}, {plain}) > 0 AND match({text}, {pattern}))"),
            None => format!("match({text}, {pattern})"),
        }
    })
}

fn pattern(term: &str) -> String {
    term.chars().take(MAX_TERM_CHARS).map(forms).collect()
}

fn is_never_escaped(character: char) -> bool {
    character.is_ascii_alphanumeric() || ".,:-_?!".contains(character)
}

/// A regular expression for the character in either case, and for its escapes in JSON, which may itself be in JSON.
fn forms(character: char) -> String {
    let literal = format!(r"\x{{{:x}}}", u32::from(character));
    match character {
        _ if is_never_escaped(character) => return literal,
        ' ' => return r"(?:\s|\\+[nrt])+".to_owned(),
        // Phones type the one, and keyboards the other.
        '\'' | '’' => return r"(?:'|’|\\+'|\\+u0027|\\+u2019)".to_owned(),
        _ => {}
    }
    let mut forms = vec![literal];
    let cases = [character].into_iter().chain(character.to_lowercase().take(1)).chain(character.to_uppercase().take(1));
    for case in cases {
        forms.push(case.encode_utf16(&mut [0; 2]).iter().map(|unit| format!(r"\\+u{unit:04x}")).collect());
    }
    forms.extend(match character {
        '\n' => Some(r"\\+n".to_owned()),
        '\r' => Some(r"\\+r".to_owned()),
        '\t' => Some(r"\\+t".to_owned()),
        '"' | '/' | '\\' => Some(format!(r"\\+{}", forms[0])),
        _ => None,
    });
    forms.sort_unstable();
    forms.dedup();
    format!("(?:{})", forms.join("|"))
}

/// The text around a term, as it is stored.
pub struct Found {
    pub run_id: String,
    pub span_id: String,
    pub text: String,
}
tuple!(Found { run_id, span_id, text });

impl SiteStore {
    /// For each of the runs that has the term in a text, the first place.
    pub async fn find_in(&self, run_ids: &[&str], term: &str) -> Result<Vec<Found>> {
        let mut query = self.query();
        let records =
            query.raw_records_of(run_ids.iter().map(|id| id_hash(id))).and("part NOT IN ('media', 'shared_call')");
        let [input, output, error] = in_texts(term, &mut query);
        let around = query.text(&format!(r#"(?i)[^"]{{0,240}}{}[^"]{{0,480}}"#, pattern(term)));
        let sql = format!(
            "SELECT run_id, first.1, extract(first.2, {around})
             FROM (
                 SELECT run_id, argMin((span_id, text), (ended_at, span_id)) AS first
                 FROM (
                     SELECT
                         run_id, span_id, ended_at,
                         multiIf({input}, input, {output}, output, {error}, error_message, '') AS text
                     FROM {records}
                 )
                 WHERE text != ''
                 GROUP BY run_id
             )"
        );
        query.decode(&sql).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_make_a_phrase_only_around_whole_words() {
        assert_eq!(terms(" bent\u{3000}\"tent pole\" bent "), ["bent", "tent pole"]);
        assert_eq!(terms(r#""a":1 5" "open"#), [r#""a":1"#, r#"5""#, r#""open"#]);
        let sentence = "a b c d e f g h i j k l m n o p q";
        assert_eq!(terms(sentence), [sentence]);
    }
}
