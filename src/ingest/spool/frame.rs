//! A spool file is a run of frames: four bytes that name the format, the body's length and its CRC-32 (each four
//! bytes, little-endian), then the body. Zeros may follow the last frame.

use std::io;

use bytes::Bytes;

use super::format1;
use crate::ingest::parcel::Parcel;

const HEADER_BYTES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// See `format1`. Only read.
    Rows,
    Parcels,
}

impl Format {
    fn magic(self) -> &'static [u8; 4] {
        match self {
            Self::Rows => b"SLSP",
            // Not UTF-8, so no sender's text can pass for a frame.
            Self::Parcels => b"SL\xff2",
        }
    }
}

/// The frames of some parcels, in pieces that share the parcels' memory.
pub struct Frames {
    pub pieces: Vec<Bytes>,
    pub bytes: u64,
}

impl Frames {
    pub fn of(parcels: &[Parcel]) -> io::Result<Self> {
        let mut pieces = Vec::new();
        for parcel in parcels {
            let length = u32::try_from(parcel.encoded_bytes()).map_err(io::Error::other)?;
            let mut checksum = crc32fast::Hasher::new();
            parcel.chunks.iter().for_each(|chunk| checksum.update(chunk));
            let header = [*Format::Parcels.magic(), length.to_le_bytes(), checksum.finalize().to_le_bytes()];
            pieces.push(Bytes::from(header.concat()));
            pieces.extend(parcel.chunks.iter().cloned());
        }
        Ok(Self { bytes: pieces.iter().map(|piece| piece.len() as u64).sum(), pieces })
    }
}

/// The parcels in a part of a file, and the bytes of it that are none.
#[derive(Default)]
pub struct Contents {
    pub parcels: Vec<Parcel>,
    pub damaged: Vec<Bytes>,
}

impl Contents {
    /// After damage, reading goes on at the next frame that checks out.
    pub fn read(bytes: &Bytes, format: Format) -> Self {
        let mut contents = Self::default();
        let (mut end_of_last, mut searched) = (0, 0);
        while let Some(offset) = memchr::memmem::find(&bytes[searched..], format.magic()) {
            let start = searched + offset;
            searched = start + 1;
            let Some(body) = checked_body(bytes, start) else { continue };
            searched = start + HEADER_BYTES + body.len();
            let parcels = match format {
                Format::Rows => format1::convert(&body),
                Format::Parcels => Parcel::from_message(body).map(|parcel| vec![parcel]),
            };
            if let Some(parcels) = parcels {
                contents.note_damage(bytes.slice(end_of_last..start));
                contents.parcels.extend(parcels);
                end_of_last = searched;
            }
        }
        contents.note_damage(bytes.slice(end_of_last..));
        contents
    }

    fn note_damage(&mut self, between_frames: Bytes) {
        if between_frames.iter().any(|&byte| byte != 0) {
            self.damaged.push(between_frames);
        }
    }
}

fn checked_body(bytes: &Bytes, start: usize) -> Option<Bytes> {
    let number = |offset: usize| Some(u32::from_le_bytes(*bytes.get(start + offset..)?.first_chunk()?));
    let body = start + HEADER_BYTES..start + HEADER_BYTES + number(4)? as usize;
    let is_whole = !body.is_empty() && crc32fast::hash(bytes.get(body.clone())?) == number(8)?;
    is_whole.then(|| bytes.slice(body))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::ingest::parcel::Packer;
    use crate::model::Record;
    use crate::store::Data;
    use crate::testing::seeded;

    fn parcel(input: String) -> Parcel {
        let mut record = Record::default();
        record.payload.input = input.into();
        let mut packer = Packer::new("site".to_owned().try_into().unwrap(), usize::MAX);
        packer.push(&Data::Record(record));
        packer.finish().remove(0)
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn damage_costs_only_the_frames_that_it_touches(
            inputs in prop::collection::vec("(SLSP|SL\u{ff}2|x){1,20}", 1..6),
            flipped in any::<prop::sample::Index>(),
            cut in 0..30usize,
        ) {
            let mut bytes = Vec::new();
            let mut frames = Vec::new();
            for parcel in inputs.into_iter().map(parcel) {
                let start = bytes.len();
                bytes.extend(Frames::of(std::slice::from_ref(&parcel)).unwrap().pieces.concat());
                frames.push((parcel.chunks.concat(), start..bytes.len()));
            }
            let flipped = flipped.index(bytes.len());
            bytes[flipped] ^= 0x10;
            bytes.truncate(bytes.len().saturating_sub(cut));
            frames.retain(|(_, range)| !range.contains(&flipped) && range.end <= bytes.len());
            let intact: usize = frames.iter().map(|(_, range)| range.len()).sum();

            let contents = Contents::read(&bytes.clone().into(), Format::Parcels);
            let read: Vec<_> = contents.parcels.iter().map(|parcel| parcel.chunks.concat()).collect();
            prop_assert_eq!(read, frames.into_iter().map(|(message, _)| message).collect::<Vec<_>>());
            prop_assert_eq!(contents.damaged.iter().map(Bytes::len).sum::<usize>(), bytes.len() - intact);
        }
    }

    #[test]
    fn zeros_after_the_last_frame_are_no_damage() {
        let bytes = [Frames::of(&[parcel("x".into())]).unwrap().pieces.concat(), vec![0; 100]].concat();
        let contents = Contents::read(&bytes.into(), Format::Parcels);
        assert_eq!((contents.parcels.len(), contents.damaged.len()), (1, 0));
    }
}
