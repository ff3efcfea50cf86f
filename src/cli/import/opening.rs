//! Telling what a file is by its first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::read::MultiGzDecoder;

use super::utf16::Utf16;
use crate::wire::otlp::split::is_protobuf;

const START_BYTES: u64 = 1024;
const BUFFER_BYTES: usize = 256 << 10;
pub const ZSTD: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
/// The tag of a request's first field, and also a line feed.
pub const RESOURCE_TAG: u8 = 0x0a;

#[derive(Debug, PartialEq)]
pub enum Form {
    /// JSON, perhaps with other lines between.
    Text,
    Protobuf,
    /// A length before each request, as the OpenTelemetry Collector's file exporter writes.
    Framed,
    Other(&'static str),
}

/// The content is inflated, and text is in UTF-8 if it was in UTF-16.
pub fn open(file: Box<dyn Read>) -> io::Result<(Form, Box<dyn BufRead>)> {
    let (start, file) = peek(file)?;
    let (start, content) = match &start[..] {
        [0x1f, 0x8b, ..] => peek(Box::new(MultiGzDecoder::new(file)))?,
        _ if start.starts_with(ZSTD) => peek(Box::new(zstd::Decoder::new(file)?))?,
        _ => (start, file),
    };
    let (form, content): (_, Box<dyn Read>) = match &start[..] {
        [0..b'\t', _, _, _, RESOURCE_TAG | b'{' | 0x28, ..] => (Form::Framed, content),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => (Form::Other("UTF-32; save it as UTF-8"), content),
        [0xff, 0xfe, ..] | [b'{' | b'[', 0, ..] => (Form::Text, Box::new(Utf16::new(content, u16::from_le_bytes))),
        [0xfe, 0xff, ..] | [0, b'{' | b'[', ..] => (Form::Text, Box::new(Utf16::new(content, u16::from_be_bytes))),
        _ => (form_of(&start), content),
    };
    Ok((form, Box::new(BufReader::with_capacity(BUFFER_BYTES, content))))
}

/// The first bytes, and still all of them to read.
fn peek(mut file: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    file.by_ref().take(START_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(file))))
}

fn form_of(start: &[u8]) -> Form {
    let is_control = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && *byte != 0x1b;
    match start {
        // A short first resource is here whole. Text may start with an empty line too, and a length of 123 is `{`.
        [RESOURCE_TAG, length @ 0..0x80, ..]
            if start.get(..2 + usize::from(*length)).is_some_and(is_protobuf) && start.iter().any(is_control) =>
        {
            Form::Protobuf
        }
        [RESOURCE_TAG, 0x80..=0xff, ..] if start.iter().any(is_control) => Form::Protobuf,
        [b'P', b'K', 3, 4, ..] => Form::Other("a zip archive; unpack it, and import the folder"),
        _ if start.get(257..262) == Some(b"ustar") => Form::Other("a tar archive; unpack it, and import the folder"),
        [b'P', b'A', b'R', b'1', ..] => Form::Other("Parquet"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] | [b'B', b'Z', b'h', ..] => {
            Form::Other("compressed with xz or bzip2; unpack it")
        }
        _ if start.contains(&0) => Form::Other("binary data of another kind"),
        _ => Form::Text,
    }
}
