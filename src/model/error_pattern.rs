//! What the errors of one group have in common: their message, with ids and numbers masked. ClickHouse takes these
//! expressions too.

use std::sync::LazyLock;

use regex::bytes::Regex;

/// An HTTP status and a name such as `S3` tell errors apart, although they have digits. After a word that any number
/// may follow, only the usual statuses count.
const KEPT: &str = concat!(
    r"(?i:^|(?:status|code|http|http/\d\.?\d?)\W{1,3})[45]\d\d\b|\b[A-Z]{1,3}\d\b|",
    r"(?i:\b(?:answered|returned|responded|replied|got|gave|received|error|failed)(?: with)?(?: an?)?\W{1,3})",
    r"(?:40\d|41[035]|42[2-49]|451|499|50[0-4]|52\d)\b",
);
/// What differs between two cases of one error: an address, anything with a digit, and an id such as `req_AbCd…`.
const VARYING: &str =
    r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+|[\w-]*\d(?:[\w-]|[.,:]\d)*|\b[a-z]{2,8}[_-][a-z]*(?:[A-Z][a-z]*){5,}\b";
/// JavaScript's and Java's, after the message.
const STACK: &str = r"(?s)\n\s+at .*";
/// It does not say what failed, so its group is that of its place.
pub const BARE_CODE: &str = r"^\d{1,3}$";

/// Each match of an expression is replaced by its first group and the text beside it. What is kept gets a mark like
/// what varies, and loses it again: nothing else still ends in a digit.
pub fn steps() -> [(String, &'static str); 3] {
    [(format!("(){STACK}"), ""), (format!("({KEPT})|{VARYING}"), "#"), (r"(\d)#".to_owned(), "")]
}

/// A message of the same group, without what is particular to this case.
pub fn masked(message: &str) -> String {
    // Classes of characters are ASCII in ClickHouse.
    fn compile(expression: &str) -> Option<Regex> {
        Regex::new(&format!("(?-u){expression}")).ok()
    }
    static BARE: LazyLock<Option<Regex>> = LazyLock::new(|| compile(BARE_CODE));
    static STEPS: LazyLock<Vec<(Regex, String)>> = LazyLock::new(|| {
        steps().iter().filter_map(|(step, mark)| Some((compile(step)?, format!("${{1}}{mark}")))).collect()
    });
    let mut text = message.as_bytes().to_vec();
    if !BARE.as_ref().is_some_and(|bare| bare.is_match(&text)) {
        STEPS.iter().for_each(|(step, mark)| text = step.replace_all(&text, mark.as_bytes()).into_owned());
    }
    String::from_utf8_lossy(&text).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_go_and_statuses_stay_however_often_it_is_done() {
        for (message, expected) in [
            ("Order 1042 was not found for ada@shop.test", "Order # was not found for #"),
            ("Order 404 was not found", "Order # was not found"),
            ("Upstream answered 401", "Upstream answered 401"),
            ("S3 failed with a 503 after 20 ms", "S3 failed with a 503 after # ms"),
            ("The search returned 450 rows", "The search returned # rows"),
            ("Größe 12\n    at main (app.js:1:2)", "Größe #"),
            ("HTTP/1.1 502 in 3 s", "HTTP/1.1 502 in # s"),
            ("42", "42"),
        ] {
            assert_eq!([masked(message), masked(expected)], [expected; 2]);
        }
    }
}
