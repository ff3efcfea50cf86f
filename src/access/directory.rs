//! All sites, keys and ended sessions, as this collector last saw them.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use tokio::time::Instant;

use super::experiments::{self, Experiments};
use super::key::digest;
use super::{Key, KeyType, Principal, Settings, Site};
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp};
use crate::store::{AccessRow, Store, StoreError};
use crate::system::data_dir::DataDir;

/// A change made through another collector arrives within this, plus a query.
const REFRESH_INTERVAL: Duration = Duration::from_secs(2);
/// Unknown credentials cause no more refreshes than this allows.
const MIN_REFRESH_GAP: Duration = Duration::from_millis(20);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);
/// OwlMetry's SDK takes no key without it, so it may stand before any of ours.
const OWLMETRY_PREFIX: &str = "owl_client_";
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

    pub async fn save_uses(&self) {
        let uses: Vec<_> = self.unsaved_uses.lock().drain().collect();
        if !uses.is_empty() && self.store.write_key_uses(&uses).await.is_err() {
            let mut unsaved = self.unsaved_uses.lock();
            uses.into_iter().for_each(|(key, time)| _ = unsaved.entry(key).or_insert(time));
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
        *self.snapshot.write() =
            Arc::new(Snapshot { sites, keys, signed_out, experiments: experiments::by_owner(&rows), rows });
    }

    pub(super) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.read().clone()
    }

    pub async fn authenticate(&self, credential: &str) -> Result<Principal> {
        if let Some(Ok(principal)) = self.recognise(credential) {
            return Ok(principal);
        }
        // A refusal may be out of date too: a new site and its key can reach their shards a moment apart.
        let caught_up = self.catch_up().await;
        let unknown = Error::Unauthenticated("the credential is no site id or key of this Spanloom");
        self.recognise(credential).unwrap_or(caught_up.and(Err(unknown)))
    }

    /// What is unknown here may just have been made through another collector. A sender never retries a 401, so it gets
    /// none unless ClickHouse has been asked.
    pub async fn catch_up(&self) -> Result<()> {
        // Anybody can cause this, so it is not logged.
        self.store.within(CATCH_UP_TIMEOUT, self.refresh()).await.map_err(|_| Error::Storage)
    }

    fn recognise(&self, credential: &str) -> Option<Result<Principal>> {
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

    pub async fn sign_out(&self, session: &str, expires_at: Timestamp) -> Result<()> {
        let version = expires_at.0.unsigned_abs();
        let row = AccessRow { kind: SIGN_OUT.into(), id: digest(session), version, body: String::new() };
        self.change(|| Ok(vec![row])).await
    }

    pub fn is_signed_out(&self, session: &str) -> bool {
        self.snapshot().signed_out.contains(&digest(session))
    }

    pub fn existing_site(&self, id: &str) -> Result<Arc<Site>> {
        self.site(id).ok_or_else(|| Error::NotFound("there is no such site".into()))
    }

    pub fn existing_key(&self, id: &str) -> Result<Arc<Key>> {
        self.key(id).ok_or_else(|| Error::NotFound("there is no such key".into()))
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

    fn site_row(&self, site: &Site) -> AccessRow {
        self.row(SITE, site.id.as_str(), &StoredSite { created_at: site.created_at, settings: site.settings.clone() })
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
