//! Answers sized for a model's context.

use serde_json::{Value as Json, json};

use crate::model::text::shorten;

/// No answer is longer: its lists and texts are cut until it fits, and it says so.
pub const MAX_ANSWER_BYTES: usize = 24_000;

/// Compact JSON without nulls. Texts are cut first, and lists only if that is not enough.
pub fn fit(answer: &Json) -> String {
    let limits = [(8000, 500), (3000, 500), (1000, 200), (300, 100), (120, 50), (80, 20)];
    let attempt = |(chars, items)| trimmed(answer, chars, items).to_string();
    limits
        .into_iter()
        .map(attempt)
        .find(|text| text.len() <= MAX_ANSWER_BYTES)
        .unwrap_or_else(|| shorten(&attempt((60, 10)), MAX_ANSWER_BYTES))
}

fn trimmed(value: &Json, chars: usize, items: usize) -> Json {
    let left_out = |length: usize| (length > items).then(|| json!(format!("{} more left out", length - items)));
    match value {
        Json::String(text) if text.chars().count() > chars => {
            json!(format!("{} [cut; {} characters in all]", shorten(text, chars), text.chars().count()))
        }
        Json::Array(list) => {
            list.iter().take(items).map(|item| trimmed(item, chars, items)).chain(left_out(list.len())).collect()
        }
        Json::Object(members) => {
            let kept = members.iter().filter(|(_, member)| !member.is_null()).take(items.max(40));
            let note = left_out(members.len()).filter(|_| members.len() > 40).map(|note| ("…".to_owned(), note));
            Json::Object(
                kept.map(|(key, member)| {
                    (
                        shorten(key, 200),
                        if key == "next_cursor" { member.clone() } else { trimmed(member, chars, items) },
                    )
                })
                .chain(note)
                .collect(),
            )
        }
        other => other.clone(),
    }
}
