//! A JSON reader for what senders really write.
//!
//! It differs from `serde_json` where one odd value must not cost a whole batch: bare `NaN` and `Infinity` are
//! numbers, half a surrogate pair and invalid UTF-8 become U+FFFD, and control characters may stand in text. It
//! borrows text from the body, and lets a caller walk a large document without building it.

use super::{DecodeError, MAX_DEPTH, MAX_VALUES, lossy_text};
use crate::model::{Text, Value};

/// Each level of an OTLP value takes up to four levels of JSON.
const OTLP_DEPTH: usize = 4 * MAX_DEPTH + 16;
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub fn parse(bytes: &[u8]) -> Result<Value<'_>, DecodeError> {
    Reader::new(bytes, MAX_DEPTH).document()
}

/// Like `parse`, without the check for UTF-8.
pub fn parse_text(text: &str) -> Result<Value<'_>, DecodeError> {
    Reader::of_text(text, MAX_DEPTH).document()
}

/// The object or list that `text` holds, if it holds one.
pub fn embedded(text: &str) -> Option<Value<'_>> {
    text.trim_start().starts_with(['{', '[']).then(|| parse_text(text).ok()).flatten()
}

/// Like `parse`, for JSON that we made by wrapping a sender's values.
pub fn parse_deep(text: &str) -> Result<Value<'_>, DecodeError> {
    Reader::of_text(text, OTLP_DEPTH).value()
}

/// Whether `text` is one whole object, list or string.
pub fn is_document(text: &str) -> bool {
    let mut reader = Reader::of_text(text, OTLP_DEPTH);
    matches!(reader.peek(), Some(b'{' | b'[' | b'"')) && reader.skip().is_ok() && reader.peek().is_none()
}

#[derive(Clone)]
pub struct Reader<'a> {
    bytes: &'a [u8],
    /// The same if they are all UTF-8, and otherwise empty. One check costs far less than one for each string.
    checked: &'a str,
    at: usize,
    depth: usize,
    max_depth: usize,
    values_left: usize,
    start: Place,
}

/// Both count from 1.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub line: usize,
    pub column: usize,
}

impl<'a> Reader<'a> {
    fn new(bytes: &'a [u8], max_depth: usize) -> Self {
        match simdutf8::basic::from_utf8(bytes) {
            Ok(text) => Self::of_text(text, max_depth),
            Err(_) => {
                let bytes = bytes.strip_prefix(BYTE_ORDER_MARK.as_bytes()).unwrap_or(bytes);
                Self { bytes, ..Self::of_text("", max_depth) }
            }
        }
    }

    fn of_text(text: &'a str, max_depth: usize) -> Self {
        let (checked, start) = (text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text), Place { line: 1, column: 1 });
        Self { bytes: checked.as_bytes(), checked, at: 0, depth: 0, max_depth, values_left: MAX_VALUES, start }
    }

    fn document(mut self) -> Result<Value<'a>, DecodeError> {
        let value = self.value()?;
        self.finish()?;
        Ok(value)
    }

    pub fn for_otlp(bytes: &'a [u8]) -> Self {
        Self::new(bytes, OTLP_DEPTH)
    }

    /// For one document of a file, so that a mistake is located in the file.
    pub fn in_file(bytes: &'a [u8], start: Place) -> Self {
        Self { start, ..Self::for_otlp(bytes) }
    }

    /// Builds the next value, however many it holds. Not for what a sender controls.
    pub fn whole_value(&mut self) -> Result<Value<'a>, DecodeError> {
        self.values_left = usize::MAX;
        self.build()
    }

    /// The next byte that is not white space.
    pub fn peek(&mut self) -> Option<u8> {
        while self.bytes.get(self.at).is_some_and(u8::is_ascii_whitespace) {
            self.at += 1;
        }
        self.bytes.get(self.at).copied()
    }

    /// The bytes of the next value, unread.
    pub fn raw_value(&mut self) -> Result<&'a [u8], DecodeError> {
        self.peek();
        let start = self.at;
        self.skip()?;
        Ok(&self.bytes[start..self.at])
    }

    pub fn finish(&mut self) -> Result<(), DecodeError> {
        if self.peek().is_some() { Err(self.expected("the end of the document")) } else { Ok(()) }
    }

    /// Builds the next value, which may hold up to `MAX_VALUES` others.
    pub fn value(&mut self) -> Result<Value<'a>, DecodeError> {
        self.values_left = MAX_VALUES;
        self.build()
    }

    /// Like `value`, but an object's list under `key` is left out, and `visit` must consume each of its items.
    pub fn value_streaming(
        &mut self,
        key: &str,
        mut visit: impl FnMut(&mut Self) -> Result<(), DecodeError>,
    ) -> Result<Value<'a>, DecodeError> {
        if self.peek() != Some(b'{') {
            return self.value();
        }
        self.values_left = MAX_VALUES;
        let mut entries = Vec::with_capacity(12);
        self.each_member(|reader, name| {
            if name == key && reader.peek() == Some(b'[') {
                return reader.each_item(&mut visit);
            }
            reader.build().map(|value| entries.push((name, value)))
        })?;
        Ok(Value::Map(entries))
    }

    /// Steps over `text` if it comes next, exactly so.
    #[inline]
    pub fn skip_exactly(&mut self, text: &str) -> bool {
        let is_next = self.bytes[self.at..].starts_with(text.as_bytes());
        self.at += if is_next { text.len() } else { 0 };
        is_next
    }

    pub fn skip(&mut self) -> Result<(), DecodeError> {
        match self.peek() {
            Some(b'{') => self.each_member(|reader, _| reader.skip()),
            Some(b'[') => self.each_item(Self::skip),
            _ => self.scalar().map(drop),
        }
    }

    /// Walks an object. `visit` must consume each member's value.
    pub fn each_member<E: From<DecodeError>>(
        &mut self,
        mut visit: impl FnMut(&mut Self, Text<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.sequence(b'{', b'}', |reader| {
            let key = reader.key()?;
            visit(reader, key)
        })
    }

    /// A member's name, with the colon after it.
    pub fn key(&mut self) -> Result<Text<'a>, DecodeError> {
        let key = self.text()?;
        self.expect(b':')?;
        Ok(key)
    }

    /// Walks a list. `visit` must consume each item.
    pub fn each_item<E: From<DecodeError>>(&mut self, visit: impl FnMut(&mut Self) -> Result<(), E>) -> Result<(), E> {
        self.sequence(b'[', b']', visit)
    }

    fn sequence<E: From<DecodeError>>(
        &mut self,
        open: u8,
        close: u8,
        mut visit: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        self.expect(open)?;
        self.depth += 1;
        if self.depth > self.max_depth {
            return Err(DecodeError::TooDeep.into());
        }
        // A comma before the end is accepted: it is the commonest slip in typed JSON, and means one thing only.
        while self.peek() != Some(close) {
            visit(self)?;
            match self.peek() {
                Some(b',') => self.at += 1,
                Some(byte) if byte == close => {}
                _ => return Err(self.expected(&format!("`,` or `{}`", close as char)).into()),
            }
        }
        self.at += 1;
        self.depth -= 1;
        Ok(())
    }

    /// Builds the next value as a part of a larger one, within what is left of that one's limit.
    pub fn build(&mut self) -> Result<Value<'a>, DecodeError> {
        self.values_left = self.values_left.checked_sub(1).ok_or(DecodeError::TooManyValues)?;
        match self.peek() {
            Some(b'{') => {
                let mut entries = Vec::new();
                self.each_member(|reader, key| reader.build().map(|value| push_sparingly(&mut entries, (key, value))))?;
                Ok(Value::Map(entries))
            }
            Some(b'[') => {
                let mut items = Vec::new();
                self.each_item(|reader| reader.build().map(|item| push_sparingly(&mut items, item)))?;
                Ok(Value::List(items))
            }
            _ => self.scalar(),
        }
    }

    fn scalar(&mut self) -> Result<Value<'a>, DecodeError> {
        if self.peek() == Some(b'"') {
            return self.text().map(Value::Text);
        }
        let rest = &self.bytes[self.at..];
        let length = rest.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte)).count();
        let word = std::str::from_utf8(&rest[..length]).unwrap_or_default();
        let digits = word.strip_prefix('-').unwrap_or(word);
        let value = match word {
            "null" => Value::Null,
            "true" => Value::Bool(true),
            "false" => Value::Bool(false),
            "NaN" => Value::Float(f64::NAN),
            "Infinity" => Value::Float(f64::INFINITY),
            "-Infinity" => Value::Float(f64::NEG_INFINITY),
            _ if !digits.starts_with(|first: char| first.is_ascii_digit()) => return Err(self.expected("a value")),
            // An integer too large for 64 bits keeps its digits as text.
            _ if digits.bytes().all(|byte| byte.is_ascii_digit()) => word.parse().map_or(word.into(), Value::Int),
            _ => Value::Float(word.parse().map_err(|_| self.expected("a number"))?),
        };
        self.at += length;
        Ok(value)
    }

    fn text(&mut self) -> Result<Text<'a>, DecodeError> {
        self.expect(b'"')?;
        let mut unescaped: Option<String> = None;
        loop {
            let rest = &self.bytes[self.at..];
            let length = memchr::memchr2(b'"', b'\\', rest).ok_or_else(|| self.expected("a closing `\"`"))?;
            let checked = self.checked.get(self.at..self.at + length);
            let plain = checked.map_or_else(|| lossy_text(&rest[..length]), Text::Borrowed);
            self.at += length + 1;
            if rest[length] == b'"' {
                return Ok(if let Some(start) = unescaped { (start + &plain).into() } else { plain });
            }
            let text = unescaped.get_or_insert_with(|| String::with_capacity(length + 32));
            text.push_str(&plain);
            text.push(self.escape()?);
        }
    }

    fn escape(&mut self) -> Result<char, DecodeError> {
        let character = match self.bytes.get(self.at) {
            Some(&byte @ (b'"' | b'\\' | b'/')) => byte as char,
            Some(b'b') => '\u{8}',
            Some(b'f') => '\u{c}',
            Some(b'n') => '\n',
            Some(b'r') => '\r',
            Some(b't') => '\t',
            Some(b'u') => return self.unicode_escape(),
            _ => return Err(self.expected("an escape such as `\\n` or `\\\\`")),
        };
        self.at += 1;
        Ok(character)
    }

    fn unicode_escape(&mut self) -> Result<char, DecodeError> {
        let first = self.code_unit(self.at + 1).ok_or_else(|| self.expected("four hex digits"))?;
        self.at += 5;
        let second = self.bytes[self.at..].starts_with(b"\\u").then(|| self.code_unit(self.at + 2)).flatten();
        let decoded = char::decode_utf16([first].into_iter().chain(second)).next().and_then(Result::ok);
        if decoded.is_some_and(|character| character.len_utf16() == 2) {
            self.at += 6;
        }
        Ok(decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
    }

    fn code_unit(&self, at: usize) -> Option<u16> {
        let mut unit = [0; 2];
        hex::decode_to_slice(self.bytes.get(at..at + 4)?, &mut unit).ok()?;
        Some(u16::from_be_bytes(unit))
    }

    fn expect(&mut self, byte: u8) -> Result<(), DecodeError> {
        if self.peek() != Some(byte) {
            return Err(self.expected(&format!("`{}`", byte as char)));
        }
        self.at += 1;
        Ok(())
    }

    fn expected(&self, what: &str) -> DecodeError {
        let before = &self.bytes[..self.at];
        let line = memchr::memchr_iter(b'\n', before).count() + self.start.line;
        let column = memchr::memrchr(b'\n', before).map_or(self.at + self.start.column, |newline| self.at - newline);
        DecodeError::Invalid(format!("invalid JSON: expected {what} at line {line}, column {column}"))
    }
}

/// A `Vec` starts at four slots, which would quadruple the memory that a body of one-item lists takes.
fn push_sparingly<T>(items: &mut Vec<T>, item: T) {
    if items.len() < 2 {
        items.reserve_exact(1);
    }
    items.push(item);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{any_json, seeded};

    fn check(input: &[u8], expected: &str) {
        let actual = parse(input).map_or_else(|error| error.to_string(), |value| value.to_json());
        assert_eq!(actual, expected);
    }

    #[test]
    fn odd_values_cost_only_themselves() {
        check(b"[NaN, Infinity, -Infinity, 1]", r#"[null,"Infinity","-Infinity",1]"#);
        check(br#""cut \ud83d here \ud83d\ude00 \ude00\ud83d\u0041""#, "\"cut \u{fffd} here 😀 \u{fffd}\u{fffd}A\"");
        check(b"\"a\xffb\\u0000\"", "\"a\u{fffd}b\\u0000\"");
        check(b"\xef\xbb\xbf{\"a\": [1,],}", r#"{"a":[1]}"#);
        check(b"[1797727178660152684, 18446744073709551616]", r#"[1797727178660152684,"18446744073709551616"]"#);
    }

    #[test]
    fn mistakes_are_located() {
        check(b"{\n  \"a\": 'b'\n}", "invalid JSON: expected a value at line 2, column 8");
        check(b"[1 2]", "invalid JSON: expected `,` or `]` at line 1, column 4");
        check(b"{} {}", "invalid JSON: expected the end of the document at line 1, column 4");
        check(&[b'['; 10_000], "values are nested deeper than the limit of 64 levels");
    }

    proptest! {
        #![proptest_config(seeded(512))]

        #[test]
        fn agrees_with_serde_json(json in any_json()) {
            let text = json.to_string();
            prop_assert_eq!(parse(text.as_bytes()).unwrap().to_serde(), json);
        }

        #[test]
        fn whatever_it_accepts_is_written_as_strict_json(
            text in r#"([\[\]{}:,"\\ ]|\\u|d83d|-|1|e|\.|NaN|null|é){0,16}"#,
        ) {
            if let Ok(value) = parse(text.as_bytes()) {
                prop_assert!(serde_json::from_str::<serde_json::Value>(&value.to_json()).is_ok());
            }
        }
    }
}
