use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp, random_id, random_secret};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum KeyType {
    /// Writes to its site.
    Client,
    /// Reads its site.
    Agent,
}

/// The names are OwlMetry's. Those after `apps:read` are accepted so that its scripts run, and grant nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum Permission {
    #[serde(rename = "events:write")]
    EventsWrite,
    #[serde(rename = "events:read")]
    EventsRead,
    #[serde(rename = "metrics:read")]
    MetricsRead,
    #[serde(rename = "apps:read")]
    AppsRead,
    #[serde(rename = "apps:write")]
    AppsWrite,
    #[serde(rename = "metrics:write")]
    MetricsWrite,
    #[serde(rename = "funnels:read")]
    FunnelsRead,
    #[serde(rename = "funnels:write")]
    FunnelsWrite,
    #[serde(rename = "projects:read")]
    ProjectsRead,
    #[serde(rename = "projects:write")]
    ProjectsWrite,
    #[serde(rename = "audit_logs:read")]
    AuditLogsRead,
}

/// As stored. The secret itself is not.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Key {
    pub id: String,
    pub sha256: String,
    /// The start of the secret, to recognise it by.
    pub key_prefix: String,
    pub key_type: KeyType,
    pub site_id: SiteId,
    pub name: String,
    pub permissions: Vec<Permission>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

impl Key {
    /// A key with its type's default permissions, and its secret.
    pub fn generate(site_id: SiteId, key_type: KeyType, name: String) -> (Self, String) {
        let (word, permissions) = match key_type {
            KeyType::Client => ("client", vec![Permission::EventsWrite]),
            KeyType::Agent => ("agent", vec![Permission::EventsRead, Permission::MetricsRead, Permission::AppsRead]),
        };
        let random = random_secret();
        let (secret, key_prefix) = (format!("sl_{word}_{random}"), format!("sl_{word}_{}", &random[..4]));
        let (now, sha256) = (Timestamp::now(), digest(&secret));
        let key = Self {
            id: random_id(),
            sha256,
            key_prefix,
            key_type,
            site_id,
            name,
            permissions,
            created_at: now,
            updated_at: now,
            expires_at: None,
        };
        (key, secret)
    }

    pub fn is_expired(&self) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= Timestamp::now())
    }

    pub(super) fn check(&self) -> Result<()> {
        super::site::check_name(&self.name)?;
        let fits =
            |permission: &Permission| (*permission == Permission::EventsWrite) == (self.key_type == KeyType::Client);
        if self.permissions.is_empty() || !self.permissions.iter().all(fits) {
            return Err(Error::invalid(
                "`permissions`: a client key has just events:write, and an agent key has one or more of the others",
            ));
        }
        Ok(())
    }
}

pub(super) fn digest(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}
