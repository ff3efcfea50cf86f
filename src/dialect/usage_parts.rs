//! The parts of a call's usage that have rates of their own, known by the words in their keys.
//!
//! Every provider and library spells them differently, flat or nested, but with the same few words.

use crate::model::text::has_part;
use crate::model::{Usage, Value};

const MAX_DEPTH: usize = 3;
/// No usage has a longer path.
const MAX_PATH_BYTES: usize = 200;
const OUTPUT_WORDS: [&str; 4] = ["output", "completion", "candidates", "response"];
const WRITE_WORDS: [&str; 2] = ["write", "creation"];
/// How the key of a count of tokens ends. Others count files, seconds or characters.
#[rustfmt::skip]
const ENDINGS: [&str; 12] =
    ["tokens", "tokencount", "audio", "image", "video", "cached", "read", "write", "creation", "reasoning", "5m", "1h"];

/// All but the input and output counts.
#[derive(Clone, Copy, Default)]
pub(super) struct Parts {
    usage: Usage,
    cache_write_5m: u64,
    /// LangChain puts it in the keys.
    pub tier: Option<&'static str>,
    /// Also with a count of zero.
    pub names_cache: bool,
    pub has_anthropic_s_keys: bool,
}

impl Parts {
    pub fn of(details: &Value<'_>) -> Self {
        let mut parts = Self::default();
        parts.walk(&mut String::new(), details, 0);
        parts
    }

    pub fn note(&mut self, key: &str, value: &Value<'_>) {
        self.has_anthropic_s_keys |= matches!(key, "cache_read_input_tokens" | "cache_creation_input_tokens");
        self.below(&mut String::new(), key, value, 0);
    }

    pub fn usage(&self) -> Usage {
        let by_lifetime = self.cache_write_5m.saturating_add(self.usage.cache_write_1h);
        Usage { cache_write: self.usage.cache_write.max(by_lifetime), ..self.usage }
    }

    fn below(&mut self, path: &mut String, key: &str, value: &Value<'_>, depth: usize) {
        let length = path.len();
        let may_count = !matches!(value, Value::Null | Value::Bool(_) | Value::Text(_)) || value.as_f64().is_some();
        if may_count && length + key.len() <= MAX_PATH_BYTES {
            path.reserve(key.len());
            path.extend(letters(key));
            self.walk(path, value, depth);
            path.truncate(length);
        }
    }

    fn walk(&mut self, path: &mut String, value: &Value<'_>, depth: usize) {
        match value {
            Value::Map(members) if depth < MAX_DEPTH => {
                members.iter().for_each(|(key, member)| self.below(path, key, member, depth + 1));
            }
            // Gemini lists `{modality, tokenCount}`, and Bedrock `{ttl, inputTokens}`.
            Value::List(items) => {
                for item in items {
                    let label = item.get("modality").or(item.get("ttl")).and_then(Value::as_str);
                    let count =
                        ["tokenCount", "token_count", "tokens", "inputTokens"].iter().find_map(|key| item.get(key));
                    if let (Some(label), Some(count @ (Value::Int(_) | Value::Float(_)))) = (label, count) {
                        self.below(path, label, count, depth);
                    }
                }
            }
            _ => {
                let count = value.as_tokens();
                self.names_cache |= count.is_some() && is_count(path) && has_part(path, "cache") && !is_other(path);
                if let Some(count) = count.filter(|&count| count > 0) {
                    self.tier = self.tier.or_else(|| special_tier(path));
                    self.count_for(path).into_iter().for_each(|part| *part = count.max(*part));
                }
            }
        }
    }

    /// `path` has lower-case letters and digits only.
    fn count_for(&mut self, path: &str) -> Option<&mut u64> {
        let has = |words: &[&str]| words.iter().any(|word| has_part(path, word));
        let usage = &mut self.usage;
        // Most counts are none of the parts, which one pass shows.
        let may_be_part = |four: &[u8]| {
            matches!(four, b"cach" | b"ephe" | b"audi" | b"imag" | b"vide" | b"reas" | b"thou" | b"thin" | b"sear")
        };
        if !path.as_bytes().windows(4).any(may_be_part) || is_other(path) {
            return None;
        }
        if has(&["websearch", "searchqueries"]) {
            return Some(&mut usage.web_searches);
        }
        if has(&["1h"]) && has(&["cache", "ephemeral"]) {
            return Some(&mut usage.cache_write_1h);
        }
        if !is_count(path) {
            return None;
        }
        let media = [("audio", &mut usage.audio), ("image", &mut usage.image), ("video", &mut usage.video)];
        match media.into_iter().find(|(word, _)| has_part(path, word)) {
            Some(_) if has(&WRITE_WORDS) => None,
            Some((_, medium)) if has(&["cache"]) => Some(&mut medium.cache_read),
            Some((_, medium)) if has(&OUTPUT_WORDS) => Some(&mut medium.output),
            Some((_, medium)) => has(&["input", "prompt"]).then_some(&mut medium.input),
            None if has(&["5m"]) && has(&["cache", "ephemeral"]) => Some(&mut self.cache_write_5m),
            None if has(&["cache"]) && has(&WRITE_WORDS) => Some(&mut usage.cache_write),
            None if has(&["cache"]) => Some(&mut usage.cache_read),
            None => has(&["reasoning", "thought", "thinking"]).then_some(&mut usage.reasoning),
        }
    }
}

fn is_count(path: &str) -> bool {
    ENDINGS.iter().any(|ending| path.ends_with(ending))
}

/// A number under such a key is no part of the bill.
fn is_other(path: &str) -> bool {
    path.as_bytes().windows(4).any(|four| match four {
        b"cost" | b"miss" => true,
        b"pric" | b"noca" | b"nonc" | b"unca" | b"esti" | b"budg" | b"tool" => {
            ["price", "nocache", "noncache", "uncached", "estimate", "budget", "tooluseprompt"]
                .iter()
                .any(|word| has_part(path, word))
        }
        _ => false,
    })
}

/// `cacheRead` and `cache_read` have the same.
fn letters(key: &str) -> impl Iterator<Item = char> {
    key.bytes().filter(u8::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase().into())
}

fn special_tier(letters: &str) -> Option<&'static str> {
    letters.as_bytes().windows(4).find(|four| matches!(*four, b"flex" | b"prio" | b"fast" | b"batc"))?;
    ["flex", "priority", "ultrafast", "fast", "batch"].into_iter().find(|tier| has_part(letters, tier))
}

/// A service tier as it is stored: empty for the usual one, and `None` where the value leaves it open.
pub(super) fn tier(value: &Value<'_>) -> Option<&'static str> {
    let word: String = letters(value.as_str()?).take(MAX_PATH_BYTES).collect();
    special_tier(&word).or(["default", "standard", "ondemand"].contains(&word.as_str()).then_some(""))
}
