//! Who a credential stands for.

use std::sync::Arc;

use subtle::ConstantTimeEq;

use super::{Change, Directory};
use crate::access::audit::Actor;
use crate::access::key::digest;
use crate::access::rows::SIGN_OUT;
use crate::access::{Key, Principal, Scope, SignIn};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::store::AccessRow;

/// OwlMetry's SDK takes no key without it, so it may stand before any of ours.
pub(super) const OWLMETRY_PREFIX: &str = "owl_client_";
const SIGNED_OUT: Error = Error::Unauthenticated("this sign-in has ended; sign in again");
const UNKNOWN: Error = Error::Unauthenticated("the credential is no site id or key of this Spanloom");

impl Directory {
    pub async fn authenticate(&self, credential: &str) -> Result<Principal> {
        if let Some(Ok(principal)) = self.recognise(credential) {
            return Ok(principal);
        }
        // A refusal may be out of date too: a new site and its key can reach their shards a moment apart.
        let caught_up = self.catch_up().await;
        let unknown = if credential.starts_with(SignIn::TOKEN_PREFIX) { SIGNED_OUT } else { UNKNOWN };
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
        if let Some(person) = snapshot.roster.person(&digest) {
            return Some(Ok(Principal::Person(person)));
        }
        let Some(site) = snapshot.sites.get(credential) else {
            // The fault is ours, and a sender would not retry a 401.
            let is_unreadable = snapshot.is_unreadable_site(credential) || snapshot.is_unreadable_key(&digest);
            return is_unreadable.then_some(Err(Error::Internal));
        };
        let switched_off = Error::Unauthenticated("this site takes only client keys, not its id");
        Some(if site.settings.accept_site_id { Ok(Principal::SiteId(site.clone())) } else { Err(switched_off) })
    }

    pub fn principal_of(&self, key: &Arc<Key>) -> Result<Principal> {
        if key.is_expired() {
            return Err(Error::Unauthenticated("this key has expired"));
        }
        let principal = match &key.scope {
            Scope::Site(id) if self.snapshot().is_unreadable_site(id.as_str()) => return Err(Error::Internal),
            Scope::Site(id) => {
                let site = self.site(id.as_str()).ok_or(Error::Unauthenticated("this key's site was deleted"))?;
                Principal::Key(self.within_holder_s_role(key, &site.team_id)?, site)
            }
            Scope::Team(id) => {
                self.roster().team(id).map_err(|_| Error::Unauthenticated("this key's team was deleted"))?;
                Principal::TeamKey(self.within_holder_s_role(key, id)?)
            }
        };
        self.unsaved_uses.lock().insert(key.id.clone(), Timestamp::now().0);
        Ok(principal)
    }

    /// A demotion narrows a person's keys too.
    fn within_holder_s_role(&self, key: &Arc<Key>, team_id: &str) -> Result<Arc<Key>> {
        if key.holders().is_empty() {
            return Ok(key.clone());
        }
        let has_left = Error::Unauthenticated("the person who made this key is no longer in its team");
        let role = self.roster().authority(team_id, key.holders()).ok_or(has_left)?;
        let permissions = key.permissions.iter().copied().filter(|permission| role.allows(*permission)).collect();
        Ok(Arc::new(Key { permissions, ..Key::clone(key) }))
    }

    /// The same caller, with the rights that they have by now.
    pub fn renew(&self, principal: &Principal) -> Result<Principal> {
        match principal {
            Principal::Person(person) => {
                self.roster().person(&person.sign_in.sha256).map(Principal::Person).ok_or(SIGNED_OUT)
            }
            Principal::Key(key, _) | Principal::TeamKey(key) => {
                self.principal_of(self.snapshot().keys.get(&key.sha256).ok_or(UNKNOWN)?)
            }
            Principal::Admin | Principal::SiteId(_) => Ok(principal.clone()),
        }
    }

    /// For a session that was started with a key.
    pub async fn sign_out(&self, session: &str, expires_at: Timestamp) -> Result<()> {
        let version = expires_at.0.unsigned_abs();
        let row = AccessRow { kind: SIGN_OUT.into(), id: digest(session), version, body: String::new() };
        self.commit(Actor::system(), || Ok(Change { rows: vec![row], ..Change::default() })).await
    }

    pub fn is_signed_out(&self, session: &str) -> bool {
        self.snapshot().signed_out.contains(&digest(session))
    }
}
