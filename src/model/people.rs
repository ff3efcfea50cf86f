use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use super::{Timestamp, derived_id, random_id};

/// A user, or one group such as `company` / `acme`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Subject {
    /// Empty for a user.
    pub group_key: String,
    pub id: String,
}

impl Subject {
    pub fn user(id: impl Into<String>) -> Self {
        Self { group_key: String::new(), id: id.into() }
    }
}

/// One entry in a subject's history. Profiles are folded from these, so concurrent changes all count.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub subject: Subject,
    /// Changes to one subject with the same id count once.
    pub change_id: String,
    pub at: Timestamp,
    pub operation: Operation,
}

impl Change {
    /// A change that counts each time it is sent. It gets its time as it is stored.
    pub fn new(subject: Subject, operation: Operation) -> Self {
        Self { subject, change_id: random_id(), at: Timestamp::default(), operation }
    }

    /// Of the users and groups that it is about.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        let others = match &self.operation {
            Operation::IdentifiedAs { user: id, .. }
            | Operation::IdentifiedFrom { alias: id, .. }
            | Operation::AddGroup { id, .. } => std::slice::from_ref(id),
            Operation::SetGroups { ids, .. } => ids,
            _ => &[],
        };
        others.iter().chain([&self.subject.id]).map(String::as_str)
    }

    /// A sign-in sent with the site id may be ignored, so the same one sent with a key must not pass for its repeat.
    pub fn note_credential(&mut self, credential: Credential) {
        if let (Operation::IdentifiedAs { by, .. }, Credential::Public) = (&mut self.operation, credential) {
            *by = credential;
            self.change_id = derived_id(&[&self.change_id]);
        }
    }
}

/// Stored as JSON, so the names here are part of the format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub enum Operation {
    Set {
        properties: Map<String, Json>,
    },
    SetOnce {
        properties: Map<String, Json>,
    },
    Unset {
        keys: Vec<String>,
    },
    Increment {
        key: String,
        amount: f64,
    },
    Append {
        key: String,
        values: Vec<Json>,
    },
    Union {
        key: String,
        values: Vec<Json>,
    },
    Remove {
        key: String,
        values: Vec<Json>,
    },
    Charge {
        amount: f64,
        properties: Map<String, Json>,
    },
    ClearCharges,
    /// Empties and hides the profile until something is written to it again.
    Delete,
    /// Makes these the active groups. The user stays a member of the others.
    SetGroups {
        key: String,
        ids: Vec<String>,
        /// For a sender that batches, whose later events may arrive with this change.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        since: Option<Timestamp>,
    },
    AddGroup {
        key: String,
        id: String,
    },
    RemoveGroup {
        key: String,
        id: String,
    },
    SessionStarted {
        session_id: String,
    },
    /// The subject signed in as `user`.
    IdentifiedAs {
        user: String,
        session_id: String,
        #[serde(default, skip_serializing_if = "Credential::is_secret")]
        by: Credential,
        #[serde(default, skip_serializing_if = "Tie::is_sign_in")]
        tie: Tie,
    },
    /// The mirror of `IdentifiedAs`, kept with the user so that their aliases are found by key.
    IdentifiedFrom {
        alias: String,
        #[serde(default, skip_serializing_if = "Tie::is_sign_in")]
        tie: Tie,
    },
}

/// Why two ids are one person's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Tie {
    #[default]
    SignIn,
    /// Both are anonymous. Neither becomes a user by it, and a later sign-in replaces it.
    SameVisitor,
}

impl Tie {
    fn is_sign_in(&self) -> bool {
        *self == Self::SignIn
    }
}

/// What a write came with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Credential {
    /// The site id, which anybody may have.
    Public,
    /// A key. Sign-ins that were stored without a credential count as such, and so keep their effect.
    #[default]
    Secret,
}

impl Credential {
    fn is_secret(&self) -> bool {
        *self == Self::Secret
    }
}

/// A stretch of time in which a user's runs and events count for a group.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub group_key: String,
    pub group_id: String,
    pub since: Timestamp,
    /// `Timestamp::MAX` while it lasts.
    pub until: Timestamp,
}

impl Membership {
    /// Of one user under one key. Each of their runs counts for every one of them.
    pub const MAX_AT_ONCE: usize = 1000;
}

/// A user with all their aliases, or a group, as their changes leave them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Profile {
    pub subject: Subject,
    pub aliases: Vec<String>,
    pub properties: Map<String, Json>,
    pub memberships: Vec<Membership>,
    /// The groups that the user has switched away from, and still belongs to.
    pub inactive_groups: Vec<Subject>,
    /// Those that were added beyond `Membership::MAX_AT_ONCE`, to no effect.
    pub groups_over_limit: usize,
    pub hidden: bool,
    /// When it last changed; zero if it never did.
    pub updated_at: Timestamp,
}

impl Profile {
    /// Every id under which this user's data is stored.
    pub fn ids(&self) -> Vec<String> {
        std::iter::once(&self.subject.id).chain(&self.aliases).cloned().collect()
    }

    pub fn active_groups(&self) -> GroupIds {
        let active = self.memberships.iter().filter(|membership| membership.until == Timestamp::MAX);
        let mut groups = GroupIds::new();
        for Membership { group_key, group_id, .. } in active {
            groups.entry(group_key.clone()).or_default().push(group_id.clone());
        }
        groups
    }

    /// The active ones come first.
    pub fn groups(&self) -> GroupIds {
        let mut groups = self.active_groups();
        for Subject { group_key, id } in &self.inactive_groups {
            groups.entry(group_key.clone()).or_default().push(id.clone());
        }
        groups
    }
}

/// By the groups' key.
pub type GroupIds = BTreeMap<String, Vec<String>>;
