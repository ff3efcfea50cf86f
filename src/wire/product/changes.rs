//! The sign-ins and changes to profiles that several vendors' bodies give.

use serde_json::{Map, Value as Json};

use crate::model::{Change, Credential, Operation, Subject, Tie, derived_id};
use crate::wire::{Decoded, Fields, Item};

/// Libraries add it by themselves.
pub(super) const IP_PROPERTY: &str = "$ip";

/// A change to a user. With `once`, it counts once however often it is sent.
pub(super) fn change<'a>(user: &str, operation: Operation, once: Option<&[&str]>) -> Item<'a> {
    let mut change = Change::new(Subject::user(user), operation);
    if let Some(once) = once {
        let operation = serde_json::to_string(&change.operation).unwrap_or_default();
        change.change_id = derived_id(&[once, &[&operation]].concat());
    }
    Item::Change(change)
}

pub(super) fn sign_in<'a>(alias: &str, user: &str, session_id: &str) -> Vec<Item<'a>> {
    link(alias, user, session_id, Tie::SignIn)
}

/// It is noted on both sides, and once.
pub(super) fn link<'a>(alias: &str, user: &str, session_id: &str, tie: Tie) -> Vec<Item<'a>> {
    let (session_id, by) = (session_id.to_owned(), Credential::default());
    let forward = change(alias, Operation::IdentifiedAs { user: user.to_owned(), session_id, by, tie }, Some(&[]));
    let back = Operation::IdentifiedFrom { alias: alias.to_owned(), tie };
    [forward].into_iter().chain((alias != user).then(|| change(user, back, Some(&[])))).collect()
}

/// Somebody who has paid counts as signed in, so that the site id cannot make them, and their revenue, another's.
pub(super) fn establish<'a>(payer: &str) -> Vec<Item<'a>> {
    sign_in(payer, payer, "")
}

pub(super) fn set<'a>(user: &str, mut properties: Map<String, Json>, once: Option<&[&str]>) -> Option<Item<'a>> {
    properties.shift_remove(IP_PROPERTY);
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

/// Like `sign_in`, for an alias that may be another account on the same device: it never merges two users.
pub(super) fn sign_in_anonymous<'a>(alias: &str, user: &str) -> Vec<Item<'a>> {
    let mut items = sign_in(alias, user, "");
    if let Some(Item::Change(forward)) = items.first_mut() {
        forward.note_credential(Credential::Public);
    }
    items
}
