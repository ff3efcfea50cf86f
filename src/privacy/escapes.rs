//! Text as it reads without the escapes of JSON, Python, URLs and terminals, whether or not it is a whole document.

use std::ops::Range;

/// As in `\u0040`, after the backslash.
pub(super) const MAX_TAIL_BYTES: usize = 5;
const ESCAPE: u8 = 0x1b;
const MAX_COLOUR_BYTES: usize = 40;

struct Escape {
    at: Range<usize>,
    character: char,
}

/// `None` if there is no escape. One level is undone.
pub(super) fn unescape(text: &str) -> Option<String> {
    let mut escapes = escapes(text).peekable();
    escapes.peek()?;
    let (mut plain, mut copied) = (String::with_capacity(text.len()), 0);
    for Escape { at, character } in escapes {
        plain.push_str(&text[copied..at.start]);
        plain.push(character);
        copied = at.end;
    }
    Some(plain + &text[copied..])
}

/// Turns offsets into what `unescape` gave into offsets into `text`.
pub(super) fn locate(text: &str, mut offsets: Vec<&mut usize>) {
    offsets.sort_unstable();
    let (mut escapes, mut shift) = (escapes(text).peekable(), 0);
    for offset in offsets {
        while let Some(passed) = escapes.next_if(|escape| escape.at.start < *offset + shift) {
            shift += passed.at.len() - passed.character.len_utf8();
        }
        *offset += shift;
    }
}

fn escapes(text: &str) -> impl Iterator<Item = Escape> {
    let mut end_of_last = 0;
    memchr::memchr3_iter(b'\\', b'%', ESCAPE, text.as_bytes()).filter_map(move |start| {
        let escape = escape_at(text, start).filter(|_| start >= end_of_last)?;
        end_of_last = escape.at.end;
        Some(escape)
    })
}

fn escape_at(text: &str, start: usize) -> Option<Escape> {
    let named = |character| Some(Escape { at: start..start + 2, character });
    let coded = |digits: Range<usize>| {
        let code = text.get(start + digits.start..start + digits.end)?;
        let code = code.chars().try_fold(0, |code, digit| Some(code * 16 + digit.to_digit(16)?))?;
        let character = char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER);
        Some(Escape { at: start..start + digits.end, character })
    };
    match text.as_bytes()[start..] {
        [b'%', ..] => percent_encoded(text, start),
        [ESCAPE, b'[', ref rest @ ..] => {
            let numbers =
                rest.iter().take(MAX_COLOUR_BYTES).take_while(|byte| matches!(byte, b'0'..=b'9' | b';')).count();
            rest.get(numbers)?.is_ascii_alphabetic().then(|| Escape { at: start..start + numbers + 3, character: ' ' })
        }
        [ESCAPE, ..] => None,
        [_, b'n', ..] => named('\n'),
        [_, b'r', ..] => named('\r'),
        [_, b't', ..] => named('\t'),
        [_, b'b', ..] => named('\u{8}'),
        [_, b'f', ..] => named('\u{c}'),
        [_, itself @ (b'\\' | b'"' | b'\'' | b'/'), ..] => named(itself.into()),
        [_, b'x', ..] => coded(2..4),
        [_, b'u', ..] => coded(2..6),
        _ => None,
    }
}

/// One character, of up to four bytes.
fn percent_encoded(text: &str, start: usize) -> Option<Escape> {
    let mut bytes = [0; 4];
    for (index, encoded) in text.as_bytes()[start..].chunks_exact(3).take(bytes.len()).enumerate() {
        hex::decode_to_slice(encoded.strip_prefix(b"%")?, &mut bytes[index..=index]).ok()?;
        if let Ok(decoded) = str::from_utf8(&bytes[..=index]) {
            return Some(Escape { at: start..start + 3 * (index + 1), character: decoded.chars().next()? });
        }
    }
    None
}
