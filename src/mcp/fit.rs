//! Answers sized for a model's context.

use serde_json::{Value as Json, json};

use crate::model::text::shorten;

/// An answer's lists and texts are cut until it fits, and it says so.
pub const MAX_ANSWER_BYTES: usize = 24_000;

pub fn cut(text: &str, chars: usize) -> String {
    match text.chars().count() {
        all if all > chars => format!("{} [cut; {all} characters in all]", shorten(text, chars)),
        _ => text.to_owned(),
    }
}

/// Compact JSON without nulls. Texts are cut first, and lists only if that is not enough. `messages` come sized.
pub fn fit(answer: &Json) -> String {
    let mut answer = answer.clone();
    let messages = answer.as_object_mut().and_then(|members| members.shift_remove("messages"));
    let limits = [(8000, 500), (3000, 500), (1000, 200), (300, 100), (120, 50), (80, 20)];
    let mut attempts = limits.into_iter().map(|(chars, items)| trimmed(&answer, chars, items));
    let Some(mut fitting) = attempts.find(|attempt| attempt.to_string().len() <= MAX_ANSWER_BYTES) else {
        return shorten(&trimmed(&answer, 60, 10).to_string(), MAX_ANSWER_BYTES);
    };
    if let Some(messages) = messages {
        fitting["messages"] = trimmed(&messages, usize::MAX, usize::MAX);
    }
    fitting.to_string()
}

fn trimmed(value: &Json, chars: usize, items: usize) -> Json {
    let left_out = |length: usize| (length > items).then(|| json!(format!("{} more left out", length - items)));
    match value {
        Json::String(text) => cut(text, chars).into(),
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
                        if key.ends_with("_cursor") { member.clone() } else { trimmed(member, chars, items) },
                    )
                })
                .chain(note)
                .collect(),
            )
        }
        other => other.clone(),
    }
}
