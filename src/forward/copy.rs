//! A request, or a piece of a large one, as it waits in a file. `proto/outbox.proto` declares its layout.

use std::io::{self, Write};

use bytes::Bytes;
use prost::Message;

use super::owner::Owner;
use crate::model::Timestamp;
use crate::wire::otlp::builder;
use crate::wire::{frame, stored};

#[derive(Clone, Debug, PartialEq)]
pub struct RequestCopy {
    pub received_at: Timestamp,
    /// Of each record, in order.
    pub owners: Vec<Owner>,
    pub body: Bytes,
    /// The `ContentFilter` that it has been through.
    pub filter: Option<u64>,
}

pub struct Frame(Vec<Bytes>);

impl Frame {
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|piece| piece.len() as u64).sum()
    }

    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        self.0.iter().try_for_each(|piece| out.write_all(piece))
    }
}

impl RequestCopy {
    pub fn to_frame(&self) -> io::Result<Frame> {
        let owners = self.owners.iter().map(|&Owner { user, run, span }| stored::Owner { user, run, span });
        let message = stored::RequestCopy {
            received_at: self.received_at.0,
            owners: owners.collect(),
            request: self.body.clone(),
            allow_list: self.filter,
        };
        Ok(Frame(frame::around(&[message.encode_to_vec().into()])?.collect()))
    }

    /// Takes the next frame off `file`. `None` at its end, and where a crash has torn it. Nothing is salvaged after
    /// that, since a sender's bytes could pass for a frame.
    pub fn read(file: &mut Bytes) -> Option<Self> {
        let message = stored::RequestCopy::decode(frame::take(file, frame::MAGIC)?).ok()?;
        let owner = |stored::Owner { user, run, span }| Owner { user, run, span };
        let owners = message.owners.into_iter().map(owner).collect();
        Some(Self {
            received_at: Timestamp(message.received_at),
            owners,
            body: message.request,
            filter: message.allow_list,
        })
    }

    /// Keeps the records of the owners that `stays` holds for.
    pub fn retain(&mut self, stays: impl Fn(&Owner) -> bool) {
        if !self.owners.iter().all(&stays) {
            *self = self.with_records(|place| stays(&self.owners[place]));
        }
    }

    fn with_records(&self, stays: impl Fn(usize) -> bool) -> Self {
        let mut places = 0..self.owners.len();
        let body = builder::retain(&self.body, || places.next().is_some_and(&stays)).unwrap_or_default().into();
        let owners = (0..self.owners.len()).filter(|place| stays(*place)).map(|place| self.owners[place]).collect();
        Self { owners, body, ..*self }
    }
}

/// Between requests if there are several, and otherwise between the records of the one.
pub fn halves(copies: &[RequestCopy]) -> [Vec<RequestCopy>; 2] {
    if let [only] = copies {
        let middle = only.owners.len() / 2;
        return [true, false].map(|is_first| vec![only.with_records(|place| (place < middle) == is_first)]);
    }
    <[_; 2]>::from(copies.split_at(copies.len() / 2)).map(<[_]>::to_vec)
}

pub fn records_in(copies: &[RequestCopy]) -> u64 {
    copies.iter().map(|copy| copy.owners.len() as u64).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_comes_back_as_it_was_written() {
        let owner = Owner { run: Some(2), span: Some(3), ..Owner::default() };
        let copy =
            RequestCopy { received_at: Timestamp(7), owners: vec![owner; 2], body: "body".into(), filter: Some(4) };
        let mut file = Vec::new();
        copy.to_frame().unwrap().write(&mut file).unwrap();
        assert_eq!(RequestCopy::read(&mut file.into()), Some(copy));
    }
}
