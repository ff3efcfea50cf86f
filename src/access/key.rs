use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp, random_id, random_secret};

const MAX_PERMISSIONS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum KeyType {
    /// Writes to its site.
    Client,
    /// Reads its site, or all of its team's.
    Agent,
    /// Writes to its site and reads it.
    Server,
}

/// Those after `audit_logs:read` are accepted so that OwlMetry's scripts run, and grant nothing.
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
    #[serde(rename = "experiments:write")]
    ExperimentsWrite,
    #[serde(rename = "users:erase")]
    UsersErase,
    #[serde(rename = "audit_logs:read")]
    AuditLogsRead,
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
}

/// What a key is for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    #[serde(rename = "site_id")]
    Site(SiteId),
    #[serde(rename = "team_id")]
    Team(String),
}

/// As stored. The secret that is sent with a request is not.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Key {
    pub id: String,
    pub sha256: String,
    /// The start of the secret, to recognise it by.
    pub key_prefix: String,
    pub key_type: KeyType,
    #[serde(flatten)]
    pub scope: Scope,
    pub name: String,
    pub permissions: Vec<Permission>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    /// With one, each request needs the HMAC of its body.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signing_secret: Option<String>,
    /// The account that made it, and then those that vouched for that sign-in. Empty for the admin key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sponsors: Vec<String>,
}

impl Key {
    /// A key with its type's default permissions, and its secret.
    pub fn generate(scope: Scope, key_type: KeyType, name: String) -> (Self, String) {
        use Permission::{AppsRead, EventsRead, EventsWrite, ExperimentsWrite, MetricsRead};
        let (word, permissions) = match key_type {
            KeyType::Client => ("client", vec![EventsWrite]),
            KeyType::Agent => ("agent", vec![EventsRead, MetricsRead, AppsRead]),
            KeyType::Server => ("server", vec![EventsWrite, EventsRead, MetricsRead, AppsRead, ExperimentsWrite]),
        };
        let random = random_secret();
        let (secret, key_prefix) = (format!("sl_{word}_{random}"), format!("sl_{word}_{}", &random[..4]));
        let (now, sha256) = (Timestamp::now(), digest(&secret));
        let key = Self {
            id: random_id(),
            sha256,
            key_prefix,
            key_type,
            scope,
            name,
            permissions,
            created_at: now,
            updated_at: now,
            expires_at: None,
            signing_secret: None,
            sponsors: Vec::new(),
        };
        (key, secret)
    }

    pub fn is_expired(&self) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= Timestamp::now())
    }

    /// The accounts without whose roles it does not work. Apps depend on the other types, so those outlast their maker.
    pub fn holders(&self) -> &[String] {
        if self.key_type == KeyType::Agent { &self.sponsors } else { &[] }
    }

    pub(super) fn check(&self) -> Result<()> {
        super::site::check_name(&self.name)?;
        if matches!(self.scope, Scope::Team(_)) && self.key_type != KeyType::Agent {
            return Err(Error::invalid("a key that writes is for one site; name it with `site_id` or `app_id`"));
        }
        if self.permissions.len() > MAX_PERMISSIONS {
            return Err(Error::invalid("`permissions` has repeats"));
        }
        let writes = self.permissions.contains(&Permission::EventsWrite);
        let has_only = |allowed: &[Permission]| self.permissions.iter().all(|held| allowed.contains(held));
        let fits = match self.key_type {
            KeyType::Client => writes && has_only(&[Permission::EventsWrite, Permission::UsersErase]),
            KeyType::Agent => !writes && !self.permissions.is_empty(),
            KeyType::Server => writes,
        };
        if !fits {
            return Err(Error::invalid(
                "`permissions`: a client key has just events:write, and perhaps users:erase; an agent key has one or \
                 more but events:write; a server key has events:write and any others",
            ));
        }
        if self.signing_secret.is_some() && !has_only(&[Permission::EventsWrite]) {
            return Err(Error::invalid("only writes are signed, so a key that requires it can have just events:write"));
        }
        Ok(())
    }

    /// Checks the signature of a body as it was sent, if this key requires one. Takes constant time.
    pub fn verify(&self, body: &[u8], signature: Option<&[u8]>) -> Result<()> {
        let Some(secret) = &self.signing_secret else { return Ok(()) };
        let signature = signature.ok_or(Error::Unauthenticated(
            "this key requires `X-Reflect-Signature`: the hex HMAC-SHA256 of the body as it is sent",
        ))?;
        let (mac, signature) = (Hmac::<Sha256>::new_from_slice(secret.as_bytes()), hex::decode(signature));
        match (mac, signature) {
            (Ok(mac), Ok(signature)) if mac.clone().chain_update(body).verify_slice(&signature).is_ok() => Ok(()),
            _ => Err(Error::Unauthenticated("the signature is not that of this body, as sent after any compression")),
        }
    }
}

pub(super) fn digest(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}
