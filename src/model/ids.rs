use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uuid::Uuid;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// Names a site. It travels in headers and URLs, so its alphabet is restricted.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct SiteId(Arc<str>);

#[derive(Debug, thiserror::Error)]
#[error("a site id is 1 to 128 letters, digits or `-_.:` and starts with a letter or digit")]
pub struct InvalidSiteId;

impl SiteId {
    pub fn from_uuid(id: Uuid) -> Self {
        Self(format!("site_{}", id.simple()).into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for SiteId {
    type Error = InvalidSiteId;

    fn try_from(id: String) -> Result<Self, InvalidSiteId> {
        let valid = id.len() <= 128
            && id.starts_with(|first: char| first.is_ascii_alphanumeric())
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte));
        if valid { Ok(Self(id.into())) } else { Err(InvalidSiteId) }
    }
}

impl From<SiteId> for String {
    fn from(id: SiteId) -> Self {
        id.as_str().to_owned()
    }
}

impl std::borrow::Borrow<str> for SiteId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for SiteId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// A trace id and the UUID with the same digits name one run. Any other text names itself.
pub fn canonical_run_id(id: &str) -> String {
    match Uuid::try_parse(id) {
        Ok(uuid) if matches!(id.len(), 32 | 36) => uuid.to_string(),
        _ => id.to_owned(),
    }
}

/// The sort and shard key of an id. Equal to ClickHouse's `xxh3`, which erasure relies on.
pub fn id_hash(id: &str) -> u64 {
    xxh3_64(id.as_bytes())
}

/// 192 random bits, as hex.
pub fn random_secret() -> String {
    hex::encode(rand::random::<[u8; 24]>())
}

pub fn random_id() -> String {
    Uuid::new_v4().to_string()
}

/// An id for something that came without one, the same each time it is sent.
pub fn derived_id(parts: &[&str]) -> String {
    let mut hasher = Xxh3::new();
    for part in parts {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part.as_bytes());
    }
    Uuid::from_u128(hasher.digest128()).to_string()
}
