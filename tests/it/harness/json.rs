//! Comparing answers with the part of them that a test cares about.

use serde_json::Value as Json;

/// Whether `actual` has all that `expected` has. Lists must be of one length, and fractions nearly equal.
pub fn has(actual: &Json, expected: &Json) -> bool {
    match (actual, expected) {
        (Json::Object(actual), Json::Object(expected)) => {
            expected.iter().all(|(key, value)| actual.get(key).is_some_and(|found| has(found, value)))
        }
        (Json::Array(actual), Json::Array(expected)) => {
            actual.len() == expected.len() && actual.iter().zip(expected).all(|(found, value)| has(found, value))
        }
        (Json::Number(actual), Json::Number(expected)) if actual.is_f64() => {
            (actual.as_f64().unwrap() - expected.as_f64().unwrap()).abs() < 1e-9
        }
        _ => actual == expected,
    }
}

#[track_caller]
pub fn assert_has(actual: &Json, expected: Json) {
    assert!(has(actual, &expected), "expected {expected}\n  within {:.6000}", actual.to_string());
}

/// One member of each object in a list.
pub fn each(list: &Json, key: &str) -> Json {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}")).iter().map(|item| item[key].clone()).collect()
}

/// A transcript's parts, such as `user: Hi` and `tool: book failed: full`.
pub fn lines_of(transcript: &Json) -> Vec<String> {
    let mut lines = Vec::new();
    for message in transcript["messages"].as_array().unwrap() {
        for part in message["parts"].as_array().unwrap() {
            let text = |key: &str| part[key].as_str().unwrap_or_default();
            let said = match text("type") {
                "text" => text("text").to_owned(),
                "tool_call" => format!("calls {} {}", text("name"), text("arguments")),
                "tool_result" if part["error"].is_null() => format!("{} gives {}", text("name"), text("result")),
                "tool_result" => format!("{} failed: {}", text("name"), text("error")),
                other => format!("[{other}] {}{}{}", text("text"), text("source"), text("json")),
            };
            lines.push(format!("{}: {said}", message["role"].as_str().unwrap()));
        }
    }
    lines
}
