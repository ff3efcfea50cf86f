//! Finding, making, changing and revoking keys.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Directory, KEY, revocation};
use crate::access::Key;
use crate::error::{Error, Result};
use crate::model::Timestamp;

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

    pub async fn create_key(&self, key: &Key) -> Result<()> {
        key.check()?;
        self.change(|| self.existing_site(key.site_id.as_str()).map(|_| vec![self.row(KEY, &key.id, key)])).await
    }

    pub async fn update_key(&self, id: &str, edit: impl FnOnce(&mut Key)) -> Result<Arc<Key>> {
        self.change(|| {
            let mut key = Key { updated_at: Timestamp::now(), ..Key::clone(&*self.existing_key(id)?) };
            edit(&mut key);
            key.check().map(|()| vec![self.row(KEY, id, &key)])
        })
        .await?;
        self.existing_key(id)
    }

    pub async fn revoke_key(&self, id: &str) -> Result<()> {
        self.change(|| self.existing_key(id).map(|_| vec![revocation(id)])).await
    }

    pub fn existing_key(&self, id: &str) -> Result<Arc<Key>> {
        self.key(id).ok_or_else(|| Error::NotFound("there is no such key".into()))
    }
}
