use std::borrow::Cow;
use std::fmt::Write;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

/// Text that borrows from the request wherever it can.
pub type Text<'a> = Cow<'a, str>;
pub type Attributes<'a> = Vec<(Text<'a>, Value<'a>)>;

/// An OTLP attribute value or a JSON value. Decoders bound its depth, so recursion over it is safe.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value<'a> {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(Text<'a>),
    Bytes(Cow<'a, [u8]>),
    List(Vec<Value<'a>>),
    Map(Attributes<'a>),
}

impl<'a> Value<'a> {
    pub fn map(entries: impl IntoIterator<Item = (&'static str, Value<'a>)>) -> Self {
        Self::Map(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }

    /// Whether the sender said nothing here: null, NaN or empty text.
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Float(number) => number.is_nan(),
            Self::Text(text) => text.is_empty(),
            _ => false,
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// A finite number, also one written as text.
    pub fn as_f64(&self) -> Option<f64> {
        let number = match self {
            Self::Int(number) => *number as f64,
            Self::Float(number) => *number,
            Self::Text(text) => text.trim().parse().ok()?,
            _ => return None,
        };
        number.is_finite().then_some(number)
    }

    /// One beyond `u64` saturates, so that it can be told from none.
    pub fn as_tokens(&self) -> Option<u64> {
        self.as_f64().filter(|count| *count >= 0.0).map(|count| count.round() as u64)
    }

    pub fn as_count(&self) -> Option<u32> {
        self.as_f64().filter(|count| (0.0..=f64::from(u32::MAX)).contains(count)).map(|count| count.round() as u32)
    }

    /// An amount in dollars. The cap keeps every sum finite.
    pub fn as_cost(&self) -> Option<f64> {
        self.as_f64().filter(|cost| (0.0..=1e12).contains(cost))
    }

    /// A name or an id: text, or a number written out.
    pub fn as_label(&self) -> Option<Text<'a>> {
        match self {
            Self::Text(text) if !text.is_empty() => Some(text.clone()),
            Self::Int(number) => Some(number.to_string().into()),
            Self::Float(number) if number.is_finite() => Some(number.to_string().into()),
            _ => None,
        }
    }

    pub fn items(&self) -> &[Value<'a>] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub fn entries(&self) -> &[(Text<'a>, Value<'a>)] {
        if let Self::Map(entries) = self { entries } else { &[] }
    }

    pub fn entries_mut(&mut self) -> Option<&mut Attributes<'a>> {
        if let Self::Map(entries) = self { Some(entries) } else { None }
    }

    pub fn into_entries(self) -> Attributes<'a> {
        if let Self::Map(entries) = self { entries } else { Vec::new() }
    }

    /// The member `key`, unless it is blank.
    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        self.entries().iter().find(|(name, value)| name == key && !value.is_blank()).map(|(_, value)| value)
    }

    pub fn at(&self, path: &[&str]) -> Option<&Value<'a>> {
        path.iter().try_fold(self, |value, key| value.get(key))
    }

    /// Text as it is, anything else as JSON.
    pub fn into_text(self) -> Text<'a> {
        match self {
            Self::Text(text) => text,
            blank if blank.is_blank() => Text::default(),
            other => other.to_json().into(),
        }
    }

    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(flag),
            Self::Int(number) => Value::Int(number),
            Self::Float(number) => Value::Float(number),
            Self::Text(text) => Value::Text(text.into_owned().into()),
            Self::Bytes(bytes) => Value::Bytes(bytes.into_owned().into()),
            Self::List(items) => Value::List(items.into_iter().map(Value::into_owned).collect()),
            Self::Map(entries) => Value::Map(
                entries.into_iter().map(|(key, value)| (key.into_owned().into(), value.into_owned())).collect(),
            ),
        }
    }

    pub fn to_json(&self) -> String {
        let mut json = String::new();
        self.write_json(&mut json);
        json
    }

    pub fn to_serde(&self) -> serde_json::Value {
        serde_json::from_str(&self.to_json()).unwrap_or_default()
    }

    /// Strict JSON: NaN becomes null, an infinity text, and bytes base64.
    pub fn write_json(&self, out: &mut String) {
        match self {
            Self::Null => out.push_str("null"),
            Self::Bool(flag) => out.push_str(if *flag { "true" } else { "false" }),
            Self::Int(number) => out.push_str(itoa::Buffer::new().format(*number)),
            Self::Float(number) if number.is_nan() => out.push_str("null"),
            Self::Float(number) if number.is_infinite() => {
                out.push_str(if *number > 0.0 { "\"Infinity\"" } else { "\"-Infinity\"" });
            }
            Self::Float(number) => _ = write!(out, "{number:?}"),
            Self::Text(text) => write_json_text(text, out),
            Self::Bytes(bytes) => write_json_text(&BASE64_STANDARD.encode(bytes), out),
            Self::List(items) => {
                out.push('[');
                for (index, item) in items.iter().enumerate() {
                    if index > 0 {
                        out.push(',');
                    }
                    item.write_json(out);
                }
                out.push(']');
            }
            Self::Map(entries) => write_json_map(entries, out),
        }
    }
}

pub fn write_json_map(entries: &[(Text<'_>, Value<'_>)], out: &mut String) {
    out.push('{');
    for (index, (key, value)) in entries.iter().enumerate() {
        if index > 0 {
            out.push(',');
        }
        write_json_text(key, out);
        out.push(':');
        value.write_json(out);
    }
    out.push('}');
}

fn write_json_text(text: &str, out: &mut String) {
    out.reserve(text.len() + 2);
    out.push('"');
    let mut rest = text;
    while let Some(at) = first_to_escape(rest.as_bytes()) {
        out.push_str(&rest[..at]);
        match rest.as_bytes()[at] {
            b'"' => out.push_str("\\\""),
            b'\\' => out.push_str("\\\\"),
            b'\n' => out.push_str("\\n"),
            control => _ = write!(out, "\\u{control:04x}"),
        }
        rest = &rest[at + 1..];
    }
    out.push_str(rest);
    out.push('"');
}

/// Looks at eight bytes a step: every stored attribute passes through here.
fn first_to_escape(bytes: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7);
    let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let hits = below(word, b' ') | equal(word, b'"') | equal(word, b'\\');
        if hits != 0 {
            return Some(index * 8 + hits.trailing_zeros() as usize / 8);
        }
    }
    tail.iter().position(|&byte| byte < b' ' || byte == b'"' || byte == b'\\').map(|at| words.len() * 8 + at)
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Value<'_> {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl<'a> From<Text<'a>> for Value<'a> {
    fn from(text: Text<'a>) -> Self {
        Self::Text(text)
    }
}
