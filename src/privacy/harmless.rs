//! What a key's words and a text's shape say about whether it could be a part of a conversation.

use crate::model::text::words_of_key;

const MAX_BYTES: usize = 256;
/// As in a person's, an agent's or a plan's name.
const MAX_WORDS: usize = 3;

/// A key that ends in one of these holds a name, an id, or one of a few choices.
#[rustfmt::skip]
const NAMING_WORDS: [&str; 38] = [
    "id", "ids", "uuid", "name", "names", "label", "tags", "type", "kind", "class", "category", "model", "provider",
    "operation", "method", "mode", "format", "role", "level", "status", "state", "reason", "reasons", "tier", "effort",
    "version", "release", "env", "environment", "region", "language", "scheme", "route", "host", "source", "time",
    "timestamp", "fingerprint",
];
/// Under a key with one of these, even a name is what somebody asked for or was told.
#[rustfmt::skip]
const CONTENT_WORDS: [&str; 22] = [
    "arg", "args", "argument", "arguments", "param", "params", "parameter", "parameters", "input", "inputs", "output",
    "outputs", "result", "results", "message", "messages", "content", "prompt", "query", "body", "text", "variables",
];
/// OpenTelemetry's conventions for where and how a program runs.
#[rustfmt::skip]
const CONVENTIONAL_PREFIXES: [&str; 20] = [
    "service.", "telemetry.", "otel.", "deployment.", "host.", "os.", "cloud.", "k8s.", "faas.", "process.runtime.",
    "container.image.", "network.", "net.", "server.", "rpc.system", "rpc.service", "db.system", "db.namespace",
    "code.file", "code.function",
];
/// Conventional names under keys that look like content.
const CONVENTIONAL_NAMES: [&str; 2] = ["gen_ai.output.type", "messaging.message.id"];
/// After `prompt`, these tell which prompt it was, and not what it said.
const PROMPT_NAMING_WORDS: [&str; 6] = ["name", "version", "id", "key", "label", "labels"];
/// Conventional keys whose values may have several words.
const CONVENTIONAL_LABELS: [&str; 7] = [
    "service.name",
    "os.description",
    "process.runtime.description",
    "user_agent.original",
    "http.user_agent",
    "operation.name",
    "resource.name",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holds {
    Content,
    /// One word.
    Name,
    /// A few words.
    Title,
    Label,
    Unknown,
}

fn is_among(list: &[&str], word: &str) -> bool {
    list.iter().any(|listed| listed.eq_ignore_ascii_case(word))
}

/// Such as `gen_ai.prompt.name` and `llm.prompt_template.version`. In `gen_ai.prompt.0.name` the name is a speaker's.
pub(super) fn names_a_prompt(key: &str) -> bool {
    let mut rest = words_of_key(key).skip_while(|word| !is_among(&CONTENT_WORDS, word));
    let is_of_prompt = rest.next().is_some_and(|word| word.eq_ignore_ascii_case("prompt"));
    let mut rest = rest.skip_while(|word| word.eq_ignore_ascii_case("template")).peekable();
    is_of_prompt
        && rest.peek().is_some()
        && rest.all(|word| is_among(&PROMPT_NAMING_WORDS, word))
        && !key.contains(|character: char| character.is_ascii_digit())
}

pub(super) fn holds(key: &str) -> Holds {
    if CONVENTIONAL_LABELS.contains(&key) {
        Holds::Label
    } else if CONVENTIONAL_NAMES.contains(&key) {
        Holds::Name
    } else if words_of_key(key).any(|word| is_among(&CONTENT_WORDS, word)) {
        if names_a_prompt(key) { Holds::Title } else { Holds::Content }
    } else if words_of_key(key).last().is_some_and(|word| is_among(&NAMING_WORDS, word))
        || CONVENTIONAL_PREFIXES.iter().any(|prefix| key.starts_with(prefix))
    {
        Holds::Name
    } else {
        Holds::Unknown
    }
}

pub(super) fn is_word(text: &str) -> bool {
    text.len() <= MAX_BYTES && count_words(text) <= 1
}

/// A name rather than a sentence.
pub(super) fn is_short(text: &str) -> bool {
    let ends_sentence = text.ends_with(['.', '?', '!', '。', '？', '！']) && count_words(text) > 1;
    text.len() <= MAX_BYTES && count_words(text) <= MAX_WORDS && !ends_sentence
}

/// Also where spaces are escaped, and in the scripts from Thai on, many of which have none.
fn count_words(text: &str) -> usize {
    let spaced = text.split(|character: char| character.is_whitespace() || matches!(character, '+' | '%' | '"' | '\\'));
    let unspaced = text.chars().filter(|&character| character >= '\u{e00}').count();
    spaced.filter(|word| !word.is_empty()).count() + unspaced / 2
}
