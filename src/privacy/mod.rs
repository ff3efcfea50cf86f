//! What a site chose not to store. Applied before rows are encoded, so it holds for the spool too.

use std::borrow::Cow;

use regex::{Captures, Regex, RegexBuilder};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::dialect;
use crate::model::{Attributes, Operation, Part, Span, Text, Value};
use crate::wire::json;

const MAX_PATTERNS: usize = 50;
/// JSON inside text inside JSON is opened so many times.
const MAX_UNWRAPPING: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum BuiltInRule {
    Emails,
    CardNumbers,
    ApiKeys,
}

impl BuiltInRule {
    fn pattern(self) -> &'static str {
        match self {
            Self::Emails => r"[\p{Latin}0-9._%+-]+(?:@|%40)[\p{Latin}0-9-]+(?:\.[\p{Latin}0-9-]+)*\.[A-Za-z]{2,}",
            // In one run, in fours, or grouped as American Express and Diners print them.
            Self::CardNumbers => {
                r"(?-u:\b)[2-6][0-9]{3}(?:[0-9]{9,15}|(?:[ -][0-9]{4}){3}|[ -][0-9]{6}[ -][0-9]{4,5})(?-u:\b)"
            }
            Self::ApiKeys => concat!(
                r"(?-u:\b)(?:(?:sk|pk|rk|xai|gsk|pplx|hf|r8|npm|glpat|whsec)[-_][A-Za-z0-9_-]{16,}",
                r"|(?:gh[pousr]|github_pat|sl_(?:admin|agent|client))_[A-Za-z0-9_]{20,}|xox[abprs]-[A-Za-z0-9-]{10,}",
                r"|(?:AKIA|ASIA)[A-Z0-9]{16}|AIza[A-Za-z0-9_-]{30,}|eyJ[A-Za-z0-9_-]{8,}\.[A-Za-z0-9_-]{8,}\.[A-Za-z0-9_-]*",
                r"|Bearer [A-Za-z0-9._~+/=-]{20,})",
            ),
        }
    }

    fn replacement(self) -> &'static str {
        match self {
            Self::Emails => "[redacted email]",
            Self::CardNumbers => "[redacted card]",
            Self::ApiKeys => "[redacted key]",
        }
    }
}

pub struct Redactor {
    rules: Vec<(Regex, Option<BuiltInRule>)>,
}

impl Redactor {
    /// `None` if there is nothing to redact.
    pub fn new(built_in: &[BuiltInRule], patterns: &[String]) -> Result<Option<Self>, String> {
        if patterns.len() > MAX_PATTERNS {
            return Err(format!("`redact_patterns` takes up to {MAX_PATTERNS} patterns"));
        }
        let mut rules = Vec::new();
        for &rule in built_in {
            rules.push((Regex::new(rule.pattern()).map_err(|error| error.to_string())?, Some(rule)));
        }
        for (index, pattern) in patterns.iter().enumerate() {
            let regex = RegexBuilder::new(pattern).size_limit(1 << 20).build();
            let regex = regex.map_err(|error| format!("`redact_patterns[{index}]`: {error}"))?;
            if regex.is_match("") {
                return Err(format!("`redact_patterns[{index}]` matches empty text, so it would match everywhere"));
            }
            rules.push((regex, None));
        }
        Ok((!rules.is_empty()).then_some(Self { rules }))
    }

    /// All but the ids, the user and the conversation, which are how the data is found and erased.
    pub fn span(&self, span: &mut Span<'_>) {
        let facts = &mut span.facts;
        for text in [&mut span.input, &mut span.output, &mut span.error_message, &mut facts.name, &mut facts.tool_name]
        {
            self.text(text, MAX_UNWRAPPING);
        }
        for entries in [&mut span.attributes, &mut span.metadata, &mut span.otel] {
            self.members(entries, MAX_UNWRAPPING);
        }
        span.events.iter_mut().chain(&mut span.links).for_each(|value| _ = self.value(value, MAX_UNWRAPPING));
    }

    /// Keeps JSON valid, whatever the patterns match.
    pub fn json(&self, json: &mut String) {
        let mut text = Text::Owned(std::mem::take(json));
        self.text(&mut text, MAX_UNWRAPPING);
        *json = text.into_owned();
    }

    /// The values that a change writes to a profile. Keys and ids stay, or later changes would miss them.
    pub fn operation(&self, operation: &mut Operation) {
        let values: Vec<_> = match operation {
            Operation::Set { properties }
            | Operation::SetOnce { properties }
            | Operation::Charge { properties, .. } => properties.values_mut().collect(),
            Operation::Append { values, .. } | Operation::Union { values, .. } | Operation::Remove { values, .. } => {
                values.iter_mut().collect()
            }
            _ => Vec::new(),
        };
        for value in values {
            let mut wrapped = format!("[{value}]");
            self.json(&mut wrapped);
            [*value] = serde_json::from_str(&wrapped).unwrap_or_default();
        }
    }

    fn members(&self, entries: &mut Attributes<'_>, unwrapping: u8) -> bool {
        entries
            .iter_mut()
            .fold(false, |changed, (key, value)| changed | self.text(key, 0) | self.value(value, unwrapping))
    }

    /// Returns whether anything changed, as do the others.
    fn value(&self, value: &mut Value<'_>, unwrapping: u8) -> bool {
        let mut as_text: Text<'_> = match value {
            Value::Text(text) => return self.text(text, unwrapping),
            Value::List(items) => {
                return items.iter_mut().fold(false, |changed, item| changed | self.value(item, unwrapping));
            }
            Value::Map(entries) => return self.members(entries, unwrapping),
            // Long enough for a card or an account number; token counts are left alone.
            Value::Int(number) if *number > 99_999_999 => number.to_string().into(),
            Value::Bytes(bytes) => String::from_utf8_lossy(bytes).into_owned().into(),
            _ => return false,
        };
        let changed = self.text(&mut as_text, 0);
        if changed {
            *value = Value::Text(as_text);
        }
        changed
    }

    fn text(&self, text: &mut Text<'_>, unwrapping: u8) -> bool {
        // In JSON, escapes can hide a match, and replacing across one would break the document.
        let is_json = unwrapping > 0 && text.trim_start().starts_with(['{', '[', '"']);
        let rewritten = is_json.then(|| json::parse(text.as_bytes()).ok()).flatten();
        if let Some(redacted) =
            rewritten.map(|mut value| self.value(&mut value, unwrapping - 1).then(|| value.to_json()))
        {
            return redacted.map(|redacted| *text = redacted.into()).is_some();
        }
        let mut changed = false;
        for (regex, rule) in &self.rules {
            let replace = |found: &Captures<'_>| match rule {
                Some(BuiltInRule::CardNumbers) if !passes_luhn(&found[0]) => found[0].to_owned(),
                _ => rule.map_or("[redacted]", BuiltInRule::replacement).to_owned(),
            };
            if let Cow::Owned(redacted) = regex.replace_all(text, replace) {
                changed |= redacted != *text;
                *text = redacted.into();
            }
        }
        changed
    }
}

fn passes_luhn(number: &str) -> bool {
    let digits = number.chars().rev().filter_map(|digit| digit.to_digit(10));
    digits
        .enumerate()
        .map(|(place, digit)| if place % 2 == 1 { digit * 2 / 10 + digit * 2 % 10 } else { digit })
        .sum::<u32>()
        % 10
        == 0
}

/// Removes prompts, answers, and tools' arguments and results, wherever a known library puts them.
pub fn drop_content(span: &mut Span<'_>) {
    (span.input, span.output) = Default::default();
    span.attributes.retain(|(key, _)| !dialect::is_content(key));
    if span.facts.part == Part::Content {
        span.attributes.clear();
    }
    for event in &mut span.events {
        let is_message = event.get("name").and_then(Value::as_str).is_some_and(|name| name.starts_with("gen_ai."));
        if let Value::Map(fields) = event
            && let Some((_, Value::Map(attributes))) = fields.last_mut()
        {
            attributes.retain(|(key, _)| !is_message && !dialect::is_content(key));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(input: &str, expected: &str) {
        let rules = [BuiltInRule::Emails, BuiltInRule::CardNumbers, BuiltInRule::ApiKeys];
        let redactor = Redactor::new(&rules, &[r#"ACCT-\d+[^ ]*"#.to_owned()]).unwrap().unwrap();
        let mut text = input.to_owned();
        redactor.json(&mut text);
        assert_eq!(text, expected);
    }

    #[test]
    fn redacts_what_the_rules_name() {
        check("write to zoë.o+x@mail.example.org.", "write to [redacted email].");
        check("4111 1111 1111 1111, 3782-822463-10005", "[redacted card], [redacted card]");
        check("card 4111 1111 1111 1111 123", "card [redacted card] 123");
        check("key=sk-proj-abcdefghijklmnop1234 ACCT-77", "key=[redacted key] [redacted]");
    }

    #[test]
    fn leaves_look_alikes_and_untouched_json_as_they_are() {
        for text in ["order 4111111111111112", "at 1797727178660", "task-abcdefghijklmnopqrstu", r#"{ "a" : 1.50 }"#] {
            check(text, text);
        }
    }

    #[test]
    fn sees_through_json_escapes_and_keeps_it_valid() {
        check(r#"["hi\nada@example.com\n4111111111111111"]"#, r#"["hi\n[redacted email]\n[redacted card]"]"#);
        check(r#"{"a":"{\"to\":\"ada\\u0040example.com\"}"}"#, r#"{"a":"{\"to\":\"[redacted email]\"}"}"#);
        check(r#"{"n":4111111111111111,"ACCT-1":"ACCT-2"}"#, r#"{"n":"[redacted card]","[redacted]":"[redacted]"}"#);
    }
}
