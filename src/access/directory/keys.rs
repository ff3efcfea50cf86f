//! Finding, making, changing and revoking keys.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::json;

use super::{Change, Directory, check_room};
use crate::access::audit::{Action, Entry, Resource};
use crate::access::rows::{KEY, final_deletion};
use crate::access::{Account, Key, KeyType, Permission, Principal, Role, Scope, Site};
use crate::error::{Error, Result};
use crate::model::Timestamp;

const MAX_KEYS_OF_TEAM: usize = 1000;

impl Directory {
    pub async fn save_uses(&self) {
        let uses: Vec<_> = self.unsaved_uses.lock().drain().collect();
        if !uses.is_empty() && self.store.write_key_uses(&uses).await.is_err() {
            let mut unsaved = self.unsaved_uses.lock();
            uses.into_iter().for_each(|(key, time)| _ = unsaved.entry(key).or_insert(time));
        }
    }

    pub fn key(&self, id: &str) -> Option<Arc<Key>> {
        self.snapshot().keys.values().find(|key| key.id == id).cloned()
    }

    /// Oldest first.
    pub fn keys(&self) -> Vec<Arc<Key>> {
        let mut keys: Vec<_> = self.snapshot().keys.values().cloned().collect();
        keys.sort_by_key(|key| key.created_at);
        keys
    }

    /// When each key was last used, through any collector.
    pub async fn last_uses(&self) -> HashMap<String, Timestamp> {
        self.save_uses().await;
        self.store.key_uses().await.unwrap_or_default().into_iter().map(|(key, time)| (key, Timestamp(time))).collect()
    }

    /// `None` once its site is deleted.
    pub fn team_of_key(&self, key: &Key) -> Option<String> {
        match &key.scope {
            Scope::Site(id) => Some(self.site(id.as_str())?.team_id.clone()),
            Scope::Team(id) => Some(id.clone()),
        }
    }

    /// Those for the whole team, and those of its sites.
    pub fn keys_of_team(&self, team_id: &str) -> Vec<Arc<Key>> {
        self.keys().into_iter().filter(|key| self.team_of_key(key).as_deref() == Some(team_id)).collect()
    }

    /// For a caller who has at least this role in its team.
    pub fn key_for(&self, who: &Principal, id: &str, least: Role) -> Result<Arc<Key>> {
        let with_team = self.key(id).and_then(|key| Some((self.team_of_key(&key)?, key)));
        let seen = with_team.filter(|(team_id, _)| who.role_in(team_id).is_some());
        let (team_id, key) = seen.ok_or_else(|| Error::NotFound("there is no such key".into()))?;
        who.must_have(least, &team_id).map(|()| key)
    }

    pub async fn create_key(&self, by: &Principal, key: Key) -> Result<Arc<Key>> {
        let id = key.id.clone();
        self.change(by, |by| {
            let site = match &key.scope {
                Scope::Site(id) => Some(self.managed_site(by, id.as_str())?),
                Scope::Team(id) => by.must_have(Role::Admin, id).and(self.roster().team(id).map(|_| None))?,
            };
            key.check()?;
            let count = self.team_of_key(&key).map_or(0, |team_id| self.keys_of_team(&team_id).len());
            check_room(by, count, MAX_KEYS_OF_TEAM, "keys in a team")?;
            Ok(self.key_creation(by.sponsors(), key, site.as_deref()))
        })
        .await?;
        self.key_for(by, &id, Role::Member)
    }

    /// For a command line, once its user has given a code. Returns the secret. The key erases nothing, and may do no
    /// more than their role.
    pub async fn create_own_key(&self, account: &Account, team_id: &str) -> Result<String> {
        let (mut key, secret) = Key::generate(Scope::Team(team_id.into()), KeyType::Agent, "CLI Agent Key".into());
        self.commit(account.into(), || {
            let role = self.roster().member(team_id, &account.id)?.0;
            if self.keys_of_team(team_id).len() >= MAX_KEYS_OF_TEAM {
                return Err(Error::invalid(format!("the limit is {MAX_KEYS_OF_TEAM} keys in a team")));
            }
            let further = [Permission::ExperimentsWrite, Permission::AuditLogsRead];
            key.permissions.extend(further.into_iter().filter(|permission| role.allows(*permission)));
            Ok(self.key_creation(vec![account.id.clone()], key, None))
        })
        .await?;
        Ok(secret)
    }

    pub(super) fn key_creation(&self, sponsors: Vec<String>, key: Key, site: Option<&Site>) -> Change {
        let key = Key { sponsors, ..key };
        let noted = json!({"key_type": key.key_type, "name": key.name, "permissions": key.permissions});
        Change::of(self.row(KEY, &key.id, &key), entry(&key, site, Action::Create).noting(noted))
    }

    pub async fn update_key(&self, by: &Principal, id: &str, edit: impl FnOnce(&mut Key)) -> Result<Arc<Key>> {
        self.change(by, |by| {
            let before = self.key_for(by, id, Role::Admin)?;
            let mut key = Key { updated_at: Timestamp::now(), ..Key::clone(&before) };
            edit(&mut key);
            key.check()?;
            let audited = |key: &Key| json!({"name": key.name, "permissions": key.permissions});
            let entry = entry(&key, self.site_of_key(&key).as_deref(), Action::Update);
            Ok(Change::of(self.row(KEY, id, &key), entry.changing(&audited(&before), &audited(&key))))
        })
        .await?;
        self.key_for(by, id, Role::Member)
    }

    pub async fn revoke_key(&self, by: &Principal, id: &str) -> Result<()> {
        self.change(by, |by| Ok(self.revocation(&*self.key_for(by, id, Role::Admin)?))).await
    }

    pub(super) fn revocation(&self, key: &Key) -> Change {
        Change::of(final_deletion(KEY, &key.id), entry(key, self.site_of_key(key).as_deref(), Action::Delete))
    }

    pub fn site_of_key(&self, key: &Key) -> Option<Arc<Site>> {
        if let Scope::Site(id) = &key.scope { self.site(id.as_str()) } else { None }
    }
}

fn entry(key: &Key, site: Option<&Site>, action: Action) -> Entry {
    let in_team = |team_id: &str| Entry::new(team_id, action, Resource::ApiKey, &key.id, &key.name);
    match (&key.scope, site) {
        (Scope::Team(team_id), _) => in_team(team_id),
        (_, Some(site)) => in_team(&site.team_id).in_site(site),
        (_, None) => in_team(""),
    }
}
