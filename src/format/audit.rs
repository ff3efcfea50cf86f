//! An audit entry in words.

use serde_json::Value as Json;

use crate::model::text::shorten;

const MAX_VALUE_CHARACTERS: usize = 200;

/// Goes before the resource's name.
pub fn deed(action: &str, resource_type: &str) -> String {
    let special = match (action, resource_type) {
        (_, "erasure") => "erased data of",
        (_, "export") => "exported from",
        (_, "repricing") => "repriced the calls of",
        (_, "score") => "deleted a score in",
        (_, "sign_in_link") => "made a sign-in link for",
        ("create", "invitation") => "invited",
        ("update", "invitation") => "accepted the invitation for",
        ("delete", "invitation") => "revoked the invitation for",
        ("create", "team_member") => "added the member",
        ("delete", "team_member") => "removed the member",
        ("delete", "api_key") => "revoked the key",
        _ => "",
    };
    let verb = match action {
        "create" => "made",
        "update" => "changed",
        _ => "deleted",
    };
    let noun = match resource_type {
        "team_member" => "member",
        "api_key" => "key",
        "user" => "account",
        other => other,
    };
    if special.is_empty() { format!("{verb} the {noun}") } else { special.to_owned() }
}

pub fn details(changes: &Json, metadata: &Json) -> String {
    let members = |object: &Json| object.as_object().cloned().unwrap_or_default().into_iter();
    let changed = members(changes).map(|(field, change)| match &change["before"] {
        before if before.is_null() || before == "" => format!("{field}: {}", plain(&change["after"])),
        before => {
            let [before, after] = differing([before, &change["after"]]);
            format!("{field}: {} → {}", plain(&before), plain(&after))
        }
    });
    // The resource's name says those.
    let noted = members(metadata).filter(|(field, _)| !matches!(field.as_str(), "name" | "email"));
    Vec::from_iter(changed.chain(noted.map(|(field, value)| format!("{field}: {}", plain(&value))))).join("; ")
}

/// Of two lists or objects, what each has and the other lacks. Whole, they would be cut before the difference.
fn differing([before, after]: [&Json; 2]) -> [Json; 2] {
    [(before, after), (after, before)].map(|(own, other)| match (own, other) {
        (Json::Array(items), Json::Array(others)) if items.iter().chain(others).any(Json::is_object) => {
            items.iter().filter(|item| !others.contains(item)).cloned().collect()
        }
        (Json::Object(members), Json::Object(others)) => {
            Json::Object(members.clone().into_iter().filter(|(key, value)| others.get(key) != Some(value)).collect())
        }
        _ => own.clone(),
    })
}

fn plain(value: &Json) -> String {
    let text = match value {
        Json::Null => "none".to_owned(),
        Json::String(text) => text.clone(),
        Json::Array(items) if items.is_empty() => "none".to_owned(),
        Json::Array(items) => Vec::from_iter(items.iter().map(plain)).join(", "),
        Json::Object(members) if members.is_empty() => "none".to_owned(),
        Json::Object(members) => {
            let given = members.iter().filter(|(_, value)| !value.is_null());
            Vec::from_iter(given.map(|(key, value)| format!("{key} {}", plain(value)))).join(", ")
        }
        other => other.to_string(),
    };
    shorten(&text, MAX_VALUE_CHARACTERS)
}
