//! Profiles from their changes: who is who, their properties, and their groups over time. Pure.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use serde_json::{Map, Value as Json, json};

use crate::model::{Change, Credential, Membership, Operation, Profile, Subject, Timestamp};

/// Each user id that signed in as another, and as whom.
///
/// An id follows its first sign-in only, so two people who share a device stay two. A sign-in that would close a
/// cycle is ignored. So is one from the very session in which its subject had signed in: that is a change of account.
fn links<'c>(changes: &[&'c Change]) -> HashMap<&'c str, &'c str> {
    let mut links: HashMap<&str, &str> = HashMap::new();
    let (mut sessions, mut signed_in, mut users) = (HashSet::new(), HashSet::new(), HashSet::new());
    for change in changes {
        let alias = change.subject.id.as_str();
        match &change.operation {
            Operation::SessionStarted { session_id } => _ = sessions.insert(session_id),
            Operation::IdentifiedFrom { .. } => _ = users.insert(alias),
            Operation::IdentifiedAs { user, session_id, by } => {
                let is_unproven = *by == Credential::Public && users.contains(alias);
                users.insert(user);
                let changes_account = sessions.contains(session_id) && signed_in.contains(&(alias, session_id));
                signed_in.insert((user.as_str(), session_id));
                if !changes_account && !is_unproven && !links.contains_key(alias) && resolve(&links, user) != alias {
                    links.insert(alias, user);
                }
            }
            _ => {}
        }
    }
    links
}

fn resolve<'c>(links: &HashMap<&'c str, &'c str>, id: &'c str) -> &'c str {
    std::iter::successors(Some(id), |id| links.get(id).copied()).last().unwrap_or(id)
}

/// The profiles that the subjects belong to, each once. `changes` must hold those of every id linked to them.
pub fn profiles<'s>(subjects: impl IntoIterator<Item = &'s Subject>, changes: &[Change]) -> Vec<Profile> {
    let mut changes: Vec<_> = changes.iter().collect();
    changes.sort_by_key(|change| (change.at, &change.change_id));
    let links = links(&changes);
    let person = |subject: &Subject| {
        if subject.group_key.is_empty() { Subject::user(resolve(&links, &subject.id)) } else { subject.clone() }
    };
    let mut histories: BTreeMap<Subject, Vec<&Change>> =
        subjects.into_iter().map(|subject| (person(subject), Vec::new())).collect();
    for &change in &changes {
        histories.entry(person(&change.subject)).and_modify(|history| history.push(change));
    }
    histories.into_iter().map(|(subject, history)| fold(subject, &history)).collect()
}

fn fold(subject: Subject, history: &[&Change]) -> Profile {
    let aliases: BTreeSet<_> =
        history.iter().map(|change| &change.subject.id).filter(|id| **id != subject.id).cloned().collect();
    let mut profile = Profile { subject, aliases: aliases.into_iter().collect(), ..Profile::default() };
    let mut groups = Groups::default();
    for change in history {
        profile.updated_at = change.at;
        groups.apply(change);
        apply(&mut profile, change);
    }
    Profile { memberships: groups.finish(), ..profile }
}

fn apply(profile: &mut Profile, change: &Change) {
    let properties = &mut profile.properties;
    match &change.operation {
        Operation::Set { properties: new } => properties.extend(new.clone()),
        Operation::SetOnce { properties: new } => {
            for (key, value) in new {
                properties.entry(key).or_insert_with(|| value.clone());
            }
        }
        Operation::Unset { keys } => keys.iter().for_each(|key| _ = properties.shift_remove(key)),
        Operation::Increment { key, amount } => {
            let held = properties.get(key).and_then(|held| held.as_f64().or_else(|| held.as_str()?.parse().ok()));
            properties.insert(key.clone(), number(held.unwrap_or(0.0) + amount));
        }
        Operation::Append { key, values } => edit_list(properties, key, |list| list.extend(values.iter().cloned())),
        Operation::Union { key, values } => edit_list(properties, key, |list| {
            let mut present: HashSet<_> = list.iter().cloned().collect();
            list.extend(values.iter().filter(|&value| present.insert(value.clone())).cloned());
        }),
        Operation::Remove { key, values } if properties.contains_key(key) => {
            let unwanted: HashSet<_> = values.iter().collect();
            edit_list(properties, key, |list| list.retain(|value| !unwanted.contains(value)));
        }
        Operation::Charge { amount, properties: details } => edit_list(properties, "$transactions", |list| {
            list.push(json!({"amount": number(*amount), "time": change.at, "properties": details}));
        }),
        Operation::ClearCharges => _ = properties.shift_remove("$transactions"),
        Operation::Delete => properties.clear(),
        _ => return,
    }
    profile.hidden = change.operation == Operation::Delete;
}

/// A whole number stays one.
fn number(value: f64) -> Json {
    if value.fract() == 0.0 && value.abs() < 9e15 { json!(value as i64) } else { json!(value) }
}

/// A single value becomes a list of one.
fn edit_list(properties: &mut Map<String, Json>, key: &str, edit: impl FnOnce(&mut Vec<Json>)) {
    let held = properties.entry(key).or_insert(Json::Null);
    let mut list = match held.take() {
        Json::Array(list) => list,
        Json::Null => Vec::new(),
        single => vec![single],
    };
    edit(&mut list);
    *held = Json::Array(list);
}

#[derive(Default)]
struct Groups<'c> {
    since: BTreeMap<(&'c str, &'c str), Timestamp>,
    ended: Vec<Membership>,
}

impl<'c> Groups<'c> {
    fn apply(&mut self, change: &'c Change) {
        match &change.operation {
            Operation::AddGroup { key, id } => _ = self.since.entry((key, id)).or_insert(change.at),
            Operation::RemoveGroup { key, id } => self.leave(change.at, |group| group == (key, id)),
            Operation::SetGroups { key, ids } => {
                let kept: HashSet<&str> = ids.iter().map(String::as_str).collect();
                self.leave(change.at, |(group_key, id)| group_key == key && !kept.contains(id));
                ids.iter().for_each(|id| _ = self.since.entry((key, id)).or_insert(change.at));
            }
            _ => {}
        }
    }

    fn leave(&mut self, until: Timestamp, leaves: impl Fn((&str, &str)) -> bool) {
        self.since.retain(|&(key, id), &mut since| {
            if leaves((key, id)) {
                self.ended.push(Membership { group_key: key.to_owned(), group_id: id.to_owned(), since, until });
            }
            !leaves((key, id))
        });
    }

    fn finish(mut self) -> Vec<Membership> {
        self.leave(Timestamp::MAX, |_| true);
        self.ended
    }
}
