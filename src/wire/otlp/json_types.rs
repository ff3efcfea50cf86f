//! Protobuf's lists, ids and numbers, in each form that senders give them in JSON.

use base64::Engine;
use base64::prelude::{BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD};

use super::raw::RawId;
use crate::model::Value;
use crate::wire::DecodeError;
use crate::wire::json::Reader;

pub(super) fn each_in_list<'a, E: From<DecodeError>>(
    reader: &mut Reader<'a>,
    name: &str,
    visit: impl FnMut(&mut Reader<'a>) -> Result<(), E>,
) -> Result<(), E> {
    match reader.peek() {
        Some(b'n') => Ok(reader.skip()?),
        Some(b'[') => reader.each_item(visit),
        _ => Err(wrong_type(name, "a list").into()),
    }
}

pub(super) fn wrong_type(name: &str, expected: &str) -> DecodeError {
    DecodeError::Invalid(format!("`{name}` must be {expected}"))
}

pub(super) fn id(value: &Value<'_>) -> RawId {
    let bytes = match value.as_str() {
        _ if value.is_blank() => return RawId::Absent,
        Some(text) if matches!(text.len(), 16 | 32) => hex::decode(text).ok(),
        Some(text) if matches!(text.len(), 12 | 24) && text.ends_with('=') => base64(text),
        _ => None,
    };
    bytes.map_or(RawId::Malformed, |bytes| RawId::from_bytes(&bytes))
}

pub(super) fn base64(text: &str) -> Option<Vec<u8>> {
    let text = text.trim_end_matches('=');
    BASE64_STANDARD_NO_PAD.decode(text).or_else(|_| BASE64_URL_SAFE_NO_PAD.decode(text)).ok()
}

pub(super) fn integer(value: &Value<'_>) -> Option<i64> {
    match value {
        Value::Int(number) => Some(*number),
        Value::Float(number) if number.fract() == 0.0 && number.abs() < 9.2e18 => Some(*number as i64),
        Value::Text(text) => text.trim().parse().ok(),
        // JavaScript's Long, whose halves are signed.
        Value::Map(_) => {
            let half = |name| value.get(name).and_then(integer).map(|half| half as u32);
            Some((i64::from(half("high")?) << 32) | i64::from(half("low")?))
        }
        _ => None,
    }
}

pub(super) fn unsigned(value: &Value<'_>) -> Option<u64> {
    integer(value).map(|number| number as u64).or_else(|| value.as_str()?.parse().ok())
}

pub(super) fn double(value: &Value<'_>) -> Option<f64> {
    match value {
        Value::Float(number) => Some(*number),
        Value::Text(text) => text.trim().parse().ok(),
        other => other.as_f64(),
    }
}

pub(super) fn enumerated(value: &Value<'_>, prefix: &str, names: &[&str]) -> u64 {
    let by_name = || {
        let name = value.as_str()?.trim_start_matches(prefix);
        names.iter().position(|known| known.eq_ignore_ascii_case(name)).map(|number| number as u64)
    };
    unsigned(value).or_else(by_name).unwrap_or(0)
}
