//! One erasure, and all that it is known to take.

use std::collections::{HashMap, HashSet};

use super::tombstones::{TOMBSTONE, Target, Tombstone};
use crate::model::Timestamp;
use crate::store::client::codec::Column;
use crate::store::query::select::Select;
use crate::store::{Result, SiteStore, Table};

pub(super) const PEOPLE: &[Target] = &[Target::User, Target::Alias];

pub struct Erasure {
    pub store: SiteStore,
    pub erased_at: Timestamp,
    /// When it last recorded or deleted anything. `None` until it has begun.
    pub changed_at: Option<Timestamp>,
    /// A copy of its tombstones.
    hashes: HashMap<Target, HashSet<u64>>,
}

impl SiteStore {
    pub async fn erasure(&self, erased_at: Timestamp) -> Result<Erasure> {
        let mut erasure = Erasure { store: self.clone(), erased_at, changed_at: None, hashes: HashMap::new() };
        let log = format!("SELECT changed_at FROM {}", erasure.own(Table::ErasureLog));
        erasure.changed_at = self.query().decode::<Timestamp>(&log).await?.into_iter().max();
        let tombstones = format!("SELECT target, hash FROM {}", erasure.own(Table::Tombstones));
        for (target, hash) in self.query().decode(&tombstones).await? {
            erasure.hashes.entry(target).or_default().insert(hash);
        }
        Ok(erasure)
    }

    /// When a site with this id was first deleted.
    pub async fn first_deletion(&self) -> Result<Option<Timestamp>> {
        let query = self.query();
        let deletions = query.select_raw(Table::Tombstones).and("hash = 0 AND target = 'site'");
        Ok(query.decode::<Timestamp>(&format!("SELECT erased_at FROM {deletions}")).await?.into_iter().min())
    }
}

impl Erasure {
    pub fn has(&self, target: Target) -> bool {
        self.hashes.get(&target).is_some_and(|hashes| !hashes.is_empty())
    }

    /// Sorted.
    pub fn hashes(&self, targets: &[Target]) -> Vec<u64> {
        let mut hashes = Vec::from_iter(targets.iter().filter_map(|target| self.hashes.get(target)).flatten().copied());
        hashes.sort_unstable();
        hashes
    }

    /// Records those that are new, and returns whether there were any.
    pub async fn add(&mut self, tombstones: Vec<(Target, u64)>) -> Result<bool> {
        let mut rows = Vec::new();
        for (target, hash) in tombstones {
            if self.hashes.entry(target).or_default().insert(hash) {
                Tombstone { site: self.store.site.clone(), target, hash, erased_at: self.erased_at }.write(&mut rows);
            }
        }
        if rows.is_empty() {
            return Ok(false);
        }
        self.store.store.insert(Table::Tombstones, TOMBSTONE, rows).await.map(|()| true)
    }

    /// Tells every writer whose rows are older than now that this erasure may have missed them.
    pub async fn note_change(&mut self) -> Result<()> {
        let (now, mut row) = (Timestamp::now().max(self.erased_at), Vec::new());
        (self.store.site.clone(), self.erased_at, now).write(&mut row);
        self.changed_at = Some(now);
        self.store.store.insert(Table::ErasureLog, "site_id, erased_at, changed_at", row).await
    }

    /// The earlier erasures since then that had the same subject, by their `erased_at`.
    pub async fn forerunners(&self, since: Timestamp) -> Result<Vec<i64>> {
        let subjects = self.own(Table::Tombstones).and("target IN ('user', 'conversation', 'group')");
        let alike = self.rows(Table::Tombstones).and(format!(
            "erased_at >= {} AND erased_at < {} AND (target, hash) GLOBAL IN {}",
            since.0,
            self.erased_at.0,
            subjects.subquery("target, hash")
        ));
        self.ask(format!("SELECT DISTINCT erased_at FROM {alike}")).await
    }

    /// Whether the hash that `key` gives has a tombstone for one of the targets.
    pub(super) fn takes(&self, key: &str, targets: &[Target]) -> String {
        // Spares reading the key's columns.
        if !targets.iter().any(|target| self.has(*target)) {
            return "false".into();
        }
        let names = Vec::from_iter(targets.iter().map(|target| target.name())).join("', '");
        let hashes = self.own(Table::Tombstones).and(format!("target IN ('{names}')")).subquery("hash");
        format!("({key} GLOBAL IN {hashes})")
    }

    /// Whether a row came before the erasure was asked for.
    pub(super) fn is_older(&self) -> String {
        received_by(self.erased_at)
    }

    /// All of the site's, whether or not they are current.
    pub(super) fn rows(&self, table: Table) -> Select {
        self.store.query().select_raw(table)
    }

    pub(super) async fn ask<T: for<'a> Column<'a>>(&self, sql: String) -> Result<Vec<T>> {
        self.store.query().decode(&sql).await
    }

    fn own(&self, table: Table) -> Select {
        self.rows(table).and(format!("erased_at = {}", self.erased_at.0))
    }
}

pub(super) fn received_by(until: Timestamp) -> String {
    format!("toUnixTimestamp64Nano(received_at) <= {}", until.0)
}
