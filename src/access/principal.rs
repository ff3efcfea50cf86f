//! The bearer of a valid credential, and what they may do.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Account, Key, KeyType, Permission, Role, Scope, SignIn, Site};
use crate::error::{Error, Result};
use crate::model::{Credential, Email};

#[derive(Clone)]
pub enum Principal {
    /// The admin key, which acts as an owner of every team.
    Admin,
    Person(Person),
    Key(Arc<Key>, Arc<Site>),
    /// A key for all sites of a team.
    TeamKey(Arc<Key>),
    /// Not a secret, so it only ever writes.
    SiteId(Arc<Site>),
}

/// Somebody who is signed in.
#[derive(Clone)]
pub struct Person {
    pub account: Arc<Account>,
    pub sign_in: Arc<SignIn>,
    /// By team, as far as this sign-in reaches.
    pub roles: HashMap<String, Role>,
}

/// Somebody who may write to a site.
#[derive(Clone)]
pub struct Writer {
    pub site: Arc<Site>,
    /// `None` for the site id, and for a person.
    pub key: Option<Arc<Key>>,
    pub credential: Credential,
    /// A person, who writes only scores.
    pub author: Option<Email>,
}

impl Writer {
    /// With no key and no person behind it.
    pub fn new(site: Arc<Site>, credential: Credential) -> Self {
        Self { site, key: None, credential, author: None }
    }

    /// Of two events or changes with one id, that of the more trusted writer stands. Ids can be guessed, and the site
    /// id and a client key may be public.
    pub fn trust(&self) -> u8 {
        match (self.credential, &self.key) {
            (Credential::Public, _) => 0,
            (_, Some(key)) if key.key_type == KeyType::Client => 1,
            _ => 2,
        }
    }

    pub fn may_read(&self) -> bool {
        self.key.as_ref().is_some_and(|key| key.permissions.contains(&Permission::EventsRead))
    }
}

impl Principal {
    /// The site of a site id or a key.
    pub fn site(&self) -> Option<&Arc<Site>> {
        match self {
            Self::Admin | Self::Person(_) | Self::TeamKey(_) => None,
            Self::Key(_, site) | Self::SiteId(site) => Some(site),
        }
    }

    pub fn key(&self) -> Option<&Arc<Key>> {
        if let Self::Key(key, _) | Self::TeamKey(key) = self { Some(key) } else { None }
    }

    pub fn person(&self) -> Option<&Person> {
        if let Self::Person(person) = self { Some(person) } else { None }
    }

    pub fn account_id(&self) -> Option<&str> {
        self.person().map(|person| person.account.id.as_str())
    }

    /// The accounts on whose authority they act: their own, and then those that vouched for their sign-in.
    pub fn sponsors(&self) -> Vec<String> {
        let Some(Person { account, sign_in, .. }) = self.person() else { return Vec::new() };
        let vouching = sign_in.sponsors().iter().filter(|sponsor| **sponsor != account.id);
        [&account.id].into_iter().chain(vouching).cloned().collect()
    }

    /// The one team of a key.
    pub fn team_id(&self) -> Option<&str> {
        match self.key().map(|key| &key.scope) {
            Some(Scope::Team(team_id)) => Some(team_id),
            _ => self.site().map(|site| site.team_id.as_str()),
        }
    }

    /// A key has none.
    pub fn role_in(&self, team_id: &str) -> Option<Role> {
        if let Self::Admin = self { Some(Role::Owner) } else { self.person()?.roles.get(team_id).copied() }
    }

    /// For anybody else the site does not exist.
    pub fn sees(&self, site: &Site) -> bool {
        match self.site() {
            Some(own) => own.id == site.id,
            None => self.role_in(&site.team_id).is_some() || self.team_id() == Some(&site.team_id),
        }
    }

    pub fn may_write(&self) -> Result<Writer> {
        match self {
            Self::SiteId(site) => Ok(Writer::new(site.clone(), Credential::Public)),
            Self::Key(key, site) if key.permissions.contains(&Permission::EventsWrite) => {
                Ok(Writer { key: Some(key.clone()), ..Writer::new(site.clone(), Credential::Secret) })
            }
            _ => Err(Error::Forbidden("this key cannot write; use the site id or a client key".into())),
        }
    }

    /// Whoever writes to the site may, and so may its team's people, who write nothing else.
    pub fn may_score(&self, site: &Arc<Site>) -> Result<Writer> {
        if !self.sees(site) {
            return Err(Site::not_found());
        }
        let author = self.person().map(|person| person.account.email.clone());
        let of_person = Writer { author, ..Writer::new(site.clone(), Credential::Secret) };
        self.must_be_no_key().map(|()| of_person).or_else(|_| self.may_write())
    }

    /// A person may delete their own, a key that also reads those of no person, and an admin any.
    pub fn may_delete_score(&self, site: &Arc<Site>, author: &str) -> Result<Writer> {
        let writer = self.may_score(site)?;
        let is_own =
            writer.author.as_ref().map_or(author.is_empty() && writer.may_read(), |own| own.to_string() == author);
        if is_own || self.must_have(Role::Admin, &site.team_id).is_ok() {
            return Ok(writer);
        }
        Err(Error::Forbidden("only a team's admin may delete a score that somebody else gave".into()))
    }

    /// Whether any of the permissions is held for some site. `may_in` tells for which.
    pub fn may(&self, any_of: &[Permission]) -> Result<()> {
        let allows = |role: &Role| any_of.iter().any(|wanted| role.allows(*wanted));
        match (self, self.key()) {
            (Self::Admin, _) => Ok(()),
            (Self::Person(person), _) if person.roles.values().any(allows) => Ok(()),
            (Self::Person(person), _) if person.roles.is_empty() => Err(Error::Forbidden("you are in no team".into())),
            (Self::Person(_), _) => Err(too_low(Role::Admin)),
            (_, Some(key)) if any_of.iter().any(|wanted| key.permissions.contains(wanted)) => Ok(()),
            (_, Some(key)) if key.key_type != KeyType::Client => {
                let wanted: Vec<_> = any_of.iter().map(|wanted| serde_json::json!(wanted).to_string()).collect();
                Err(Error::Forbidden(format!("this key lacks the permission {}", wanted.join(" or "))))
            }
            _ => Err(Error::Forbidden("a site id or client key only writes; read with the site's read key".into())),
        }
    }

    pub fn may_in(&self, site: &Site, any_of: &[Permission]) -> Result<()> {
        if !self.sees(site) {
            return Err(Site::not_found());
        }
        match self.role_in(&site.team_id) {
            Some(role) if any_of.iter().any(|wanted| role.allows(*wanted)) => Ok(()),
            Some(_) => Err(too_low(Role::Admin)),
            None => self.may(any_of),
        }
    }

    pub fn may_erase(&self) -> Result<()> {
        let refusal = "erasing needs the admin key, a team's admin, or a key with the permission users:erase";
        self.may(&[Permission::UsersErase]).map_err(|_| Error::Forbidden(refusal.into()))
    }

    pub fn must_be_admin(&self) -> Result<()> {
        if let Self::Admin = self { Ok(()) } else { Err(Error::Forbidden("this needs the admin key".into())) }
    }

    /// Passes the admin key and people. No other key manages anything.
    pub fn must_be_no_key(&self) -> Result<()> {
        match self {
            Self::Admin | Self::Person(_) => Ok(()),
            _ => Err(Error::Forbidden("this needs the admin key or a person's sign-in".into())),
        }
    }

    pub fn must_be_person(&self) -> Result<&Person> {
        self.person().ok_or_else(|| Error::Forbidden("this needs a person's sign-in, not a key".into()))
    }

    /// Passes whoever is an admin of some team. `must_have` tells of which.
    pub fn must_manage(&self) -> Result<()> {
        self.must_be_no_key().and_then(|()| self.may(&[Permission::AppsWrite]))
    }

    pub fn must_have(&self, least: Role, team_id: &str) -> Result<()> {
        self.must_be_no_key()?;
        match self.role_in(team_id) {
            Some(role) if role >= least => Ok(()),
            Some(_) => Err(too_low(least)),
            None => Err(Error::Forbidden("you are not in that team".into())),
        }
    }
}

fn too_low(least: Role) -> Error {
    Error::Forbidden(format!("this needs the role {} in the team", least.as_str()))
}

impl Person {
    /// For what goes beyond one team.
    pub fn must_be_unvouched(&self) -> Result<()> {
        let refusal = "a link from a team's admin signs in to that team alone; ask the operator for one";
        if self.sign_in.voucher.is_none() { Ok(()) } else { Err(Error::Forbidden(refusal.into())) }
    }
}
