//! Who may do what: sites, keys and rate limits.
//!
//! Every collector holds all sites and keys in memory, refreshes them from ClickHouse, and keeps a copy on disk. So
//! checking a credential costs no query, and works through an outage and across a restart.

mod directory;
mod key;
mod prices;
mod site;

use std::sync::Arc;

pub use directory::Directory;
pub use key::{Key, KeyType, Permission};
pub use site::{Settings, Site};

use crate::error::{Error, Result};
use crate::model::Credential;

/// The bearer of a valid credential.
#[derive(Clone)]
pub enum Principal {
    Admin,
    Key(Arc<Key>, Arc<Site>),
    /// Not a secret, so it only ever writes.
    SiteId(Arc<Site>),
}

/// Somebody who may write to a site.
pub struct Writer {
    pub site: Arc<Site>,
    pub credential: Credential,
}

impl Principal {
    /// The site of a site id or a key.
    pub fn site(&self) -> Option<&Arc<Site>> {
        match self {
            Self::Admin => None,
            Self::Key(_, site) | Self::SiteId(site) => Some(site),
        }
    }

    pub fn may_write(&self) -> Result<Writer> {
        match self {
            Self::SiteId(site) => Ok(Writer { site: site.clone(), credential: Credential::Public }),
            Self::Key(key, site) if key.permissions.contains(&Permission::EventsWrite) => {
                Ok(Writer { site: site.clone(), credential: Credential::Secret })
            }
            _ => Err(Error::Forbidden("this key cannot write; use the site id or a client key".into())),
        }
    }

    /// Passes the admin, and a key with any of the permissions.
    pub fn may(&self, any_of: &[Permission]) -> Result<()> {
        match self {
            Self::Admin => Ok(()),
            Self::Key(key, _) if any_of.iter().any(|wanted| key.permissions.contains(wanted)) => Ok(()),
            Self::Key(key, _) if key.key_type == KeyType::Agent => {
                let wanted: Vec<_> = any_of.iter().map(|wanted| serde_json::json!(wanted).to_string()).collect();
                Err(Error::Forbidden(format!("this key lacks the permission {}", wanted.join(" or "))))
            }
            _ => Err(Error::Forbidden("a site id or client key only writes; read with the site's read key".into())),
        }
    }

    pub fn must_be_admin(&self) -> Result<()> {
        if let Self::Admin = self { Ok(()) } else { Err(Error::Forbidden("this needs the admin key".into())) }
    }
}
