//! Profiles from their changes: their aliases, properties, and groups over time. Pure, and linear in the changes.

use std::collections::{BTreeMap, BTreeSet};

use super::groups::Groups;
use super::links::Links;
use super::properties::Properties;
use crate::model::{Change, Operation, Profile, Subject};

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
        inactive_groups: groups.inactive(),
        groups_over_limit: groups.over_limit(),
        subject,
        aliases: aliases.into_iter().cloned().collect(),
        properties: properties.finish(),
        memberships: groups.finish(),
        hidden,
        updated_at: history.last().map(|last| last.at).unwrap_or_default(),
    }
}
