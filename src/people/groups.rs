//! A user's groups while their changes are applied.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use crate::model::{Change, Membership, Operation, Subject, Timestamp};

#[derive(Default)]
pub struct Groups<'c> {
    by_key: BTreeMap<&'c str, OfKey<'c>>,
    ended: Vec<Membership>,
}

#[derive(Default)]
struct OfKey<'c> {
    /// Each id, and since when.
    active: BTreeMap<&'c str, Timestamp>,
    inactive: BTreeSet<&'c str>,
    changed_at: Timestamp,
    /// Those that had no room, and were not removed since.
    refused: BTreeSet<&'c str>,
}

impl<'c> OfKey<'c> {
    /// When a change takes effect: never before the one that came ahead of it.
    fn advance(&mut self, to: Timestamp) -> Timestamp {
        self.changed_at = self.changed_at.max(to);
        self.changed_at
    }

    fn activate(&mut self, id: &'c str) {
        if self.active.len() < Membership::MAX_AT_ONCE {
            self.active.entry(id).or_insert(self.changed_at);
            self.inactive.remove(id);
            self.refused.remove(id);
        } else if !self.active.contains_key(id) {
            self.refused.insert(id);
        }
    }
}

fn membership(key: &str, id: &str, since: Timestamp, until: Timestamp) -> Membership {
    Membership { group_key: key.to_owned(), group_id: id.to_owned(), since, until }
}

impl<'c> Groups<'c> {
    pub fn apply(&mut self, change: &'c Change) {
        match &change.operation {
            Operation::AddGroup { key, id } => {
                let groups = self.by_key.entry(key).or_default();
                groups.advance(change.at);
                groups.activate(id);
            }
            Operation::RemoveGroup { key, id } => {
                let groups = self.by_key.entry(key).or_default();
                let at = groups.advance(change.at);
                groups.inactive.remove(id.as_str());
                groups.refused.remove(id.as_str());
                self.ended.extend(groups.active.remove(id.as_str()).map(|since| membership(key, id, since, at)));
            }
            Operation::SetGroups { key, ids, since } => {
                let groups = self.by_key.entry(key).or_default();
                let at = groups.advance(since.map_or(change.at, |since| since.min(change.at)));
                let kept: HashSet<&str> = ids.iter().map(String::as_str).collect();
                for (id, &since) in groups.active.iter().filter(|(id, _)| !kept.contains(*id)) {
                    self.ended.push(membership(key, id, since, at));
                    if groups.inactive.len() < Membership::MAX_AT_ONCE {
                        groups.inactive.insert(id);
                    }
                }
                groups.refused.clear();
                groups.active.retain(|id, _| kept.contains(id));
                ids.iter().for_each(|id| groups.activate(id));
            }
            _ => {}
        }
    }

    pub fn inactive(&self) -> Vec<Subject> {
        let group = |key: &str, id: &str| Subject { group_key: key.to_owned(), id: id.to_owned() };
        self.by_key.iter().flat_map(|(key, groups)| groups.inactive.iter().map(|id| group(key, id))).collect()
    }

    pub fn over_limit(&self) -> usize {
        self.by_key.values().map(|groups| groups.refused.len()).sum()
    }

    pub fn finish(mut self) -> Vec<Membership> {
        for (key, groups) in self.by_key {
            self.ended.extend(groups.active.into_iter().map(|(id, since)| membership(key, id, since, Timestamp::MAX)));
        }
        self.ended
    }
}
