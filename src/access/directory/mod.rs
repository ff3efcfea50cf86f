//! All sites, keys and ended sessions, as this collector last saw them.

mod authenticate;
mod experiments;
mod keys;
mod prices;
mod sites;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::experiments::{Experiments, by_owner};
use super::key::digest;
use super::{Key, Settings, Site};
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp};
use crate::store::{AccessRow, Store, StoreError};
use crate::system::data_dir::DataDir;

/// A change made through another collector arrives within this, plus a query.
const REFRESH_INTERVAL: Duration = Duration::from_secs(2);
/// Unknown credentials cause no more refreshes than this allows.
const MIN_REFRESH_GAP: Duration = Duration::from_millis(20);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);
const SITE: &str = "site";
const KEY: &str = "key";
/// Its id is the SHA-256 of the session, and its version the time at which that would have ended anyway.
const SIGN_OUT: &str = "sign_out";

#[derive(Serialize, Deserialize)]
struct StoredSite {
    created_at: Timestamp,
    settings: Settings,
}

#[derive(Default)]
pub(super) struct Snapshot {
    rows: Vec<AccessRow>,
    sites: HashMap<SiteId, Arc<Site>>,
    /// By the SHA-256 of the secret.
    keys: HashMap<String, Arc<Key>>,
    signed_out: HashSet<String>,
    pub experiments: HashMap<String, Experiments>,
}

pub struct Directory {
    store: Store,
    data: DataDir,
    admin_digest: String,
    snapshot: RwLock<Arc<Snapshot>>,
    /// When the latest successful refresh began.
    refreshing: tokio::sync::Mutex<Instant>,
    /// Changes through this collector take turns, so that none is built on a stale copy.
    changing: tokio::sync::Mutex<()>,
    unsaved_uses: Mutex<HashMap<String, i64>>,
}

impl Directory {
    pub fn new(store: Store, data: DataDir, admin_key: &str) -> Self {
        Self {
            store,
            data,
            admin_digest: digest(admin_key),
            snapshot: RwLock::default(),
            refreshing: tokio::sync::Mutex::new(Instant::now()),
            changing: tokio::sync::Mutex::default(),
            unsaved_uses: Mutex::default(),
        }
    }

    /// Loads the copy on disk, for starting while ClickHouse is down. False if there is none.
    pub fn load_saved(&self) -> bool {
        let rows = self.data.read(DataDir::ACCESS).and_then(|saved| serde_json::from_str(&saved).ok());
        rows.map(|rows| self.adopt(rows)).is_some()
    }

    /// Returns once a read that began after this call has been taken in.
    pub async fn refresh(&self) -> std::result::Result<(), StoreError> {
        let asked = Instant::now();
        let mut began = self.refreshing.lock().await;
        if *began > asked {
            return Ok(());
        }
        tokio::time::sleep_until(*began + MIN_REFRESH_GAP).await;
        let start = Instant::now();
        let rows = self.store.access_rows().await?;
        *began = start;
        // A replica may lack a row that we have seen, and that must not bring back a key or take away a site.
        let known = self.snapshot();
        self.take_in(newest(if self.store.has_replicas() { &known.rows } else { &[] }, rows)).await;
        Ok(())
    }

    /// The caller holds `refreshing`.
    async fn take_in(&self, rows: Vec<AccessRow>) {
        if rows != self.snapshot().rows {
            let (data, saved) = (self.data.clone(), serde_json::to_vec(&rows).unwrap_or_default());
            self.adopt(rows);
            if let Ok(Err(error)) = tokio::task::spawn_blocking(move || data.write(DataDir::ACCESS, &saved)).await {
                tracing::warn!("{error:#}");
            }
        }
    }

    pub async fn keep_fresh(self: Arc<Self>) {
        loop {
            tokio::time::sleep(REFRESH_INTERVAL).await;
            // The writer reports an outage, and what we hold stays in use through it.
            if self.refresh().await.is_ok() {
                self.save_uses().await;
            }
        }
    }

    fn adopt(&self, rows: Vec<AccessRow>) {
        let earlier = self.snapshot();
        let standing = |kind: &'static str| rows.iter().filter(move |row| row.kind == kind && !row.body.is_empty());
        let site = |row: &AccessRow| {
            let StoredSite { created_at, settings } = serde_json::from_str(&row.body).ok()?;
            // An unchanged site keeps its rate limiter's state.
            let unchanged =
                earlier.sites.get(&*row.id).filter(|site| site.settings == settings && site.created_at == created_at);
            let site = unchanged
                .cloned()
                .or_else(|| Site::new(row.id.clone().try_into().ok()?, created_at, settings).ok().map(Arc::new))?;
            Some((site.id.clone(), site))
        };
        let key = |row: &AccessRow| {
            serde_json::from_str::<Key>(&row.body).ok().map(|key| (key.sha256.clone(), Arc::new(key)))
        };
        let (sites, keys) = (standing(SITE).filter_map(site).collect(), standing(KEY).filter_map(key).collect());
        let signed_out = rows.iter().filter(|row| row.kind == SIGN_OUT).map(|row| row.id.clone()).collect();
        *self.snapshot.write() = Arc::new(Snapshot { sites, keys, signed_out, experiments: by_owner(&rows), rows });
    }

    pub(super) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.read().clone()
    }

    /// What is unknown here may just have been made through another collector. A sender never retries a 401, so it gets
    /// none unless ClickHouse has been asked.
    pub async fn catch_up(&self) -> Result<()> {
        // Anybody can cause this, so it is not logged.
        self.store.within(CATCH_UP_TIMEOUT, self.refresh()).await.map_err(|_| Error::Storage)
    }

    pub async fn sign_out(&self, session: &str, expires_at: Timestamp) -> Result<()> {
        let version = expires_at.0.unsigned_abs();
        let row = AccessRow { kind: SIGN_OUT.into(), id: digest(session), version, body: String::new() };
        self.change(|| Ok(vec![row])).await
    }

    pub fn is_signed_out(&self, session: &str) -> bool {
        self.snapshot().signed_out.contains(&digest(session))
    }

    pub(super) async fn change(&self, rows: impl FnOnce() -> Result<Vec<AccessRow>>) -> Result<()> {
        let _turn = self.changing.lock().await;
        self.refresh().await?;
        let rows = rows()?;
        self.store.write_access(&rows).await?;
        let _no_refresh = self.refreshing.lock().await;
        self.take_in(newest(&self.snapshot().rows, rows)).await;
        Ok(())
    }

    /// Newer than the row that it replaces, even if our clock is behind that of the collector that wrote it.
    pub(super) fn row(&self, kind: &str, id: &str, body: &impl Serialize) -> AccessRow {
        let replaced =
            self.snapshot().rows.iter().find(|row| row.kind == kind && row.id == id).map_or(0, |row| row.version);
        let version = Timestamp::now().0.unsigned_abs().max(replaced.saturating_add(1));
        AccessRow { kind: kind.into(), id: id.into(), version, body: serde_json::to_string(body).unwrap_or_default() }
    }
}

/// The greatest version of each row, by kind and id. Once a shard is added, two shards can each have one.
fn newest(known: &[AccessRow], seen: Vec<AccessRow>) -> Vec<AccessRow> {
    let mut rows = [known.to_vec(), seen].concat();
    let now = Timestamp::now().0.unsigned_abs();
    rows.retain(|row| row.kind != SIGN_OUT || row.version > now);
    rows.sort_by_key(|row| row.version);
    let by_id: BTreeMap<_, _> = rows.into_iter().map(|row| ((row.kind.clone(), row.id.clone()), row)).collect();
    by_id.into_values().collect()
}

/// No later change can undo it, such as a rename through another collector at the same moment.
fn revocation(key_id: &str) -> AccessRow {
    AccessRow { kind: KEY.into(), id: key_id.into(), version: u64::MAX, body: String::new() }
}
