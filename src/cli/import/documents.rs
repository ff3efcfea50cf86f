//! Finding the JSON objects in a stream of text: one a line, laid out over many, in a list, or between other lines.

use std::collections::VecDeque;
use std::io::{self, BufRead};

use crate::wire::json::Place;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// Of a line that is no JSON.
const KEPT_BYTES: usize = 200;

pub enum Piece {
    /// It may be cut short or otherwise invalid.
    Object(Object),
    OtherLine {
        line: usize,
        start: Vec<u8>,
    },
}

pub struct Object {
    pub bytes: Vec<u8>,
    pub place: Place,
}

pub struct Documents<R> {
    source: R,
    /// To be read before more of the source.
    again: VecDeque<u8>,
    place: Place,
}

/// Where in an object we are.
#[derive(Default)]
struct Nesting {
    depth: usize,
    is_in_text: bool,
    is_escaped: bool,
    /// The last byte outside text that is no white space.
    last_sign: u8,
    is_at_line_start: bool,
}

impl Nesting {
    /// How many of the bytes belong to the object, if it ends among them.
    fn end_in(&mut self, bytes: &[u8]) -> Option<usize> {
        for (index, &byte) in bytes.iter().enumerate() {
            let wants_value = !self.is_in_text && matches!(self.last_sign, b'[' | b',' | b':');
            // The line before was cut short.
            if std::mem::replace(&mut self.is_at_line_start, byte == b'\n') && byte == b'{' && !wants_value {
                return Some(index);
            }
            match byte {
                _ if self.is_escaped => self.is_escaped = false,
                b'\\' => self.is_escaped = self.is_in_text,
                b'"' => self.is_in_text = !self.is_in_text,
                _ if self.is_in_text => continue,
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' if self.depth == 1 => return Some(index + 1),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
            if !byte.is_ascii_whitespace() {
                self.last_sign = byte;
            }
        }
        None
    }
}

impl<R: BufRead> Documents<R> {
    pub fn new(source: R) -> Self {
        Self { source, again: VecDeque::new(), place: Place { line: 1, column: 1 } }
    }

    pub fn next(&mut self) -> io::Result<Option<Piece>> {
        let is_between =
            |byte: &u8| byte.is_ascii_whitespace() || b"[],".contains(byte) || BYTE_ORDER_MARK.contains(byte);
        self.read_until(|bytes| bytes.iter().position(|byte| !is_between(byte)), 0)?;
        let (place, mut nesting) = (self.place, Nesting::default());
        Ok(match self.buffer()?.first() {
            None => None,
            Some(b'{') => {
                let mut bytes = self.read_until(|bytes| nesting.end_in(bytes), usize::MAX)?;
                // So that a mistake at its end is not placed on the next line.
                let white_space = bytes.split_off(bytes.trim_ascii_end().len());
                self.put_back(&white_space, after(place, &bytes));
                Some(Piece::Object(Object { bytes, place }))
            }
            Some(_) => {
                let mut last = None;
                let find_end = |bytes: &[u8]| {
                    let end = memchr::memchr(b'\n', bytes);
                    last = bytes[..end.unwrap_or(bytes.len())].trim_ascii_end().last().copied().or(last);
                    end
                };
                let start = self.read_until(find_end, KEPT_BYTES)?;
                // A program that streams an answer leaves its line open, and the next span starts there.
                if last == Some(b'{') {
                    self.put_back(b"{", self.place);
                }
                Some(Piece::OtherLine { line: place.line, start })
            }
        })
    }

    /// For an invalid object, which may be a line that was cut short and has swallowed the next.
    pub fn read_again(&mut self, Object { bytes, place }: Object) {
        if let Some(end) = memchr::memmem::find(&bytes, b"\n{") {
            self.put_back(&bytes[end..], after(place, &bytes[..end]));
        }
    }

    fn put_back(&mut self, bytes: &[u8], place: Place) {
        bytes.iter().rev().for_each(|byte| self.again.push_front(*byte));
        self.place = place;
    }

    fn buffer(&mut self) -> io::Result<&[u8]> {
        if self.again.is_empty() { self.source.fill_buf() } else { self.again.fill_buf() }
    }

    /// Reads up to the end that `find_end` finds in one of the buffers, and returns the first `kept` bytes of that.
    fn read_until(&mut self, mut find_end: impl FnMut(&[u8]) -> Option<usize>, kept: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        loop {
            let place = self.place;
            let buffer = self.buffer()?;
            let end = find_end(buffer).or(buffer.is_empty().then_some(0));
            let read = &buffer[..end.unwrap_or(buffer.len())];
            bytes.extend_from_slice(&read[..read.len().min(kept - bytes.len())]);
            let (length, place) = (read.len(), after(place, read));
            self.place = place;
            if self.again.is_empty() {
                self.source.consume(length)
            } else {
                self.again.consume(length)
            }
            if end.is_some() {
                return Ok(bytes);
            }
        }
    }
}

pub fn after(Place { line, column }: Place, bytes: &[u8]) -> Place {
    let column = memchr::memrchr(b'\n', bytes).map_or(column + bytes.len(), |newline| bytes.len() - newline);
    Place { line: line + memchr::memchr_iter(b'\n', bytes).count(), column }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each piece is given by its line, and a valid object also by its `n`.
    #[track_caller]
    fn check(text: &str, expected: &str) {
        for capacity in [1, 3, 4096] {
            let mut documents = Documents::new(io::BufReader::with_capacity(capacity, text.as_bytes()));
            let mut found = Vec::new();
            while let Some(piece) = documents.next().unwrap() {
                match piece {
                    Piece::OtherLine { line, .. } => found.push(format!("{line}:other")),
                    Piece::Object(object) => match serde_json::from_slice::<serde_json::Value>(&object.bytes) {
                        Ok(json) => found.push(format!("{}:{}", object.place.line, json["n"])),
                        Err(_) => {
                            found.push(format!("{}:invalid", object.place.line));
                            documents.read_again(object);
                        }
                    },
                }
            }
            assert_eq!(found.join(" "), expected);
        }
    }

    #[test]
    fn objects_are_found_however_they_are_laid_out() {
        check("\u{feff}{\"n\":1}\r\n\r\n{\"n\":2}{\"n\":3}", "1:1 3:2 3:3");
        check("[\n{\"n\":1,\"a\":[\n{},\n{}]},\n {\"n\":2,\"b\":\"}\\\"\\\\\"}\n]", "2:1 5:2");
        check("[INFO] starting {now}\n{\n  \"n\": 1\n}\ndone\n", "1:other 2:1 5:other");
        check("Hello there{\r\n  \"n\": 1\r\n}", "1:other 1:1");
    }

    #[test]
    fn a_line_that_is_cut_anywhere_costs_only_itself() {
        let line = r#"{"n":1,"a":[{"b":"c\"d"},2]}"#;
        for length in 1..line.len() {
            check(&format!("{}\n{{\"n\":2}}\n{{\"n\":3}}\n", &line[..length]), "1:invalid 2:2 3:3");
        }
    }
}
