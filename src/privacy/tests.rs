use proptest::prelude::*;
use serde_json::{Value as Json, json};

use super::{BuiltInRule, Redactor};
use crate::model::Value;
use crate::testing::{any_json, seeded, value};

const PATTERNS: [&str; 4] = [r"ACCT-\d+[^ ]*", r#""password":\s*"[^"]+""#, r"\b\d{6}\b", r"^pin \d+$"];

fn redactor(patterns: &[&str]) -> Redactor {
    let rules = [BuiltInRule::Emails, BuiltInRule::CardNumbers, BuiltInRule::ApiKeys];
    let patterns: Vec<_> = patterns.iter().map(|&pattern| pattern.to_owned()).collect();
    Redactor::new(&"site".to_owned().try_into().unwrap(), &rules, &patterns).unwrap().unwrap()
}

fn redacted(input: &str) -> String {
    thread_local!(static REDACTOR: Redactor = redactor(&PATTERNS));
    let mut text = input.to_owned();
    REDACTOR.with(|redactor| redactor.text(&mut text));
    text
}

#[track_caller]
fn check(input: &str, expected: &str) {
    assert_eq!(redacted(input), expected);
}

#[test]
fn redacts_what_the_rules_name() {
    check("write to zoë.o+x@mail.example.org.", "write to [redacted email].");
    check("4111 1111 1111 1111, 3782-822463-10005", "[redacted card], [redacted card]");
    check("card 4111 1111 1111 1111 123", "card [redacted card] 123");
    check("key=sk-proj-abcdefghijklmnop1234 ACCT-77", "key=[redacted key] [redacted]");
    check("eyJhbGciOiJI.eyJzdWIiOiIx.c2ln", "[redacted key]");
    check("KEY_sk-abcdefghijklmnop12 bearer abcdefghij0123456789", "KEY[redacted key] [redacted key]");
    check("-----BEGIN EC PRIVATE KEY-----\nMHc+\nAw==\n-----END EC PRIVATE KEY-----.", "[redacted key].");
    check("4111 – 1111 – 1111 – 1111, 4111  1111  1111  1111", "[redacted card], [redacted card]");
}

#[test]
fn finds_a_card_among_other_digits() {
    check("exp 2027 4111 1111 1111 1111", "exp 2027 [redacted card]");
    check("3001 4002 5555-5555-5555-4444 1234", "3001 4002 [redacted card] 1234");
    check("6205 5000 0000 0000 004, 3782 8224 6310 005", "[redacted card], [redacted card]");
    check("1.4111 1111 1111 1111 and 7,4111111111111111.0", "1.[redacted card] and 7,[redacted card].0");
    check("card_4111111111111111_old no.4111.1111.1111.1111", "card_[redacted card]_old no.[redacted card]");
}

#[test]
fn leaves_look_alikes_and_untouched_json_as_they_are() {
    let texts = [
        "order 4111111111111112",
        "at 1797727178660",
        "task-abcdefghijklmnopqrstu",
        "score 0.4111111111111111",
        r#"{ "a" : 1.50, "b": [-0.4111111111111111e-3, "50% \\ off"] }"#,
    ];
    texts.iter().for_each(|text| check(text, text));
}

#[test]
fn sees_through_json_escapes_and_keeps_it_valid() {
    check(r#"["hi\nada@example.com\n4111111111111111"]"#, r#"["hi\n[redacted email]\n[redacted card]"]"#);
    check(r#"{"a":"{\"to\":\"ada\\u0040example.com\"}"}"#, r#"{"a":"{\"to\":\"[redacted email]\"}"}"#);
    check(r#"{"n":4111111111111111,"ACCT-1":"ACCT-2"}"#, r#"{"n":"[redacted card]","[redacted]":"[redacted]"}"#);
}

#[test]
fn sees_through_escapes_in_what_is_no_document() {
    check(r#"{"a": "é\nsk-abcdefghijklmnop12\nand mo"#, r#"{"a": "é\n[redacted key]\nand mo"#);
    check(r"{'a': 'x\t4111111111111111\nada@example.com'}", r"{'a': 'x\t[redacted card]\n[redacted email]'}");
    check(r#"Got: {"a":"{\"b\":\"\\nsk-abcdefghijklmnop12\"}"}"#, r#"Got: {"a":"{\"b\":\"\\n[redacted key]\"}"}"#);
    check("/?q=a%0A4111%2D1111%2D1111%2D1111&u=ada%2540example.com", "/?q=a%0A[redacted card]&u=[redacted email]");
    check("to=ada%40m%C3%BCnchen.de", "to=[redacted email]");
    check("\x1b[1;32m4111111111111111\x1b[0m", "\x1b[1;32m[redacted card]\x1b[0m");
    check(r"'\x1b[1msk-abcdefghijklmnop12'", r"'\x1b[1m[redacted key]'");
    check(r"C:\npm_abcdefghijklmnop12", r"C:\[redacted key]");
}

#[test]
fn a_site_s_patterns_match_json_as_it_is_written_and_each_value_by_itself() {
    check(r#"{"user": "a", "password": "b\"c", "n": 1}"#, r#"{"user": "a", "[redacted]": "[redacted]", "n": 1}"#);
    check(r#"["{\"password\":\"b\"}"]"#, r#"["{\"[redacted]\":\"[redacted]\"}"]"#);
    check(r#"cut: {\"password\":\"b\"} {"#, "cut: {[redacted]} {");
    check(r#"{"code":123456,"n":1234567,"a":"pin 1"}"#, r#"{"code":"[redacted]","n":1234567,"a":"[redacted]"}"#);
    check(r#"[{"content":"ACCT-1","role":"user"}]"#, r#"[{"content":"[redacted]","role":"user"}]"#);
}

#[test]
fn attributes_are_matched_as_the_json_that_they_are_stored_as() {
    let sent = json!({"db.password": "a", "form": {"password": "b", "n": 2}, "code": 123_456, "count": 12});
    let mut members = value(&sent).into_entries();
    redactor(&PATTERNS).members(&mut members);
    let expected =
        r#"{"[redacted]":"[redacted]","form":{"[redacted]":"[redacted]","n":2},"code":"[redacted]","count":12}"#;
    assert_eq!(Value::Map(members).to_json(), expected);
}

#[test]
fn a_text_of_countless_secrets_loses_its_end() {
    let text = redacted(&("a@b.cc ".repeat(100_002) + "end"));
    assert_eq!(text, "[redacted email] ".repeat(100_000) + "[redacted email]");
}

const SECRETS: [&str; 4] = ["sk-9999qqqqqqqqqqqqqqqq", "4000 9999 9999 9993", "q9999@example.com", "999900"];

/// One of the ways in which an app or a library wraps text.
fn wrap(text: String, way: usize) -> String {
    let document = json!({"content": format!("é\n{text}\tz")}).to_string();
    match way {
        0 => document,
        1 => document[..document.len() - 2].to_owned(),
        2 => format!("The tool said: {document}"),
        3 => document.replace('"', "'").replace('é', r"\xe9"),
        _ => {
            percent_encoding::utf8_percent_encode(&format!("a {text} z"), percent_encoding::NON_ALPHANUMERIC).collect()
        }
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn no_wrapping_hides_a_secret(
        secret in prop::sample::select(&SECRETS[..]),
        ways in prop::collection::vec(0..5usize, 0..4),
    ) {
        let text = redacted(&ways.into_iter().fold(secret.to_owned(), wrap));
        prop_assert!(text.contains("[redacted") && !text.contains("9999"), "{text}");
    }

    #[test]
    fn json_stays_valid_whatever_a_pattern_matches(
        document in any_json(),
        pattern in prop::sample::select(vec![r"\d", r#"".*""#, r#"[\[\]{},:]"#, r"\\", r"\S+", "null"]),
    ) {
        let mut text = json!([document]).to_string();
        redactor(&[pattern]).text(&mut text);
        prop_assert!(serde_json::from_str::<Json>(&text).is_ok(), "{text}");
    }

    #[test]
    fn no_decimal_is_a_card(fraction in 0.0..1000.0f64) {
        let text = format!("similarity {fraction}, and {fraction:.16}");
        prop_assert!(!redacted(&text).contains("card"), "{text}");
    }

    #[test]
    fn text_without_a_secret_stays_as_it_is(text in r#"(\\|%|u|x|n|"|d83d|4|é|%C3|%A9|\x1b|m|\[|\]|,){0,24}"#) {
        let result = redacted(&text);
        prop_assert!(result == text || result.contains("[redacted]"), "{result}");
    }
}
