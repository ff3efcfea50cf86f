//! This collector's copy of the catalog.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use parking_lot::RwLock;

use super::definitions::{Definitions, Edit};
use crate::store::{CatalogOwner, CatalogRow, Result, Store};
use crate::system::data_dir::DataDir;

pub struct Catalog {
    store: Store,
    data: DataDir,
    sites: RwLock<HashMap<CatalogOwner, Arc<Definitions>>>,
    /// Held from reading rows until they are taken in, so that old rows never replace newer ones.
    updating: tokio::sync::Mutex<()>,
}

impl Catalog {
    pub fn new(store: Store, data: DataDir) -> Self {
        Self { store, data, sites: RwLock::default(), updating: tokio::sync::Mutex::default() }
    }

    pub fn of(&self, owner: &CatalogOwner) -> Arc<Definitions> {
        self.sites.read().get(owner).cloned().unwrap_or_default()
    }

    /// For starting while ClickHouse is down.
    pub fn load_saved(&self) {
        let saved: Vec<(CatalogOwner, Vec<CatalogRow>)> = self.data.kept_copy(DataDir::CATALOG).unwrap_or_default();
        saved.into_iter().for_each(|(owner, rows)| _ = self.adopt(owner, rows));
    }

    /// Reads again the sites whose definitions have changed, and forgets all but the `living`.
    pub async fn refresh(&self, living: &HashSet<CatalogOwner>) -> Result<()> {
        let _turn = self.updating.lock().await;
        let checksums: HashMap<_, _> = self.store.catalog_checksums().await?.into_iter().collect();
        let mut has_changed = self.sites.write().extract_if(|owner, _| !living.contains(owner)).count() > 0;
        for owner in living {
            let known = self.of(owner);
            if known.checksum() != checksums.get(owner).copied().unwrap_or(0) {
                let mut rows = self.store.catalog_rows(owner).await?;
                // A replica may lack a row that we have seen, and that must not bring back a deleted alert.
                rows.extend(known.rows.iter().filter(|_| self.store.has_replicas()).cloned());
                has_changed |= self.adopt(owner.clone(), rows);
            }
        }
        if has_changed {
            self.save().await;
        }
        Ok(())
    }

    pub async fn apply(&self, owner: CatalogOwner, Edit(row): Edit) -> Result<()> {
        self.store.write_catalog(&owner, &row).await?;
        let _turn = self.updating.lock().await;
        let rows = [self.of(&owner).rows.clone(), vec![row]].concat();
        self.adopt(owner, rows);
        self.save().await;
        Ok(())
    }

    /// Returns whether they differ from those that it had.
    fn adopt(&self, owner: CatalogOwner, rows: Vec<CatalogRow>) -> bool {
        let definitions = Definitions::of(&owner.site, rows);
        let differs = definitions.rows != self.of(&owner).rows;
        self.sites.write().insert(owner, Arc::new(definitions));
        differs
    }

    async fn save(&self) {
        let sites = self.sites.read().clone();
        let saved = Vec::from_iter(sites.iter().map(|(owner, definitions)| (owner, &definitions.rows)));
        self.data.keep_copy(DataDir::CATALOG, &saved).await;
    }
}
