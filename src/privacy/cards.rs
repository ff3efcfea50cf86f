//! Telling card numbers from other digits.

use std::ops::Range;

use regex::Regex;

/// A network's first digits, and then the rest: in one run, in fours, or as American Express and Diners print it.
pub(super) const CANDIDATE: &str = concat!(
    r"(?:(?-u:\b)|_)(?:2[2-7]|[3-6][0-9])[0-9]{2}",
    r"(?:[0-9]{9,15}",
    r"|(?:[ \u{a0}\u{202f}–+-]{1,3}[0-9]{4}){3}(?:[ -][0-9]{3})?",
    r"|(?:\.[0-9]{4}){3}",
    r"|(?:[ -][0-9]{4}){2}[ -][0-9]{3}",
    r"|[ \u{a0}+-][0-9]{6}[ \u{a0}+-][0-9]{4,5})",
    r"(?:(?-u:\b)|_)",
);

/// Candidates overlap, since the digits before a card can look like the start of one.
pub(super) fn find<'t>(candidates: &'t Regex, text: &'t str) -> impl Iterator<Item = Range<usize>> + 't {
    let next = |from: usize| candidates.find_at(text, from);
    std::iter::successors(next(0), move |last| next(last.start() + 1)).filter_map(move |candidate| {
        let start = candidate.start() + usize::from(candidate.as_str().starts_with('_'));
        let card = card_at_start_of(candidate.as_str().trim_matches('_'))?;
        (!is_fraction(&text[..start], card)).then(|| start..start + card.len())
    })
}

fn card_at_start_of(candidate: &str) -> Option<&str> {
    let is_grouped = !candidate.bytes().all(|byte| byte.is_ascii_digit());
    // Three digits after sixteen are more often the security code than the end of a long number.
    let sixteen = (is_grouped && digits(candidate).count() == 19).then(|| &candidate[..candidate.len() - 4]);
    sixteen.into_iter().chain([candidate]).find(|number| passes_luhn(number))
}

/// One in ten decimals would pass for a card.
fn is_fraction(before: &str, card: &str) -> bool {
    let follows_point =
        before.strip_suffix('.').is_some_and(|whole| whole.ends_with(|last: char| last.is_ascii_digit()));
    follows_point && card.bytes().all(|byte| byte.is_ascii_digit())
}

fn digits(number: &str) -> impl DoubleEndedIterator<Item = u32> {
    number.chars().filter_map(|character| character.to_digit(10))
}

fn passes_luhn(number: &str) -> bool {
    let weighted = |(place, digit): (usize, u32)| if place % 2 == 1 { digit * 2 / 10 + digit * 2 % 10 } else { digit };
    digits(number).rev().enumerate().map(weighted).sum::<u32>().is_multiple_of(10)
}
