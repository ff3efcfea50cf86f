//! Who a credential stands for.

use std::sync::Arc;

use subtle::ConstantTimeEq;

use super::Directory;
use crate::access::key::digest;
use crate::access::{Key, Principal};
use crate::error::{Error, Result};
use crate::model::Timestamp;

/// OwlMetry's SDK takes no key without it, so it may stand before any of ours.
const OWLMETRY_PREFIX: &str = "owl_client_";

impl Directory {
    pub async fn authenticate(&self, credential: &str) -> Result<Principal> {
        if let Some(Ok(principal)) = self.recognise(credential) {
            return Ok(principal);
        }
        // A refusal may be out of date too: a new site and its key can reach their shards a moment apart.
        let caught_up = self.catch_up().await;
        let unknown = Error::Unauthenticated("the credential is no site id or key of this Spanloom");
        self.recognise(credential).unwrap_or(caught_up.and(Err(unknown)))
    }

    pub(super) fn recognise(&self, credential: &str) -> Option<Result<Principal>> {
        self.look_up(credential).or_else(|| self.look_up(credential.strip_prefix(OWLMETRY_PREFIX)?))
    }

    fn look_up(&self, credential: &str) -> Option<Result<Principal>> {
        let (snapshot, digest) = (self.snapshot(), digest(credential));
        if digest.as_bytes().ct_eq(self.admin_digest.as_bytes()).into() {
            return Some(Ok(Principal::Admin));
        }
        if let Some(key) = snapshot.keys.get(&digest) {
            return Some(self.principal_of(key));
        }
        let site = snapshot.sites.get(credential)?;
        let switched_off = Error::Unauthenticated("this site takes only client keys, not its id");
        Some(if site.settings.accept_site_id { Ok(Principal::SiteId(site.clone())) } else { Err(switched_off) })
    }

    pub fn principal_of(&self, key: &Arc<Key>) -> Result<Principal> {
        let site = self.site(key.site_id.as_str()).ok_or(Error::Unauthenticated("this key's site was deleted"))?;
        if key.is_expired() {
            return Err(Error::Unauthenticated("this key has expired"));
        }
        self.unsaved_uses.lock().insert(key.id.clone(), Timestamp::now().0);
        Ok(Principal::Key(key.clone(), site))
    }
}
