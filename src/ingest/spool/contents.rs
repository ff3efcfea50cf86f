//! What a spool file holds: a frame for each parcel.

use std::io;

use bytes::Bytes;

use crate::ingest::parcel::Parcel;
use crate::wire::frame;

/// The frames of some parcels, in pieces that share the parcels' memory.
pub struct Frames {
    pub pieces: Vec<Bytes>,
    pub bytes: u64,
}

impl Frames {
    pub fn of(parcels: &[Parcel]) -> io::Result<Self> {
        let mut pieces = Vec::new();
        for parcel in parcels {
            pieces.extend(frame::around(&parcel.chunks)?);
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
    pub fn read(bytes: &Bytes) -> Self {
        let mut contents = Self::default();
        for found in frame::salvage(bytes, frame::MAGIC, Parcel::from_message) {
            match found {
                Ok(parcel) => contents.parcels.push(parcel),
                Err(damaged) => contents.damaged.push(damaged),
            }
        }
        contents
    }
}
