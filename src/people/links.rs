//! Who is who, from the sign-ins. Pure.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::model::names::is_placeholder;
use crate::model::{Change, Credential, Operation, Tie};

/// Each id that is an alias, and an id nearer to its person.
#[derive(Default)]
pub struct Links<'c>(HashMap<&'c str, &'c str>);

impl<'c> Links<'c> {
    /// `changes` come oldest first.
    ///
    /// An id follows its first sign-in only, so two people who share a device stay two. These are ignored:
    /// - one with a placeholder for an id, as earlier versions stored;
    /// - one that would close a cycle;
    /// - one from the very session in which its subject had signed in, which is a change of account;
    /// - one sent with the site id for somebody who has signed in as a user, since anybody could send that.
    pub fn of(changes: &[&'c Change]) -> Self {
        let mut links = Self::default();
        let (mut sessions, mut signed_in, mut users) = (HashSet::new(), HashSet::new(), HashSet::new());
        let mut visitors = BTreeMap::new();
        for change in changes.iter().filter(|change| !change.ids().any(is_placeholder)) {
            let id = change.subject.id.as_str();
            match &change.operation {
                Operation::SessionStarted { session_id } => _ = sessions.insert(session_id),
                Operation::IdentifiedFrom { tie: Tie::SignIn, .. } => _ = users.insert(id),
                Operation::IdentifiedAs { user, tie: Tie::SameVisitor, .. } => {
                    _ = visitors.entry(id).or_insert(&**user)
                }
                Operation::IdentifiedAs { user, session_id, by, tie: Tie::SignIn } => {
                    let changes_account = sessions.contains(session_id) && signed_in.contains(&(id, session_id));
                    let is_unproven = *by == Credential::Public && users.contains(id);
                    signed_in.insert((user.as_str(), session_id));
                    users.insert(user);
                    if !changes_account && !is_unproven && !links.0.contains_key(id) && links.person(user) != id {
                        links.0.insert(id, user);
                    }
                }
                _ => {}
            }
        }
        for (id, device) in visitors {
            if !links.0.contains_key(id) && links.person(device) != id {
                links.0.insert(id, device);
            }
        }
        links
    }

    /// Shortens the way for the next call, so that a long chain is walked once.
    pub fn person(&mut self, id: &'c str) -> &'c str {
        let person = std::iter::successors(Some(id), |id| self.0.get(id).copied()).last().unwrap_or(id);
        let mut passed = id;
        while let Some(next) = self.0.get_mut(passed) {
            passed = std::mem::replace(next, person);
        }
        person
    }
}
