//! Protobuf's wire format, read field by field without copying, and written.

use prost::encoding::{WireType, encode_key, encode_varint};

use super::DecodeError;

use Field::{Bytes, Fixed, Varint};

#[derive(Clone, Copy)]
pub enum Field<'a> {
    Varint(u64),
    Fixed(u64),
    Bytes(&'a [u8]),
}

/// The fields of one message that are not yet read.
#[derive(Clone, Copy)]
pub struct Message<'a>(pub &'a [u8]);

/// Without a payload, so that the result of reading a field stays in registers.
pub struct Malformed;

impl From<Malformed> for DecodeError {
    fn from(_: Malformed) -> Self {
        Self::Invalid("invalid OTLP protobuf; if the body is JSON or compressed, its headers must say so".into())
    }
}

impl<'a> Message<'a> {
    pub fn repeated(self, number: u64) -> impl Iterator<Item = Result<Message<'a>, DecodeError>> {
        self.filter_map(move |field| match field {
            Ok((found, Bytes(bytes))) if found == number => Some(Ok(Message(bytes))),
            Ok((found, _)) if found != number => None,
            _ => Some(Err(Malformed.into())),
        })
    }

    #[inline(always)]
    fn varint(&mut self) -> Option<u64> {
        if let [byte @ ..0x80, rest @ ..] = self.0 {
            self.0 = rest;
            return Some(u64::from(*byte));
        }
        let mut value = 0;
        for (index, &byte) in self.0.iter().enumerate().take(10) {
            value |= u64::from(byte & 0x7f) << (7 * index);
            if byte < 0x80 {
                self.0 = &self.0[index + 1..];
                return Some(value);
            }
        }
        None
    }

    #[inline(always)]
    fn field(&mut self) -> Option<(u64, Field<'a>)> {
        let tag = self.varint().filter(|tag| tag >> 3 != 0)?;
        let field = match tag & 7 {
            0 => Varint(self.varint()?),
            1 => Fixed(u64::from_le_bytes(self.0.split_off(..8)?.try_into().ok()?)),
            2 => {
                let length = usize::try_from(self.varint()?).ok()?;
                Bytes(self.0.split_off(..length)?)
            }
            5 => Fixed(u32::from_le_bytes(self.0.split_off(..4)?.try_into().ok()?).into()),
            _ => return None,
        };
        Some((tag >> 3, field))
    }
}

impl<'a> Iterator for Message<'a> {
    type Item = Result<(u64, Field<'a>), Malformed>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        (!self.0.is_empty()).then(|| self.field().ok_or(Malformed))
    }
}

pub fn write_bytes(number: u32, bytes: &[u8], out: &mut Vec<u8>) {
    write_parts(number, &[bytes], out);
}

/// One field, whose bytes are the parts in a row.
pub fn write_parts(number: u32, parts: &[&[u8]], out: &mut Vec<u8>) {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    encode_key(number, WireType::LengthDelimited, out);
    encode_varint(length as u64, out);
    out.reserve(length);
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

pub fn write_message(number: u32, out: &mut Vec<u8>, write_fields: impl FnOnce(&mut Vec<u8>)) {
    encode_key(number, WireType::LengthDelimited, out);
    let start = out.len();
    write_fields(out);
    let end = out.len();
    // The length is known only now, and belongs in front.
    encode_varint((end - start) as u64, out);
    let length_bytes = out.len() - end;
    out[start..].rotate_right(length_bytes);
}
