//! All sites, keys, teams and accounts, and the catalog, as this collector last saw them.
//!
//! Each change goes through `Directory::change`, which checks it against the caller's rights as they are by then and
//! writes it to the audit log. So the API and the pages cannot differ in either.

mod accounts;
mod alerts;
mod authenticate;
mod experiments;
mod invitations;
mod keys;
mod members;
mod prices;
mod sites;
mod teams;

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use tokio::time::Instant;

pub use accounts::{AccountChange, Arrival, Ending};
pub use alerts::SiteAlert;
pub use invitations::{Invited, Offer};
pub use members::{AppKeys, Removed};
pub use sites::SiteChange;

use super::audit::{Actor, Entry};
use super::key::digest;
use super::snapshot::{Snapshot, newest};
use super::{Principal, Roster, Site};
use crate::catalog::{Catalog, Definitions, Edit};
use crate::error::{Error, Result};
use crate::model::Timestamp;
use crate::store::{AccessRow, AuditRow, CatalogOwner, Store, StoreError};
use crate::system::data_dir::DataDir;
use crate::system::tasks::spawn;

/// A change made through another collector arrives within this, plus a query.
const REFRESH_INTERVAL: Duration = Duration::from_secs(2);
/// Unknown credentials cause no more refreshes than this allows.
const MIN_REFRESH_GAP: Duration = Duration::from_millis(20);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);
/// For a person, through one collector. Each leaves a row that every refresh reads.
const CHANGES_PER_HOUR: NonZeroU32 = NonZeroU32::new(300).unwrap();

/// Rows to write, and what the audit log is to say of them.
#[derive(Default)]
struct Change {
    rows: Vec<AccessRow>,
    edits: Vec<(CatalogOwner, Edit)>,
    entries: Vec<Entry>,
}

impl Change {
    fn of(row: AccessRow, entry: Entry) -> Self {
        Self { rows: vec![row], edits: Vec::new(), entries: vec![entry] }
    }

    fn in_catalog(site: &Site, edit: Edit, entry: Entry) -> Self {
        Self { rows: Vec::new(), edits: vec![(site.as_owner(), edit)], entries: vec![entry] }
    }

    fn and(mut self, other: Self) -> Self {
        self.rows.extend(other.rows);
        self.edits.extend(other.edits);
        self.entries.extend(other.entries);
        self
    }
}

pub struct Directory {
    store: Store,
    data: DataDir,
    admin_digest: String,
    /// Whoever has an address at one of these may sign up uninvited.
    open_domains: Vec<String>,
    snapshot: RwLock<Arc<Snapshot>>,
    catalog: Arc<Catalog>,
    /// When the latest successful refresh began.
    refreshing: tokio::sync::Mutex<Instant>,
    /// Changes through this collector take turns, so that none is built on a stale copy.
    changing: tokio::sync::Mutex<()>,
    /// By sign-in.
    changes: DefaultKeyedRateLimiter<String>,
    unsaved_uses: Mutex<HashMap<String, i64>>,
}

impl Directory {
    pub fn new(store: Store, data: DataDir, admin_key: &str, open_domains: Vec<String>) -> Self {
        Self {
            catalog: Arc::new(Catalog::new(store.clone(), data.clone())),
            store,
            data,
            admin_digest: digest(admin_key),
            open_domains,
            snapshot: RwLock::default(),
            refreshing: tokio::sync::Mutex::new(Instant::now()),
            changing: tokio::sync::Mutex::default(),
            changes: RateLimiter::keyed(Quota::per_hour(CHANGES_PER_HOUR)),
            unsaved_uses: Mutex::default(),
        }
    }

    /// Loads the copy on disk, for starting while ClickHouse is down. False if there is none.
    pub fn load_saved(&self) -> bool {
        self.catalog.load_saved();
        self.data.kept_copy(DataDir::ACCESS).map(|rows| self.adopt(rows)).is_some()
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
        // A replica may lack a row that we have seen, and that must not bring back a key or take away a site.
        let known = self.snapshot();
        self.take_in(newest(if self.store.has_replicas() { &known.rows } else { &[] }, rows)).await;
        let living = self.snapshot().sites.values().map(|site| site.as_owner()).collect();
        self.catalog.refresh(&living).await?;
        *began = start;
        Ok(())
    }

    pub fn definitions(&self, site: &Site) -> Arc<Definitions> {
        self.catalog.of(&site.as_owner())
    }

    /// The caller holds `refreshing`.
    async fn take_in(&self, rows: Vec<AccessRow>) {
        if rows != self.snapshot().rows {
            self.adopt(rows);
            self.data.keep_copy(DataDir::ACCESS, &self.snapshot().rows).await;
        }
    }

    pub async fn keep_fresh(self: Arc<Self>) {
        loop {
            tokio::time::sleep(REFRESH_INTERVAL).await;
            self.changes.retain_recent();
            // The writer reports an outage, and what we hold stays in use through it.
            if self.refresh().await.is_ok() {
                self.save_uses().await;
            }
        }
    }

    fn adopt(&self, rows: Vec<AccessRow>) {
        let snapshot = Arc::new(Snapshot::new(rows, &self.snapshot()));
        *self.snapshot.write() = snapshot;
    }

    fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.read().clone()
    }

    pub fn roster(&self) -> Arc<Roster> {
        self.snapshot().roster.clone()
    }

    /// What is unknown here may just have been made through another collector. A sender never retries a 401, so it gets
    /// none unless ClickHouse has been asked.
    pub async fn catch_up(&self) -> Result<()> {
        // Anybody can cause this, so it is not logged.
        self.store.within(CATCH_UP_TIMEOUT, self.refresh()).await.map_err(|_| Error::Storage)
    }

    /// For what changes no row, such as an export. If it cannot be recorded, it must not be done.
    pub async fn record(&self, by: &Principal, entry: Entry) -> Result<()> {
        Ok(self.store.write_audit(self.audit_row(by, entry).as_slice()).await?)
    }

    /// For a job to record.
    pub fn audit_row(&self, by: &Principal, entry: Entry) -> Option<AuditRow> {
        entry.into_row(&Actor::of(by, &self.roster()))
    }

    /// Also for what changes nothing but reaches others, such as a test of an alert.
    pub fn count_change(&self, by: &Principal) -> Result<()> {
        if by.person().is_some_and(|person| self.changes.check_key(&person.sign_in.id).is_err()) {
            let message = format!("the limit is {CHANGES_PER_HOUR} changes an hour; try again shortly");
            return Err(Error::TooOften { message, wait: Duration::from_secs(10) });
        }
        Ok(())
    }

    /// `make` gets the caller as they are now.
    async fn change(&self, by: &Principal, make: impl FnOnce(&Principal) -> Result<Change>) -> Result<()> {
        self.count_change(by)?;
        self.commit(Actor::of(by, &self.roster()), || make(&self.renew(by)?)).await
    }

    async fn commit(&self, actor: Actor, make: impl FnOnce() -> Result<Change>) -> Result<()> {
        let _turn = self.changing.lock().await;
        self.refresh().await?;
        let change = make()?;
        self.write(actor, change).await
    }

    /// Apart from `commit`, which is compiled again for each caller.
    async fn write(&self, actor: Actor, Change { rows, edits, entries }: Change) -> Result<()> {
        if rows.is_empty() && edits.is_empty() {
            return Ok(());
        }
        let (store, catalog) = (self.store.clone(), self.catalog.clone());
        let entries = Vec::from_iter(entries.into_iter().filter_map(|entry| entry.into_row(&actor)));
        // The log comes first, so that nothing is done unrecorded. Both go on if the caller hangs up.
        let writing = spawn(async move {
            if !entries.is_empty() {
                store.write_audit(&entries).await?;
            }
            for (owner, edit) in edits {
                catalog.apply(owner, edit).await?;
            }
            if !rows.is_empty() {
                store.write_access(&rows).await?;
            }
            Ok::<_, StoreError>(rows)
        });
        let rows = writing.await.map_err(|failure| StoreError::Internal(failure.to_string()))??;
        let _no_refresh = self.refreshing.lock().await;
        self.take_in(newest(&self.snapshot().rows, rows)).await;
        Ok(())
    }

    /// Newer than the row that it replaces, even if our clock is behind that of the collector that wrote it.
    fn row(&self, kind: &str, id: &str, body: &impl Serialize) -> AccessRow {
        let replaced = self.snapshot().version_of(kind, id).unwrap_or(0);
        let version = Timestamp::now().0.unsigned_abs().max(replaced.saturating_add(1));
        AccessRow { kind: kind.into(), id: id.into(), version, body: serde_json::to_string(body).unwrap_or_default() }
    }

    /// Of a row that may be made again.
    fn deletion(&self, kind: &str, id: &str) -> AccessRow {
        AccessRow { body: String::new(), ..self.row(kind, id, &()) }
    }
}

/// People can make only so much, since every collector holds all of it. The admin key is the operator's, and is free.
fn check_room(by: &Principal, count: usize, most: usize, what: &str) -> Result<()> {
    if count >= most && by.person().is_some() {
        Err(Error::invalid(format!("the limit is {most} {what}")))
    } else {
        Ok(())
    }
}
