//! Ids as segments of a URL's path.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Deserializer};

const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'@').remove(b'~');

/// An id that was read from a path.
pub struct Segment(pub String);

/// Clients take `.` and `..` for steps between folders, however they are encoded. So they get a `~` in front, and so
/// does what looks like the result.
fn needs_mark(id: &str) -> bool {
    matches!(id.trim_start_matches('~'), "." | "..")
}

pub fn encode(id: &str) -> String {
    format!("{}{}", if needs_mark(id) { "~" } else { "" }, utf8_percent_encode(id, ENCODED))
}

/// Of a segment whose percent signs are decoded.
pub fn id_in(segment: &str) -> &str {
    segment.strip_prefix('~').filter(|id| needs_mark(id)).unwrap_or(segment)
}

impl<'de> Deserialize<'de> for Segment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(id_in(&String::deserialize(deserializer)?).to_owned()))
    }
}
