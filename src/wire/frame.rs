//! The files of the spool and of the outboxes are runs of frames. A frame has four bytes that name the format, the
//! body's length and its CRC-32 (four bytes each, little-endian), and then the body. Zeros may follow the last frame.

use std::io;

use bytes::Bytes;

/// Not UTF-8, so no sender's text can pass for a frame.
pub const MAGIC: [u8; 4] = *b"SL\xff2";
const HEADER_BYTES: usize = 12;

/// The frame around a body, in pieces that share the body's memory.
pub fn around(body: &[Bytes]) -> io::Result<impl Iterator<Item = Bytes> + use<'_>> {
    let length = u32::try_from(body.iter().map(Bytes::len).sum::<usize>()).map_err(io::Error::other)?;
    let mut checksum = crc32fast::Hasher::new();
    body.iter().for_each(|piece| checksum.update(piece));
    let header = [MAGIC, length.to_le_bytes(), checksum.finalize().to_le_bytes()].concat();
    Ok(std::iter::once(header.into()).chain(body.iter().cloned()))
}

/// Takes the frame off the start of `file`, and returns its body. `None` where no whole frame starts.
pub fn take(file: &mut Bytes, magic: [u8; 4]) -> Option<Bytes> {
    let (&[found, length, checksum, ..], _) = file.as_chunks() else { return None };
    let body = HEADER_BYTES..HEADER_BYTES + u32::from_le_bytes(length) as usize;
    let is_whole =
        found == magic && !body.is_empty() && crc32fast::hash(file.get(body.clone())?).to_le_bytes() == checksum;
    is_whole.then(|| file.split_to(body.end).slice(body))
}

/// What `decode` makes of each frame's body, and as errors the bytes between. After damage, reading goes on at the
/// next frame that checks out.
pub fn salvage<T>(file: &Bytes, magic: [u8; 4], decode: impl Fn(Bytes) -> Option<T>) -> Vec<Result<T, Bytes>> {
    let damage = |between: Bytes| between.iter().any(|&byte| byte != 0).then_some(Err(between));
    let (mut found, mut end_of_last, mut searched) = (Vec::new(), 0, 0);
    while let Some(offset) = memchr::memmem::find(&file[searched..], &magic) {
        let start = searched + offset;
        let body = take(&mut file.slice(start..), magic);
        searched = start + body.as_ref().map_or(1, |body| HEADER_BYTES + body.len());
        if let Some(decoded) = body.and_then(&decode) {
            found.extend(damage(file.slice(end_of_last..start)));
            found.push(Ok(decoded));
            end_of_last = searched;
        }
    }
    found.extend(damage(file.slice(end_of_last..)));
    found
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn framed(body: &str) -> Vec<u8> {
        Vec::from_iter(around(&[body.to_owned().into()]).unwrap()).concat()
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn damage_costs_only_the_frames_that_it_touches(
            bodies in prop::collection::vec("(SLSP|SL\u{ff}2|x){1,20}", 1..6),
            flipped in any::<prop::sample::Index>(),
            cut in 0..30usize,
        ) {
            let (mut file, mut frames) = (Vec::new(), Vec::new());
            for body in bodies {
                let start = file.len();
                file.extend(framed(&body));
                frames.push((Bytes::from(body), start..file.len()));
            }
            let flipped = flipped.index(file.len());
            file[flipped] ^= 0x10;
            file.truncate(file.len().saturating_sub(cut));
            frames.retain(|(_, range)| !range.contains(&flipped) && range.end <= file.len());
            let (bodies, ranges): (Vec<_>, Vec<_>) = frames.into_iter().unzip();

            let found = salvage(&file.clone().into(), MAGIC, Some);
            prop_assert_eq!(Vec::from_iter(found.iter().flatten().cloned()), bodies);
            let damaged: usize = found.iter().filter_map(|part| part.as_ref().err()).map(Bytes::len).sum();
            prop_assert_eq!(damaged, file.len() - ranges.iter().map(|range| range.len()).sum::<usize>());
        }
    }

    #[test]
    fn a_body_that_cannot_be_decoded_is_damage_and_zeros_at_the_end_are_none() {
        let file = [framed("bad"), framed("good"), vec![0; 100]].concat().into();
        let found = salvage(&file, MAGIC, |body| (body == "good").then_some(body));
        assert_eq!(found, [Err(framed("bad").into()), Ok("good".into())]);
    }

    #[test]
    fn a_file_that_is_cut_anywhere_gives_its_whole_frames() {
        let frame = framed("body");
        for length in 0..=2 * frame.len() {
            // A power cut may leave zeros in place of the rest.
            let mut file = Bytes::from([&frame.repeat(2)[..length], &[0; 100]].concat());
            let bodies = Vec::from_iter(std::iter::from_fn(|| take(&mut file, MAGIC)));
            assert_eq!(bodies, vec!["body"; length / frame.len()], "{length}");
        }
    }
}
