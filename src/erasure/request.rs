//! What somebody has asked to be erased.

use serde::{Deserialize, Serialize};

use crate::access::Site;
use crate::model::{SiteId, Timestamp, id_hash};
use crate::privacy;
use crate::store::{AuditRow, Job, JobKind, group_hash};

pub enum Subject {
    /// Their id, or any alias.
    User(String),
    Group {
        key: String,
        id: String,
    },
    Conversation(String),
}

/// The hashes under which a subject may be stored.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hashed {
    User(Vec<u64>),
    Group(Vec<u64>),
    Conversation(Vec<u64>),
}

/// The payload of an erasure's first job. One that reopens the erasure has none.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// The job writes the audit entry, so there is never one without the other.
    Forget { subject: Hashed, audit: Option<Box<AuditRow>> },
    /// It is opened before the site is deleted, and does nothing unless that follows.
    DeleteSite,
}

impl Subject {
    /// An id that holds a secret is stored as its pseudonym, unless it came before the site's rule.
    pub(super) fn hashed(&self, site: &Site) -> Hashed {
        let spellings = |id: &str| [id.to_owned(), privacy::pseudonym(&site.id, id)];
        let hashes = |id| Vec::from(spellings(id).map(|spelling| id_hash(&spelling)));
        match self {
            Self::User(id) => Hashed::User(hashes(id)),
            Self::Conversation(id) => Hashed::Conversation(hashes(id)),
            Self::Group { key, id } => Hashed::Group(
                spellings(key).iter().flat_map(|key| spellings(id).map(|id| group_hash(key, &id))).collect(),
            ),
        }
    }
}

impl Request {
    /// The erasure takes what has come by now, and is known by that time.
    pub(super) fn into_job(self, site: SiteId) -> Job {
        Job::new(site, JobKind::Erase, Timestamp::now().0, &self)
    }
}
