//! The pattern by which errors are grouped, as SQL.

use crate::model::{WITHOUT_MESSAGE, error_pattern};
use crate::store::write::rows::error_preview;

/// As assembly gives them for a span that has a run.
pub(super) const MESSAGE_OF_SPAN: &str = error_preview!();
pub(super) const PLACE_OF_SPAN: &str =
    "toString(multiIf(role IN ('tool', 'tool_client'), tool_name, role = 'call' AND model != '', model, name))";

pub(super) fn pattern(message: &str, place: &str) -> String {
    let literal = |expression: &str| expression.replace('\\', r"\\");
    let masked = error_pattern::steps().iter().fold(message.to_owned(), |text, (step, mark)| {
        format!(r"replaceRegexpAll({text}, '{}', '\\1{mark}')", literal(step))
    });
    // A pattern is shorter than the stored message, whose end depends on the length of its ids.
    format!(
        r"multiIf(
              {message} = '', concat({place}, '{WITHOUT_MESSAGE}'),
              match({message}, '{}'), concat({place}, ' failed with ', {message}),
              leftUTF8(trimBoth(replaceRegexpAll({masked}, '\\s+', ' ')), 200)
          )",
        literal(error_pattern::BARE_CODE)
    )
}

pub(super) fn group_id(message: &str, place: &str) -> String {
    format!("lower(hex(xxh3({})))", pattern(message, place))
}
