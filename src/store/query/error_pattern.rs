//! What the errors of one group have in common: their message, with ids and numbers masked.

use crate::model::WITHOUT_MESSAGE;

/// As assembly gives them for a span that has a run.
pub(super) const MESSAGE_OF_SPAN: &str = r"leftUTF8(
    if(startsWith(error_message, 'Traceback ('), extract(error_message, '([^\n]+)\n*$'), error_message), 500
)";
pub(super) const PLACE_OF_SPAN: &str =
    "toString(multiIf(role IN ('tool', 'tool_client'), tool_name, role = 'call' AND model != '', model, name))";

/// An HTTP status and a name such as `S3` tell errors apart, although they have digits.
const KEPT: &str = r"(?i:^|(?:status|code|http)\W{1,3})[45]\d\d\b|\b[A-Z]{1,3}\d\b";
/// What differs between two cases of one error: an address, anything with a digit, and an id such as `req_AbCd…`.
const VARYING: &str =
    r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+|[\w-]*\d(?:[\w-]|[.,:]\d)*|\b[a-z]{2,8}[_-][a-z]*(?:[A-Z][a-z]*){5,}\b";
/// JavaScript's and Java's, after the message.
const STACK: &str = r"(?s)\n\s+at .*";

pub(super) fn pattern(message: &str, place: &str) -> String {
    let [kept, varying, stack] = [KEPT, VARYING, STACK].map(|pattern| pattern.replace('\\', r"\\"));
    // Both get a mark, and what is kept loses it again: nothing else still ends in a digit.
    let marked = format!(r"replaceRegexpAll(replaceRegexpOne({message}, '{stack}', ''), '({kept})|{varying}', '\\1#')");
    let masked = format!(r"replaceRegexpAll({marked}, '(\\d)#', '\\1')");
    let one_line = format!(r"trimBoth(replaceRegexpAll({masked}, '\\s+', ' '))");
    // A bare status code does not say what failed. A pattern is shorter than the stored message,
    // whose end depends on the length of its ids.
    format!(
        r"multiIf(
              {message} = '', concat({place}, '{WITHOUT_MESSAGE}'),
              match({message}, '^\\d{{1,3}}$'), concat({place}, ' failed with ', {message}),
              leftUTF8({one_line}, 200)
          )"
    )
}

pub(super) fn group_id(message: &str, place: &str) -> String {
    format!("lower(hex(xxh3({})))", pattern(message, place))
}
