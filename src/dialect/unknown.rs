//! Spans of senders that no dialect knows. Where one looks like a model call, its cost is unknown rather than nothing.

use std::collections::BTreeMap;

use super::OwnField;
use super::hints::is_of_other_field;
use crate::model::names::label;
use crate::model::text::words_of_key;
use crate::model::{Text, Value};
use crate::wire::json;

/// How many attributes, and members of their JSON, are looked at.
const MAX_VISITS: usize = 256;
const MAX_DEPTH: usize = 3;
const MAX_KEY_BYTES: usize = 200;
/// A number of tokens under a key with one of these is a setting or a measurement, and was not billed.
#[rustfmt::skip]
pub(super) const NOT_BILLED: [&str; 10] =
    ["max", "limit", "budget", "remaining", "first", "per", "latency", "estimate", "estimated", "ratelimit"];
/// Phones and database tables have a `model` too.
#[rustfmt::skip]
const MODEL_FAMILIES: [&str; 16] = [
    "gpt", "claude", "gemini", "gemma", "llama", "mistral", "mixtral", "deepseek", "qwen", "grok", "kimi", "glm",
    "command-", "embed", "o3", "o4-",
];

/// For each field, the likeliest key, or path into an attribute's JSON.
type LikelyKeys = BTreeMap<OwnField, String>;

#[derive(Default)]
struct Search {
    keys: LikelyKeys,
    visits: usize,
    /// Of tokens, whatever side they are on.
    has_count: bool,
    has_known_model: bool,
}

/// `None` unless the attributes look like a model call's.
pub fn likely_keys(attributes: &[(Text<'_>, Value<'_>)]) -> Option<LikelyKeys> {
    attributes.iter().find(|(key, _)| is_telling(key))?;
    let mut search = Search::default();
    attributes.iter().take(MAX_VISITS).for_each(|(key, value)| search.note(key, value, 0));
    attributes.iter().take(MAX_VISITS).for_each(|(key, value)| search.look_into(key, value, 1));
    let has = |field| search.keys.contains_key(&field);
    let sides = [OwnField::InputTokens, OwnField::OutputTokens].into_iter().filter(|&side| has(side)).count();
    let has_exchange = has(OwnField::Input) && has(OwnField::Output);
    let is_call = sides == 2
        || (has(OwnField::Model) && (sides == 1 || has_exchange))
        || (search.has_known_model && search.has_count);
    is_call.then_some(search.keys)
}

/// A span with no such key is passed over cheaply, as most are.
fn is_telling(key: &str) -> bool {
    !is_of_other_field(key)
        && key.as_bytes().windows(3).enumerate().any(|(place, three)| match three {
            b"tok" | b"Tok" => true,
            b"ode" | b"sag" | b"esp" | b"etr" => {
                [&b"odel"[..], b"sage", b"esponse", b"etrics"]
                    .iter()
                    .any(|part| key.as_bytes()[place..].starts_with(part))
                    && !key.as_bytes()[..place].ends_with(b"mes")
            }
            _ => false,
        })
}

impl Search {
    fn look_into(&mut self, path: &str, value: &Value<'_>, depth: usize) {
        let parsed = value.as_str().filter(|text| depth == 1 && text.contains("oken")).and_then(json::embedded);
        for (key, member) in parsed.as_ref().unwrap_or(value).entries() {
            self.visits += 1;
            if self.visits > MAX_VISITS || depth > MAX_DEPTH || path.len() + key.len() > MAX_KEY_BYTES {
                return;
            }
            let path = format!("{path}.{key}");
            self.note(&path, member, depth);
            self.look_into(&path, member, depth + 1);
        }
    }

    fn note(&mut self, path: &str, value: &Value<'_>, depth: usize) {
        // The key goes into an expression, and that into a command for people to copy.
        let is_plain = |letter: char| letter.is_alphanumeric() || "._-:/ ".contains(letter);
        if path.len() > MAX_KEY_BYTES || !path.chars().all(is_plain) {
            return;
        }
        let words = Words(words_of_key(path).collect());
        let field = if value.as_f64().is_some() { self.of_number(&words) } else { self.of_text(&words, value, depth) };
        if let Some(field) = field {
            self.keys.entry(field).or_insert_with(|| path.to_owned());
        }
    }

    fn of_text(&mut self, key: &Words<'_>, value: &Value<'_>, depth: usize) -> Option<OwnField> {
        let names_model = key.ends(&["model", "engine"]) || (key.has(&["model"]) && key.ends(&["name", "id"]));
        if let Some(model) = label(value).filter(|_| names_model && !key.has(&["device", "tokenizer"])) {
            self.has_known_model |= is_known_model(&model);
            return Some(OwnField::Model);
        }
        first_fitting(&[
            (key.ends(&["provider", "vendor"]), OwnField::Provider),
            (depth == 0 && key.ends(&["prompt", "messages"]), OwnField::Input),
            (depth == 0 && key.ends(&["completion", "answer", "reply", "response"]), OwnField::Output),
        ])
    }

    fn of_number(&mut self, key: &Words<'_>) -> Option<OwnField> {
        if key.has(&["cost"]) {
            return key.ends(&["cost", "usd"]).then_some(OwnField::CostUsd);
        }
        // A single token is a credential or a coin.
        let counts_tokens =
            key.has(&["tokens", "tok", "toks"]) || (key.has(&["token"]) && key.has(&["count", "usage"]));
        if !(counts_tokens || key.has(&["usage"])) || key.has(&NOT_BILLED) {
            return None;
        }
        self.has_count |= counts_tokens;
        let is_side = |words: &[&str], short: &str| {
            !key.has(&["details", "audio", "image"]) && (key.has(words) || (counts_tokens && key.has(&[short])))
        };
        let is_cache = key.has(&["cache", "cached"]);
        first_fitting(&[
            (is_cache && key.has(&["write", "creation"]), OwnField::CacheWriteTokens),
            (is_cache, OwnField::CachedInputTokens),
            (key.has(&["reasoning", "thinking", "thoughts"]), OwnField::ReasoningTokens),
            (is_side(&["input", "prompt"], "in"), OwnField::InputTokens),
            (is_side(&["output", "completion", "generated"], "out"), OwnField::OutputTokens),
        ])
    }
}

pub(super) fn is_known_model(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    MODEL_FAMILIES.iter().any(|family| name.contains(family))
}

fn first_fitting(fields: &[(bool, OwnField)]) -> Option<OwnField> {
    fields.iter().find(|(fits, _)| *fits).map(|(_, field)| *field)
}

/// Of a key.
struct Words<'k>(Vec<&'k str>);

impl Words<'_> {
    fn has(&self, any: &[&str]) -> bool {
        self.0.iter().any(|word| is_among(word, any))
    }

    fn ends(&self, any: &[&str]) -> bool {
        self.0.last().is_some_and(|word| is_among(word, any))
    }
}

fn is_among(word: &str, words: &[&str]) -> bool {
    words.iter().any(|other| other.eq_ignore_ascii_case(word))
}
