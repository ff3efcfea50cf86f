//! Whether a model's answer ended at its length limit.

use std::sync::LazyLock;

use regex::Regex;

use crate::model::Value;

/// The providers' words for it.
const REASONS: &str = "length|max_tokens|max_output_tokens|model_length|model_context_window_exceeded";
static IS_REASON: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(&format!(r"(?i-u)\b(?:{REASONS})\b")).ok());
/// In a message's text the quotes would be escaped, so this finds only the response's own member.
static IN_RESPONSE: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let member = r#"(?:(?:finish|stop|done)_?reason|incomplete_details": ?\{"reason)"#;
    Regex::new(&format!(r#"(?i-u)"{member}": ?"(?:{REASONS})""#)).ok()
});

/// `stated` is the span's finish reason, or a list of them. Without it, the response in `output` may tell.
pub(super) fn is_cut_off(stated: Option<&Value<'_>>, output: &str) -> bool {
    let matches = |pattern: &Option<Regex>, text: &str| pattern.as_ref().is_some_and(|pattern| pattern.is_match(text));
    match stated {
        Some(reasons) => {
            let mut words = reasons.items().iter().chain([reasons]).filter_map(Value::as_str);
            words.any(|word| matches(&IS_REASON, word))
        }
        None => output.starts_with(['{', '[']) && matches(&IN_RESPONSE, output),
    }
}
