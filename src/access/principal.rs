//! The bearer of a valid credential, and what they may do.

use std::sync::Arc;

use super::{Key, KeyType, Permission, Site};
use crate::error::{Error, Result};
use crate::model::Credential;

#[derive(Clone)]
pub enum Principal {
    Admin,
    Key(Arc<Key>, Arc<Site>),
    /// Not a secret, so it only ever writes.
    SiteId(Arc<Site>),
}

/// Somebody who may write to a site.
#[derive(Clone)]
pub struct Writer {
    pub site: Arc<Site>,
    /// `None` for the site id.
    pub key: Option<Arc<Key>>,
}

impl Writer {
    pub fn credential(&self) -> Credential {
        if self.key.is_some() { Credential::Secret } else { Credential::Public }
    }

    pub fn may_read(&self) -> bool {
        self.key.as_ref().is_some_and(|key| key.permissions.contains(&Permission::EventsRead))
    }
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
            Self::SiteId(site) => Ok(Writer { site: site.clone(), key: None }),
            Self::Key(key, site) if key.permissions.contains(&Permission::EventsWrite) => {
                Ok(Writer { site: site.clone(), key: Some(key.clone()) })
            }
            _ => Err(Error::Forbidden("this key cannot write; use the site id or a client key".into())),
        }
    }

    /// Passes the admin, and a key with any of the permissions.
    pub fn may(&self, any_of: &[Permission]) -> Result<()> {
        match self {
            Self::Admin => Ok(()),
            Self::Key(key, _) if any_of.iter().any(|wanted| key.permissions.contains(wanted)) => Ok(()),
            Self::Key(key, _) if key.key_type != KeyType::Client => {
                let wanted: Vec<_> = any_of.iter().map(|wanted| serde_json::json!(wanted).to_string()).collect();
                Err(Error::Forbidden(format!("this key lacks the permission {}", wanted.join(" or "))))
            }
            _ => Err(Error::Forbidden("a site id or client key only writes; read with the site's read key".into())),
        }
    }

    pub fn may_erase(&self) -> Result<()> {
        let refusal = "erasing needs the admin key, or a key with the permission users:erase";
        self.may(&[Permission::UsersErase]).map_err(|_| Error::Forbidden(refusal.into()))
    }

    pub fn must_be_admin(&self) -> Result<()> {
        if let Self::Admin = self { Ok(()) } else { Err(Error::Forbidden("this needs the admin key".into())) }
    }
}
