//! Values that a library left in Python's notation, such as `Usage(input_tokens=12, details=Details(cached=4))`.

use super::response::Response;
use super::usage_parts::tier;
use crate::model::{Attributes, Value};

/// No usage object is longer, or deeper.
const MAX_BYTES: usize = 4096;
const MAX_DEPTH: usize = 4;

/// The last one, since the model's own words come before it.
pub(super) fn usage_in_repr(text: &str) -> Option<Response> {
    let (before, rest) = text.rsplit_once(" usage=")?;
    let (class, mut fields) = rest.split_once('(')?;
    if !class.ends_with("Usage") || !class.bytes().all(|letter| letter.is_ascii_alphabetic()) {
        return None;
    }
    fields = crate::model::text::prefix(fields, MAX_BYTES);
    let usage = Value::Map(read_fields(&mut fields, 1)?);
    let id = fields.split_once(" id='").and_then(|(_, rest)| Some(rest.split_once('\'')?.0));
    let served = before.rsplit_once(" service_tier='").and_then(|(_, rest)| tier(&rest.split_once('\'')?.0.into()));
    let response = Response::of_usage(&usage);
    Some(Response {
        id: id.filter(|id| !id.contains(' ')).map(str::to_owned),
        tier: response.tier.or(served),
        ..response
    })
}

/// A short dictionary without quotes in its texts, such as a usage object.
pub(super) fn as_json(text: &str) -> Option<String> {
    let swap = || text.replace('\'', "\"").replace("None", "null").replace("True", "true").replace("False", "false");
    (text.starts_with('{') && text.len() <= MAX_BYTES).then(swap)
}

/// Up to the closing bracket. A value that is no object is kept as text.
fn read_fields<'t>(rest: &mut &'t str, depth: usize) -> Option<Attributes<'t>> {
    let mut fields = Vec::new();
    loop {
        let (field, after) = rest.split_at(rest.find([',', '(', ')'])?);
        let (name, value) = field.trim().split_once('=').unwrap_or_default();
        *rest = &after[1..];
        let value = match after.as_bytes()[0] {
            b'(' if depth == MAX_DEPTH => return None,
            b'(' => Value::Map(read_fields(rest, depth + 1)?),
            _ => value.trim_matches('\'').into(),
        };
        fields.push((name.into(), value));
        if after.starts_with(')') {
            return Some(fields);
        }
    }
}
