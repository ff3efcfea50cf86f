//! Profiles from their changes: their aliases, properties, and groups over time. Pure, and linear in the changes.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::links::Links;
use super::properties::Properties;
use crate::model::{Change, Membership, Operation, Profile, Subject, Timestamp};

pub(super) fn in_order(changes: &[Change]) -> Vec<&Change> {
    let mut changes: Vec<_> = changes.iter().collect();
    changes.sort_by_key(|change| (change.at, &change.change_id));
    changes
}

/// The profiles that the subjects belong to, each once. `changes` must hold those of every id linked to them.
pub fn profiles<'c>(subjects: impl IntoIterator<Item = &'c Subject>, changes: &'c [Change]) -> Vec<Profile> {
    let changes = in_order(changes);
    let mut links = Links::of(&changes);
    let mut person = |subject: &'c Subject| {
        if subject.group_key.is_empty() { Subject::user(links.person(&subject.id)) } else { subject.clone() }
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
        history.iter().map(|change| &change.subject.id).filter(|id| **id != subject.id).collect();
    let (mut properties, mut groups, mut hidden) = (Properties::default(), Groups::default(), false);
    for change in history {
        groups.apply(change);
        if properties.apply(change) {
            hidden = change.operation == Operation::Delete;
        }
    }
    Profile {
        subject,
        aliases: aliases.into_iter().cloned().collect(),
        properties: properties.finish(),
        memberships: groups.finish(),
        hidden,
        updated_at: history.last().map(|last| last.at).unwrap_or_default(),
    }
}

#[derive(Default)]
struct Groups<'c> {
    /// By key, and then by id.
    since: BTreeMap<&'c str, BTreeMap<&'c str, Timestamp>>,
    ended: Vec<Membership>,
}

fn join<'c>(current: &mut BTreeMap<&'c str, Timestamp>, id: &'c str, at: Timestamp) {
    if current.len() < Membership::MAX_AT_ONCE {
        current.entry(id).or_insert(at);
    }
}

fn membership(key: &str, id: &str, since: Timestamp, until: Timestamp) -> Membership {
    Membership { group_key: key.to_owned(), group_id: id.to_owned(), since, until }
}

impl<'c> Groups<'c> {
    fn apply(&mut self, change: &'c Change) {
        match &change.operation {
            Operation::AddGroup { key, id } => join(self.since.entry(key).or_default(), id, change.at),
            Operation::RemoveGroup { key, id } => {
                let since = self.since.entry(key).or_default().remove(id.as_str());
                self.ended.extend(since.map(|since| membership(key, id, since, change.at)));
            }
            Operation::SetGroups { key, ids } => {
                let kept: HashSet<&str> = ids.iter().map(String::as_str).collect();
                let current = self.since.entry(key).or_default();
                let left = current.iter().filter(|(id, _)| !kept.contains(*id));
                self.ended.extend(left.map(|(id, &since)| membership(key, id, since, change.at)));
                current.retain(|id, _| kept.contains(id));
                ids.iter().for_each(|id| join(current, id, change.at));
            }
            _ => {}
        }
    }

    fn finish(mut self) -> Vec<Membership> {
        for (key, current) in self.since {
            self.ended.extend(current.into_iter().map(|(id, since)| membership(key, id, since, Timestamp::MAX)));
        }
        self.ended
    }
}
