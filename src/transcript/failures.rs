//! Tool calls that failed although their status is OK, as their result plainly says. In doubt, a call has not failed.

use std::sync::LazyLock;

use regex::{Regex, RegexSet, RegexSetBuilder};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::results::{is_envelope, layers};
use crate::model::Value;
use crate::model::text::{prefix, quoted};

/// A longer result is data.
const MAX_RESULT_BYTES: usize = 64 << 10;
/// A longer text with no stack in it is a document, whatever it opens with.
const MAX_TEXT_BYTES: usize = 2000;
const MAX_PATTERNS: usize = 50;
const MAX_PATTERN_BYTES: usize = 500;
const EXPLAINING_KEYS: [&str; 7] = ["error", "message", "error_message", "errorMessage", "detail", "reason", "text"];
const OUTCOME_KEYS: [&str; 6] = ["status", "code", "statusCode", "status_code", "details", "error_description"];
/// What an `error` member says when there is none.
const NO_ERROR: [&str; 9] = ["none", "null", "false", "no", "ok", "success", "no error", "no errors", "n/a"];

type Pattern = LazyLock<Option<Regex>>;
/// Spares parsing the results that no rule could match.
static HAS_SIGN: Pattern = LazyLock::new(|| Regex::new("(?i-u)error|exception|traceback|failed").ok());
static OPENS_AS_ERROR: Pattern = LazyLock::new(|| {
    let doing = "executing|calling|invoking|running|fetching|retrieving|reading|processing|while";
    let openings = [
        r"(?i:\[?(?:tool |fatal )?(?:error|exception)(?: -?\d+)?[:!\]]\s*(?:[^0\s]|0\S))",
        r"(?-u:(?:\w+\.)*[A-Z]\w*)(?:Error|Exception)(?:: \S|\(['\x22])",
        &format!(r"Error (?:{doing}) [^\n]*: \S"),
        r"An? (?:unexpected )?error (?:has )?occurred(?-u:\b)",
        r"(?:MCP error -?\d+|Tool (?:call|execution) failed):",
        r"<(?:tool_use_)?error>",
    ];
    Regex::new(&format!(r"^\s*(?:{})", openings.join("|"))).ok()
});
static HAS_STACK: Pattern = LazyLock::new(|| Regex::new(r#"\n[ \t]+(?:at |File ")"#).ok());
/// A page's title above its address, as a search gives it.
static IS_HIT: Pattern = LazyLock::new(|| Regex::new(r"^[^\n]+\n\s*(?i:url: |link: )?https?://").ok());
/// A dictionary as Python prints it.
static PRINTED_ERROR: Pattern = LazyLock::new(|| Regex::new(r#"^\{'error': ['"](.+?)['"](?:\}$|, ')"#).ok());

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum FailureRule {
    /// MCP's `isError`, or `is_error`, is true
    IsError,
    /// A message has the status `error`
    Status,
    /// An `error` member is set
    ErrorMember,
    /// The text opens as an error or a traceback does
    ErrorText,
}

/// A site's.
pub struct FailureRules {
    built_in: Vec<FailureRule>,
    patterns: RegexSet,
}

fn matches(pattern: &Pattern, text: &str) -> bool {
    pattern.as_ref().is_some_and(|pattern| pattern.is_match(text))
}

impl FailureRules {
    pub fn new(ignored: &[FailureRule], patterns: &[String]) -> Result<Self, String> {
        if patterns.len() > MAX_PATTERNS || patterns.iter().any(|pattern| pattern.len() > MAX_PATTERN_BYTES) {
            return Err(format!("`failure_patterns` takes up to {MAX_PATTERNS}, of {MAX_PATTERN_BYTES} bytes each"));
        }
        let compiled = RegexSetBuilder::new(patterns).size_limit(4 << 20).build();
        let compiled = compiled.map_err(|error| format!("`failure_patterns`: {error}"))?;
        if let Some(index) = compiled.matches("").iter().next() {
            return Err(format!("`failure_patterns`: {} matches an empty result", quoted(&patterns[index])));
        }
        let built_in = <FailureRule as clap::ValueEnum>::value_variants().iter().filter(|rule| !ignored.contains(rule));
        Ok(Self { built_in: built_in.copied().collect(), patterns: compiled })
    }

    /// The error's message, if the result is one.
    pub fn failure(&self, result: &str) -> Option<String> {
        if result.len() > MAX_RESULT_BYTES || (self.patterns.is_empty() && !matches(&HAS_SIGN, result)) {
            return None;
        }
        let layers = layers(result);
        let innermost = layers.last()?;
        let by_rule = |rule: &FailureRule| layers.iter().any(|layer| rule.holds(layer));
        let by_pattern = |layer: &Value<'_>| layer.as_str().is_some_and(|text| self.patterns.is_match(text));
        let has_failed = self.built_in.iter().any(by_rule) || layers.iter().any(by_pattern);
        has_failed.then(|| explanation(innermost).unwrap_or_else(|| prefix(result, MAX_TEXT_BYTES).to_owned()))
    }
}

impl FailureRule {
    fn holds(self, layer: &Value<'_>) -> bool {
        let is_true = |key: &&str| layer.get(key) == Some(&Value::Bool(true));
        match (self, layer.as_str()) {
            (Self::IsError, _) => ["isError", "is_error"].iter().any(is_true),
            (Self::Status, Some(printed)) => printed.starts_with("content=") && printed.ends_with("status='error'"),
            (Self::Status, None) => {
                let status = layer.get("status").and_then(Value::as_str);
                status.is_some_and(|word| word.eq_ignore_ascii_case("error")) && is_about_call(layer)
            }
            (Self::ErrorMember, Some(printed)) => matches(&PRINTED_ERROR, printed),
            (Self::ErrorMember, None) => {
                let is_denied = ["success", "ok"].iter().any(is_true);
                layer.get("error").is_some_and(is_set) && !is_denied && !is_record(layer) && !is_mere_field(layer)
            }
            (Self::ErrorText, Some(text)) => {
                let is_brief = (text.len() <= MAX_TEXT_BYTES && !matches(&IS_HIT, text)) || matches(&HAS_STACK, text);
                text.starts_with("Traceback (most recent call last)") || (matches(&OPENS_AS_ERROR, text) && is_brief)
            }
            (Self::ErrorText, None) => false,
        }
    }
}

/// And not about a job or an order that the tool looked up.
fn is_about_call(object: &Value<'_>) -> bool {
    let is_explained = EXPLAINING_KEYS.iter().any(|key| object.get(key).is_some());
    is_envelope(object) || object.entries().len() == 1 || (is_explained && !is_record(object))
}

fn is_id(key: &str) -> bool {
    key == "id" || key.ends_with("_id") || key.ends_with("Id")
}

/// Something that was looked up has an id, and a status or further fields. An answer of JSON-RPC has an id too.
fn is_record(object: &Value<'_>) -> bool {
    let is_of_call = |key: &str| ["request", "trace", "tool", "call"].iter().any(|word| key.starts_with(word));
    let has_id = object.entries().iter().any(|(key, _)| is_id(key) && !is_of_call(key));
    let has_more = object.entries().len() > 3 || object.get("status").is_some_and(|word| word.as_str().is_some());
    has_id && has_more && object.get("success") != Some(&Value::Bool(false))
}

/// Whether its `error` is one field among others, such as a colour or a tolerance, and too short to be a message.
fn is_mere_field(object: &Value<'_>) -> bool {
    let is_of_outcome = |key: &str| EXPLAINING_KEYS.contains(&key) || OUTCOME_KEYS.contains(&key);
    let is_short = |text: &str| text.split_whitespace().filter(|word| word.contains(char::is_alphabetic)).count() < 2;
    let is_code = |text: &str| text.contains('_') || text.ends_with("Error") || text.chars().count() > 12;
    object.get("error").and_then(Value::as_str).is_some_and(|text| is_short(text) && !is_code(text) && text.is_ascii())
        && object.entries().iter().any(|(key, value)| !is_of_outcome(key) && *value != Value::Null)
        && !["success", "ok"].iter().any(|key| object.get(key) == Some(&Value::Bool(false)))
}

/// A number may be a measurement, and an object of numbers a tally.
fn is_set(error: &Value<'_>) -> bool {
    match error {
        Value::Bool(is_set) => *is_set,
        Value::Text(text) => {
            let is_none = NO_ERROR.iter().any(|word| word.eq_ignore_ascii_case(text.trim()));
            !is_none && text.chars().any(char::is_alphabetic)
        }
        Value::Map(members) => {
            members.iter().any(|(key, member)| !is_id(key) && member.as_str().is_some() && is_set(member))
        }
        _ => false,
    }
}

fn explanation(value: &Value<'_>) -> Option<String> {
    match value {
        Value::Text(text) => {
            let printed = PRINTED_ERROR.as_ref().and_then(|pattern| pattern.captures(text)?.get(1));
            Some(printed.map_or(&**text, |message| message.as_str()).trim().to_owned())
        }
        Value::List(parts) => parts.iter().find_map(explanation),
        _ => EXPLAINING_KEYS.iter().find_map(|key| explanation(value.get(key)?)),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn failure(result: &str) -> Option<String> {
        FailureRules::new(&[], &[]).unwrap().failure(result)
    }

    #[test]
    fn a_result_that_plainly_says_so_is_a_failure() {
        let part = json!([{"type": "text", "text": "no seat"}]);
        for result in [
            json!({"content": part, "isError": true}),
            json!({"blocks": [{"text": "no seat"}], "raw_output": "no seat", "is_error": true}),
            json!({"type": "tool", "data": {"content": "no seat", "tool_call_id": "c", "status": "error"}}),
            json!({"output": {"lc": 1, "kwargs": {"content": "no seat", "tool_call_id": "c", "status": "error"}}}),
            json!({"toolUseId": "c", "status": "error", "content": [{"text": "no seat"}]}),
            json!({"status": "ERROR", "message": "no seat"}),
            json!({"error": "no seat"}),
            json!({"error": true, "message": "no seat"}),
            json!({"jsonrpc": "2.0", "id": 4, "error": {"code": -1, "message": "no seat"}}),
            json!({"success": false, "order_id": 7, "seat": null, "error": "no seat"}),
            json!({"content": [{"type": "text", "text": r#"{"error": "no seat"}"#}]}),
            json!(r#"{"error": "no seat"}"#),
        ] {
            assert_eq!(failure(&result.to_string()).as_deref(), Some("no seat"), "{result}");
        }
        for printed in ["{'error': 'no seat'}", "content='no seat' name='book' tool_call_id='c' status='error'"] {
            assert_eq!(failure(printed).as_deref(), Some("no seat"), "{printed}");
        }
        for text in [
            "Error: user not found",
            "ERROR: 用户不存在",
            "[error] no such file",
            "Error 404: not found",
            "ValueError: no seat",
            "requests.exceptions.HTTPError: 503",
            "KeyError('seat')",
            "Error executing tool book: no seat",
            "An error occurred while running the tool. Please try again.",
            "MCP error -32602: invalid arguments",
            "Traceback (most recent call last):\n  File \"a.py\", line 1\nKeyError: 1",
        ] {
            for sent in [text.to_owned(), json!(text).to_string(), json!({"result": text}).to_string()] {
                assert_eq!(failure(&sent).as_deref(), Some(text), "{sent}");
            }
        }
    }

    #[test]
    fn a_result_about_errors_is_none() {
        let long_page = format!("TypeError: x is undefined - a guide\n{}", "It is often met. ".repeat(200));
        for text in [
            "Error handling in Rust: a guide",
            "Errors: 0",
            "Error: 0\nWarning: 2\nPassed: 40",
            "TypeError: Cannot read properties of undefined - a forum\nhttps://forum.test/7",
            "Exceptions to the refund policy: none",
            "Error processing is done in a queue.",
            "No error was found.",
            "The log has: Error: disk full",
            &long_page,
        ] {
            assert_eq!(failure(text), None, "{text}");
        }
        for result in [
            json!({"content": [{"type": "text", "text": "Error handling"}], "isError": false}),
            json!({"error": null, "rows": 3}),
            json!({"error": ""}),
            json!({"error": false}),
            json!({"error": "none"}),
            json!({"error": 0.03, "estimate": 4}),
            json!({"error": {"count": 0}}),
            json!({"success": true, "error": "cache was cold"}),
            json!({"job": "nightly", "status": "error"}),
            json!({"id": 7, "name": "nightly", "status": "error", "error": "disk full"}),
            json!({"jobId": "j1", "status": "error", "message": "disk full"}),
            json!({"data": {"views": 1}, "error": {"code": "ok", "message": "", "log_id": "2024ABC"}}),
            json!({"primary": "blue", "error": "red"}),
            json!({"mean": 4, "error": "0.3 mm"}),
            json!([{"line": 3, "error": "unused import"}]),
            json!({"logs": [{"error": "disk full"}]}),
        ] {
            assert_eq!(failure(&result.to_string()), None, "{result}");
        }
    }

    #[test]
    fn a_site_adds_rules_and_switches_them_off() {
        let rules = FailureRules::new(&[FailureRule::ErrorText], &["^Sorry".to_owned()]).unwrap();
        let results = ["Error: no seat", r#"{"error":"no seat"}"#, r#"{"output":"Sorry, no"}"#];
        let failures = results.map(|result| rules.failure(result));
        assert_eq!(failures, [None, Some("no seat".to_owned()), Some("Sorry, no".to_owned())]);
        for (pattern, cause) in [("(", "unclosed"), ("x*", "empty result")] {
            assert!(FailureRules::new(&[], &[pattern.to_owned()]).err().unwrap().contains(cause));
        }
    }
}
