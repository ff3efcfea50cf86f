//! Text without the differences that nobody means: case, accents, width, kinds of space and of quote.
//!
//! Folded text is stored, so a change here needs a migration that indexes all runs again.

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

/// A sign that stands for a whole sentence would let a sender multiply the size of its text.
const LONG_LIGATURES: [char; 2] = ['\u{fdfa}', '\u{fdfb}'];
/// Unicode does not take these apart, but people type them so.
const WITHOUT_DECOMPOSITION: [(char, &str); 7] =
    [('ł', "l"), ('ø', "o"), ('đ', "d"), ('ð', "d"), ('ħ', "h"), ('æ', "ae"), ('œ', "oe")];

pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    fold_into(text, &mut folded);
    folded
}

/// What it adds has no line break, and no space at either end.
pub fn fold_into(text: &str, out: &mut String) {
    let (start, text) = (out.len(), text.trim());
    if is_plain(text.as_bytes()) {
        out.push_str(text);
        return out[start..].make_ascii_lowercase();
    }
    let mut push = |letter: char| {
        if !letter.is_whitespace() {
            out.push(letter);
        } else if out.len() > start && !out.ends_with(' ') {
            out.push(' ');
        }
    };
    let mut rest = text;
    while !rest.is_empty() {
        let (ascii, after) = rest.split_at(rest.bytes().position(|byte| !byte.is_ascii()).unwrap_or(rest.len()));
        ascii.bytes().for_each(|byte| push(byte.to_ascii_lowercase().into()));
        let other;
        (other, rest) = after.split_at(after.bytes().position(|byte| byte.is_ascii()).unwrap_or(after.len()));
        folded_letters(other).for_each(&mut push);
    }
    out.truncate(start + out[start..].trim_end().len());
}

/// ASCII whose only white space is single spaces. Without early exits, the compiler checks many bytes at a time.
fn is_plain(bytes: &[u8]) -> bool {
    let is_printable = bytes.iter().fold(true, |all, byte| all & (b' '..0x80).contains(byte));
    is_printable && memchr::memmem::find(bytes, b"  ").is_none()
}

fn folded_letters(text: &str) -> impl Iterator<Item = char> {
    let letters = text.chars().filter(|letter| !LONG_LIGATURES.contains(letter));
    let bare = DecomposingNormalizerBorrowed::new_nfkd().normalize_iter(letters).filter_map(|letter| match letter {
        // Accents, the vowel marks of Hebrew and Arabic, and what is invisible.
        '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{5bf}' | '\u{5c1}' | '\u{5c2}' | '\u{5c7}' => None,
        '\u{640}' | '\u{64b}'..='\u{65f}' | '\u{670}' => None,
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{fe0f}' | '\u{feff}' => None,
        '‘' | '’' | 'ʼ' => Some('\''),
        '“' | '”' | '„' => Some('"'),
        '‐'..='—' | '−' => Some('-'),
        other => Some(other),
    });
    // By way of capitals, ß is ss, ı is i and ς is σ.
    let small = bare.flat_map(char::to_lowercase).flat_map(char::to_uppercase).flat_map(char::to_lowercase);
    let small = small.flat_map(|letter| {
        let plain = WITHOUT_DECOMPOSITION.iter().find(|(joined, _)| *joined == letter).map(|(_, plain)| *plain);
        plain.unwrap_or_default().chars().chain(plain.is_none().then_some(letter))
    });
    // Else a Korean syllable or a Japanese kana would match the start of another.
    ComposingNormalizerBorrowed::new_nfc().normalize_iter(small)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn spellings_of_one_word_fold_alike_and_other_words_do_not() {
        for (texts, expected) in [
            (&["Café", "Cafe\u{301}", "CAFE"][..], "cafe"),
            (&["İstanbul", "ISTANBUL", "ıstanbul"], "istanbul"),
            (&["Straße", "STRASSE", "STRAẞE"], "strasse"),
            (&["ΟΔΟΣ", "οδός"], "οδοσ"),
            (&["Ｎｏ．４２", "no.42"], "no.42"),
            (&[" 5\u{a0}kg\r\n", "5 \u{202f}\tkg", "5  kg \u{200b}"], "5 kg"),
            (&["can’t", "can't"], "can't"),
            (&["ｶﾞｽ", "カ\u{3099}ス", "ガス"], "ガス"),
            (&["Łódź Đà CŒUR", "lodz da coeur"], "lodz da coeur"),
            (&["שָׁלוֹם أَين"], "שלום اين"),
            (&["각"], "각"),
        ] {
            assert_eq!(Vec::from_iter(texts.iter().map(|text| fold(text))), vec![expected; texts.len()]);
        }
    }

    proptest! {
        #![proptest_config(seeded(512))]

        #[test]
        fn any_run_of_words_is_found_in_its_text(words in prop::collection::vec("\\PC{1,6}", 1..6), first in 0..6usize) {
            let (text, phrase) = (fold(&words.join("\n")), words[first % words.len()..].join(" "));
            prop_assert!(text.contains(&fold(&phrase)) && !text.contains('\n'));
        }
    }
}
