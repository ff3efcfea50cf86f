//! Product events, sign-ins and profile changes. Each vendor's bodies are a thin decoder onto one model.

pub mod agent_analytics;
pub mod arial;
pub mod client;
mod datalyr;
mod handover;
pub mod millimetric;
pub mod owlmetry;
pub mod own;
pub mod product_analyst;
pub mod reflect;
pub mod revenuecat;
pub mod shared_paths;
mod source;
mod stated;
#[cfg(test)]
mod tests;
pub mod trodo;
mod wirelog;

use serde_json::{Map, Value as Json};

use self::stated::Stated;
use super::{Decoded, Fields, Item};
use crate::model::{Change, Client, Credential, Operation, SiteId, Subject, Tie, Timestamp, derived_id, random_id};

/// The key of the groups of those vendors that know just one kind.
const ACCOUNT: &str = "account";

/// Libraries add it by themselves.
const IP_PROPERTY: &str = "$ip";

/// What is known of a request beside its body.
pub struct Arrival {
    pub site: SiteId,
    pub now: Timestamp,
    client: Client,
}

impl Arrival {
    pub fn new(site: SiteId, now: Timestamp, user_agent: &str) -> Self {
        Self { site, now, client: client::client(user_agent) }
    }
}

/// A change to a user. With `once`, it counts once however often it is sent.
fn change<'a>(user: &str, operation: Operation, once: Option<&[&str]>) -> Item<'a> {
    let mut change = Change::new(Subject::user(user), operation);
    if let Some(once) = once {
        let operation = serde_json::to_string(&change.operation).unwrap_or_default();
        change.change_id = derived_id(&[once, &[&operation]].concat());
    }
    Item::Change(change)
}

fn sign_in<'a>(alias: &str, user: &str, session_id: &str) -> Vec<Item<'a>> {
    link(alias, user, session_id, Tie::SignIn)
}

/// It is noted on both sides, and once.
fn link<'a>(alias: &str, user: &str, session_id: &str, tie: Tie) -> Vec<Item<'a>> {
    let (session_id, by) = (session_id.to_owned(), Credential::default());
    let forward = change(alias, Operation::IdentifiedAs { user: user.to_owned(), session_id, by, tie }, Some(&[]));
    let back = Operation::IdentifiedFrom { alias: alias.to_owned(), tie };
    [forward].into_iter().chain((alias != user).then(|| change(user, back, Some(&[])))).collect()
}

/// Somebody who has paid counts as signed in, so that the site id cannot make them, and their revenue, another's.
fn establish<'a>(payer: &str) -> Vec<Item<'a>> {
    sign_in(payer, payer, "")
}

fn set<'a>(user: &str, mut properties: Map<String, Json>, once: Option<&[&str]>) -> Option<Item<'a>> {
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
fn sign_in_anonymous<'a>(alias: &str, user: &str) -> Vec<Item<'a>> {
    let mut items = sign_in(alias, user, "");
    if let Some(Item::Change(forward)) = items.first_mut() {
        forward.note_credential(Credential::Public);
    }
    items
}

impl Stated {
    /// Its properties are the user's.
    fn into_sign_in<'a>(self) -> Vec<Item<'a>> {
        let Some(person) = self.person().map(str::to_owned) else { return Vec::new() };
        let link = self.user.as_ref().map(|user| sign_in(self.device.as_ref().unwrap_or(user), user, ""));
        let once = self.id.as_deref().map(|id| [id]);
        link.into_iter().flatten().chain(set(&person, self.properties, once.as_ref().map(|id| &id[..]))).collect()
    }

    /// Its properties are the group's.
    fn into_group<'a>(self, group: Subject, arrival: &Arrival) -> Vec<Item<'a>> {
        let occasion = self.id.clone().unwrap_or_else(random_id);
        let switch = self.switch_to(&group, &occasion, arrival);
        let describe = (!self.properties.is_empty()).then(|| {
            let change = Change::new(group, Operation::Set { properties: self.properties });
            Item::Change(Change { change_id: derived_id(&[&occasion]), ..change })
        });
        switch.into_iter().chain(describe).collect()
    }

    /// For a sender that names the account with each event. It is noted once a session, or else once an hour.
    fn within_account<'a>(&self, account: Option<String>, arrival: &Arrival) -> Option<Item<'a>> {
        let hour = || (self.time.unwrap_or(arrival.now).minute() / 60).to_string();
        let group = Subject { group_key: ACCOUNT.to_owned(), id: account? };
        self.switch_to(&group, &self.session.clone().unwrap_or_else(hour), arrival)
    }

    fn switch_to<'a>(
        &self,
        Subject { group_key, id }: &Subject,
        occasion: &str,
        arrival: &Arrival,
    ) -> Option<Item<'a>> {
        let since = Some(self.time.unwrap_or(arrival.now));
        let operation = Operation::SetGroups { key: group_key.clone(), ids: vec![id.clone()], since };
        let change = Change::new(Subject::user(self.person()?), operation);
        Some(Item::Change(Change { change_id: derived_id(&[occasion, group_key, id]), ..change }))
    }
}
