//! Which ids belong to the same people.

use std::collections::HashSet;

use super::fold;
use super::links::Links;
use crate::model::{Change, Operation, id_hash};

/// What some changes say about the people behind some ids, as hashes.
pub struct Kin {
    /// All of those people's ids.
    pub ids: HashSet<u64>,
    /// The ids whose own sign-ins could alter that.
    pub leads: HashSet<u64>,
}

impl Kin {
    pub fn of(hashes: &[u64], changes: &[Change]) -> Self {
        let changes = fold::in_order(changes);
        let mut links = Links::of(&changes);
        let mut kin = Self { ids: hashes.iter().copied().collect(), leads: HashSet::new() };
        let wanted = changes.iter().map(|change| &*change.subject.id).filter(|id| kin.ids.contains(&id_hash(id)));
        let people: HashSet<_> = wanted.map(|id| links.person(id)).collect();
        for change in changes {
            let person = links.person(&change.subject.id);
            kin.leads.insert(id_hash(person));
            if people.contains(person) {
                kin.ids.extend([id_hash(person), id_hash(&change.subject.id)]);
                if let Operation::IdentifiedFrom { alias, .. } = &change.operation {
                    kin.leads.insert(id_hash(alias));
                }
            }
        }
        kin
    }
}
