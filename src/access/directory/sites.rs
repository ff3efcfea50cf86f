//! Finding, making, changing and deleting sites.

use std::sync::Arc;

use super::{Directory, KEY, SITE, StoredSite, revocation};
use crate::access::{Key, KeyType, Settings, Site, experiments};
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp};
use crate::store::AccessRow;

impl Directory {
    pub fn site(&self, id: &str) -> Option<Arc<Site>> {
        self.snapshot().sites.get(id).cloned()
    }

    /// Oldest first.
    pub fn sites(&self) -> Vec<Arc<Site>> {
        let mut sites: Vec<_> = self.snapshot().sites.values().cloned().collect();
        sites.sort_by_key(|site| site.created_at);
        sites
    }

    pub fn site_count(&self) -> usize {
        self.snapshot().sites.len()
    }

    /// Whether a site was ever made, deleted ones included.
    pub fn is_new(&self) -> bool {
        self.snapshot().rows.is_empty()
    }

    /// Returns the site and the secret of its first read key.
    pub async fn create_site(&self, id: SiteId, settings: Settings) -> Result<(Arc<Site>, String)> {
        self.create_site_with(id, settings, |row| row).await
    }

    /// If the site exists on a replica that we did not read, its settings or its deletion stand.
    pub async fn create_first_site(&self, id: SiteId, settings: Settings) -> Result<(Arc<Site>, String)> {
        self.create_site_with(id, settings, |row| AccessRow { version: 1, ..row }).await
    }

    async fn create_site_with(
        &self,
        id: SiteId,
        settings: Settings,
        versioned: fn(AccessRow) -> AccessRow,
    ) -> Result<(Arc<Site>, String)> {
        let site = Site::new(id.clone(), Timestamp::now(), settings)?;
        let (key, secret) = Key::generate(id.clone(), KeyType::Agent, "First read key".into());
        self.change(|| match self.recognise(id.as_str()) {
            Some(_) => Err(Error::Conflict(format!("the site id `{id}` is taken"))),
            None => Ok(vec![versioned(self.site_row(&site)), self.row(KEY, &key.id, &key)]),
        })
        .await?;
        Ok((self.existing_site(id.as_str())?, secret))
    }

    pub async fn update_site(&self, id: &str, edit: impl FnOnce(&Settings) -> Result<Settings>) -> Result<Arc<Site>> {
        self.change(|| {
            let site = self.existing_site(id)?;
            Ok(vec![self.site_row(&Site::new(site.id.clone(), site.created_at, edit(&site.settings)?)?)])
        })
        .await?;
        self.existing_site(id)
    }

    /// Also revokes its keys and deletes its experiments.
    pub async fn delete_site(&self, id: &str) -> Result<()> {
        self.change(|| {
            let site = self.existing_site(id)?;
            let keys = self.keys().into_iter().filter(|key| key.site_id == site.id).map(|key| revocation(&key.id));
            let experiments = experiments::deletions(&self.snapshot().rows, &site);
            Ok(keys.chain(experiments).chain([AccessRow { body: String::new(), ..self.site_row(&site) }]).collect())
        })
        .await
    }

    pub fn existing_site(&self, id: &str) -> Result<Arc<Site>> {
        self.site(id).ok_or_else(|| Error::NotFound("there is no such site".into()))
    }

    fn site_row(&self, site: &Site) -> AccessRow {
        self.row(SITE, site.id.as_str(), &StoredSite { created_at: site.created_at, settings: site.settings.clone() })
    }
}
