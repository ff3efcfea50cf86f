//! Product events, sign-ins and profile changes. Each vendor's bodies are a thin decoder onto one model.

pub mod millimetric;
pub mod trodo;
pub mod wirelog;

use serde_json::{Map, Value as Json};

use super::{Decoded, Fields, Item};
use crate::model::{Change, Credential, Operation, Subject, derived_id};

/// A change to a user. With `once`, it counts once however often it is sent.
fn change<'a>(user: &str, operation: Operation, once: Option<&[&str]>) -> Item<'a> {
    let mut change = Change::new(Subject::user(user), operation);
    if let Some(once) = once {
        let operation = serde_json::to_string(&change.operation).unwrap_or_default();
        change.change_id = derived_id(&[once, &[&operation]].concat());
    }
    Item::Change(change)
}

/// `alias` signed in as `user`. It is noted on both sides, and once.
fn sign_in<'a>(alias: &str, user: &str, session_id: &str) -> Vec<Item<'a>> {
    let (session_id, by) = (session_id.to_owned(), Credential::default());
    let forward = change(alias, Operation::IdentifiedAs { user: user.to_owned(), session_id, by }, Some(&[]));
    let back = (alias != user).then(|| change(user, Operation::IdentifiedFrom { alias: alias.to_owned() }, Some(&[])));
    [forward].into_iter().chain(back).collect()
}

fn set<'a>(user: &str, properties: Map<String, Json>, once: Option<&[&str]>) -> Option<Item<'a>> {
    (!properties.is_empty()).then(|| change(user, Operation::Set { properties }, once))
}

/// Trodo's `{properties?, setOnce?, fixedProperties?}`. Of the fixed ones, those named `first_…` are set once.
pub fn profile_update<'a>(mut fields: Fields<'_>, user: &str, once: Option<&[&str]>) -> Decoded<'a> {
    let (mut properties, mut set_once) =
        (fields.object("properties")?.into_properties(), fields.object("setOnce")?.into_properties());
    for (key, value) in fields.object("fixedProperties")?.into_properties() {
        if key.starts_with("first_") { &mut set_once } else { &mut properties }.insert(key, value);
    }
    let set_once = (!set_once.is_empty()).then(|| change(user, Operation::SetOnce { properties: set_once }, once));
    Ok(set(user, properties, once).into_iter().chain(set_once).collect())
}

/// An event's properties, and beside them whatever else was sent.
fn properties(mut fields: Fields<'_>, key: &str) -> Result<String, super::FieldError> {
    let mut properties = fields.object(key)?.into_properties();
    for (key, value) in fields.into_properties().into_iter().filter(|(_, value)| !value.is_null()) {
        properties.entry(key).or_insert(value);
    }
    Ok(Json::Object(properties).to_string())
}
