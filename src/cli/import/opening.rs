//! Telling what a file is by its first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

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

/// The content is inflated, and text is in UTF-8 if a byte order mark says that it is in UTF-16.
pub fn open(file: Box<dyn Read>) -> io::Result<(Form, Box<dyn BufRead>)> {
    let (start, file) = peek(file)?;
    let inflated: Box<dyn Read> = match &start[..] {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(file)),
        _ if start.starts_with(ZSTD) => Box::new(zstd::Decoder::new(file)?),
        _ => file,
    };
    let (start, content) = peek(Box::new(DecodeReaderBytesBuilder::new().utf8_passthru(true).build(inflated)))?;
    Ok((form_of(&start), Box::new(BufReader::with_capacity(BUFFER_BYTES, content))))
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
        [0..=8, _, _, _, RESOURCE_TAG | b'{' | 0x28, ..] => Form::Framed,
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
        _ if start.contains(&0) => Form::Other("binary data of another kind, or text that must be saved as UTF-8"),
        _ => Form::Text,
    }
}
