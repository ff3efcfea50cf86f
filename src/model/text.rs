//! Cutting users' text and showing it safely.

/// The longest prefix of at most `max_bytes` that ends on a character boundary.
pub fn prefix(text: &str, max_bytes: usize) -> &str {
    let end = (0..=max_bytes.min(text.len())).rev().find(|&end| text.is_char_boundary(end)).unwrap_or(0);
    &text[..end]
}

/// At most `max_chars` characters, with an ellipsis where something was left out.
pub fn shorten(text: &str, max_chars: usize) -> String {
    match text.char_indices().nth(max_chars) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// One line that cannot move a terminal's cursor, change its colours or reverse the text around it.
pub fn harmless(text: &str) -> String {
    text.chars()
        .map(|character| match character {
            '\n' | '\r' | '\t' | '\u{2028}' | '\u{2029}' => ' ',
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => '\u{fffd}',
            control if control.is_control() => '\u{fffd}',
            other => other,
        })
        .collect()
}

/// A sender's value, fit for an error message.
pub fn quoted(text: &str) -> String {
    format!("`{}`", harmless(&shorten(text, 60)))
}

pub fn non_empty(text: &str) -> Option<&str> {
    (!text.is_empty()).then_some(text)
}

/// For short texts, where `str::contains` calls `memcmp` at each position. `part` is not empty.
#[inline]
pub fn has_part(text: &str, part: &str) -> bool {
    let part = part.as_bytes();
    let last = part.len() - 1;
    text.as_bytes()
        .windows(part.len())
        .any(|window| window[0] == part[0] && window[last] == part[last] && window == part)
}

/// Like `str::strip_prefix`, and quick where many keys start alike. `prefix` is not empty.
pub fn after<'t>(text: &'t str, prefix: &str) -> Option<&'t str> {
    let last = prefix.len() - 1;
    (text.as_bytes().get(last) == prefix.as_bytes().get(last)).then(|| text.strip_prefix(prefix))?
}

/// `ai.toolCall.id` has `ai`, `tool`, `Call` and `id`.
pub fn words_of_key(key: &str) -> impl Iterator<Item = &str> {
    let goes_on = |one: &u8, next: &u8| {
        one.is_ascii_alphabetic()
            && (next.is_ascii_lowercase() || one.is_ascii_uppercase() && next.is_ascii_uppercase())
    };
    let pieces = key.as_bytes().chunk_by(goes_on).filter(|piece| piece[0].is_ascii_alphabetic());
    pieces.filter_map(|word| str::from_utf8(word).ok())
}
