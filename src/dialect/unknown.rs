//! Spans of senders that no dialect knows. Where one looks like a model call, its cost is unknown rather than nothing.

use std::collections::BTreeMap;

use super::own::OwnField;
use super::usage_parts::letters;
use crate::model::names::label;
use crate::model::{Text, Value};
use crate::wire::json;

/// How far into an attribute's JSON counts are looked for, and among how many members of each object.
const MAX_DEPTH: usize = 2;
const MAX_MEMBERS: usize = 64;
const MAX_KEY_BYTES: usize = 200;
/// A number of tokens under a key with one of these is a setting or a measurement, and was not billed.
const NOT_BILLED: [&str; 9] =
    ["max", "limit", "budget", "remaining", "expire", "first", "persec", "latency", "estimate"];

/// For each field, the likeliest key, or path into an attribute's JSON.
type LikelyKeys = BTreeMap<OwnField, String>;

#[derive(Default)]
struct Search {
    keys: LikelyKeys,
    /// Of tokens, whatever side they are on.
    has_count: bool,
}

/// `None` unless the attributes look like a model call's.
pub fn likely_keys(attributes: &[(Text<'_>, Value<'_>)]) -> Option<LikelyKeys> {
    // Most spans have none of these, and are passed over cheaply.
    let may_tell =
        |key: &str| ["oken", "OKEN", "odel", "ODEL", "usage", "esponse"].iter().any(|word| key.contains(word));
    if !attributes.iter().any(|(key, _)| may_tell(key)) {
        return None;
    }
    let mut search = Search::default();
    attributes.iter().for_each(|(key, value)| search.visit(key, value, 0));
    let has = |field| search.keys.contains_key(&field);
    let has_both_counts = has(OwnField::InputTokens) && has(OwnField::OutputTokens);
    let has_exchange = has(OwnField::Input) && has(OwnField::Output);
    (has_both_counts || (has(OwnField::Model) && (search.has_count || has_exchange))).then_some(search.keys)
}

impl Search {
    fn visit(&mut self, path: &str, value: &Value<'_>, depth: usize) {
        // The key goes into an expression, and that into a command for people to copy.
        let is_plain = |letter: char| letter.is_alphanumeric() || "._-:/ ".contains(letter);
        if path.len() > MAX_KEY_BYTES || !path.chars().all(is_plain) {
            return;
        }
        if let Some(field) = self.field_for(path, value, depth) {
            self.keys.entry(field).or_insert_with(|| path.to_owned());
        }
        let parsed = value.as_str().filter(|text| depth == 0 && text.contains("oken")).and_then(json::embedded);
        for (key, member) in parsed.as_ref().unwrap_or(value).entries().iter().take(MAX_MEMBERS) {
            if depth <= MAX_DEPTH {
                self.visit(&format!("{path}.{key}"), member, depth + 1);
            }
        }
    }

    fn field_for(&mut self, path: &str, value: &Value<'_>, depth: usize) -> Option<OwnField> {
        let key: String = letters(path).collect();
        let has = |words: &[&str]| words.iter().any(|word| key.contains(word));
        let ends = |words: &[&str]| words.iter().any(|word| key.ends_with(word));
        let first = |fields: &[(bool, OwnField)]| fields.iter().find(|(fits, _)| *fits).map(|(_, field)| *field);
        if value.as_f64().is_none() {
            let is_name = label(value).is_some_and(|name| !name.contains(char::is_whitespace));
            return first(&[
                (is_name && ends(&["model", "modelname", "modelid"]), OwnField::Model),
                (is_name && ends(&["provider", "vendor"]), OwnField::Provider),
                (depth == 0 && ends(&["prompt", "messages"]), OwnField::Input),
                (depth == 0 && ends(&["completion", "answer", "reply", "response"]), OwnField::Output),
            ]);
        }
        if ends(&["cost", "costusd"]) {
            return Some(OwnField::CostUsd);
        }
        if !has(&["token", "usage"]) || has(&NOT_BILLED) {
            return None;
        }
        self.has_count |= has(&["token"]);
        let is_whole = !has(&["details", "audio", "image"]);
        let has_word =
            |word: &str| path.split(['.', '_']).any(|part| part == word) || ends(&[&format!("tokens{word}")]);
        first(&[
            (has(&["cache"]) && has(&["write", "creation"]), OwnField::CacheWriteTokens),
            (has(&["cache"]), OwnField::CachedInputTokens),
            (has(&["reasoning", "thinking", "thought"]), OwnField::ReasoningTokens),
            (is_whole && (has(&["input", "prompt"]) || has_word("in")), OwnField::InputTokens),
            (is_whole && (has(&["output", "completion", "generated"]) || has_word("out")), OwnField::OutputTokens),
        ])
    }
}
