//! Redacting one text. JSON stays valid and keeps its layout, and escapes hide nothing.
//!
//! The functions return `None` for a text that holds no secret.

use std::ops::Range;

use super::escapes;
use super::rules::{MARKER, Rule, Secret};
use crate::model::Value;
use crate::wire::json;

/// Of JSON inside the strings of JSON, and then again of escapes inside escapes.
const MAX_LEVELS: u8 = 4;

pub(super) fn redact(rules: &[Rule], text: &str) -> Option<String> {
    redact_nested(rules, text, MAX_LEVELS)
}

fn redact_nested(rules: &[Rule], text: &str, levels: u8) -> Option<String> {
    if levels == 0 || !json::is_document(text) {
        return redact_plain(rules, text);
    }
    // Each by itself first, so that a greedy pattern ends with its string.
    let within = rewrite(text, |scalar| match json::parse_text(&text[scalar.at.clone()]) {
        Ok(Value::Text(inner)) => redact_nested(rules, &inner, levels - 1),
        _ => redact_plain(rules, &text[scalar.content.clone()]),
    });
    redact_across(rules, within.as_deref().unwrap_or(text)).or(within)
}

pub(super) fn redact_plain(rules: &[Rule], text: &str) -> Option<String> {
    let secrets = secrets(rules, text, MAX_LEVELS);
    if secrets.is_empty() {
        return None;
    }
    let (mut redacted, mut copied) = (String::with_capacity(text.len()), 0);
    for Secret { at, marker } in secrets {
        if at.start >= copied {
            redacted.push_str(&text[copied..at.start]);
            redacted.push_str(marker);
        }
        copied = copied.max(at.end);
    }
    Some(redacted + &text[copied..])
}

/// For a site's patterns that span JSON's punctuation, such as `"password":\s*"[^"]+"`. Each key and value that one
/// touches goes whole.
pub(super) fn redact_across(rules: &[Rule], document: &str) -> Option<String> {
    let patterns = &rules[rules.partition_point(|rule| rule.built_in.is_some())..];
    if patterns.is_empty() {
        return None;
    }
    let mut matches = secrets(patterns, document, 1).into_iter().map(|secret| secret.at).peekable();
    matches.peek()?;
    let mut reach = 0;
    rewrite(document, |Scalar { content, .. }| {
        while let Some(found) = matches.next_if(|found| found.start < content.end) {
            if found.start < content.start || found.end > content.end {
                reach = reach.max(found.end);
            }
        }
        (reach > content.start).then(|| MARKER.to_owned())
    })
}

/// In the text as it is, and under up to `levels` of escapes. They are sorted by their start, and may overlap.
fn secrets(rules: &[Rule], text: &str, levels: u8) -> Vec<Secret> {
    let mut found = Vec::new();
    rules.iter().for_each(|rule| rule.find(text, &mut found));
    let unescaped = (levels > 0).then(|| escapes::unescape(text)).flatten();
    let mut hidden = unescaped.map(|unescaped| secrets(rules, &unescaped, levels - 1)).unwrap_or_default();
    if !hidden.is_empty() {
        escapes::locate(
            text,
            hidden.iter_mut().flat_map(|secret| [&mut secret.at.start, &mut secret.at.end]).collect(),
        );
        found.retain(|secret| !begins_in_escape(secret, text, &hidden));
        found.append(&mut hidden);
    }
    found.sort_by_key(|secret| secret.at.start);
    found
}

/// In `\nada@example.com`, the `n` is no part of the address.
fn begins_in_escape(Secret { at, .. }: &Secret, text: &str, hidden: &[Secret]) -> bool {
    let next = hidden.get(hidden.partition_point(|other| other.at.start <= at.start));
    text[..at.start].ends_with('\\')
        && next.is_some_and(|next| next.at.end == at.end && next.at.start - at.start <= escapes::MAX_TAIL_BYTES)
}

/// A key, a string or a number in a JSON document.
struct Scalar {
    at: Range<usize>,
    /// Without the quotes.
    content: Range<usize>,
}

/// Puts a string in the place of each scalar for which `replace` gives one.
fn rewrite(document: &str, mut replace: impl FnMut(&Scalar) -> Option<String>) -> Option<String> {
    let (mut rewritten, mut copied) = (String::new(), 0);
    let bytes = document.as_bytes();
    for scalar in std::iter::successors(next_scalar(bytes, 0), |last| next_scalar(bytes, last.at.end)) {
        if let Some(replacement) = replace(&scalar) {
            rewritten.push_str(&document[copied..scalar.at.start]);
            Value::from(replacement).write_json(&mut rewritten);
            copied = scalar.at.end;
        }
    }
    (copied > 0).then(|| rewritten + &document[copied..])
}

fn next_scalar(document: &[u8], from: usize) -> Option<Scalar> {
    let start = from + document[from..].iter().position(|byte| matches!(byte, b'"' | b'-' | b'0'..=b'9'))?;
    if document[start] != b'"' {
        let is_of_number = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let at = start..start + document[start..].iter().take_while(is_of_number).count();
        return Some(Scalar { content: at.clone(), at });
    }
    let mut end = start + 1;
    loop {
        end += memchr::memchr2(b'"', b'\\', document.get(end..)?)?;
        if document[end] == b'"' {
            return Some(Scalar { at: start..end + 1, content: start + 1..end });
        }
        end += 2;
    }
}
