//! Looking up tombstones before a write, and reopening erasures after it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::extent;
use super::keys::Key;
use super::sieve::Tombstones;
use crate::access::Directory;
use crate::jobs;
use crate::model::{Part, SiteId, Timestamp, id_hash};
use crate::store::{ErasureLog, Job, JobKind, Result, Row, Store, Target};

/// The hash in a site's own tombstone.
const SITE: u64 = 0;

#[derive(Clone)]
pub struct Registry {
    pub store: Store,
    pub directory: Arc<Directory>,
    pub jobs: Arc<jobs::Queue>,
}

impl Registry {
    /// Those that can cover the rows. For sites in which nothing was ever erased, this costs one small query.
    pub async fn tombstones_for(&self, rows: &[&Row<'_>]) -> Result<Tombstones> {
        let (log, mut tombstones) = (self.log_for(rows).await?, Tombstones::default());
        let rows = Vec::from_iter(rows.iter().filter(|row| log.last_change(row.site).is_some()));
        let (sites, mut spans, mut hashes) = (log.sites().collect(), Vec::new(), vec![SITE]);
        for row in rows {
            for key in Key::all_of(&row.data) {
                match key {
                    Key::Span(span) | Key::ParentSpan(span) => spans.push((row, span)),
                    Key::ParentRun(_) => {}
                    key => hashes.push(key.hash()),
                }
            }
        }
        self.look_up(&sites, hashes, &mut tombstones).await?;
        // Spans are many, and are erased singly only in shared runs. Logs lie in their trace, which may be neither.
        spans.retain(|(row, _)| {
            row.record().is_some_and(|record| {
                record.facts.part == Part::Content
                    || tombstones.erasures_with(row.site, id_hash(&record.facts.run_id)).next().is_some()
            })
        });
        self.look_up(&sites, spans.into_iter().map(|(_, span)| span).collect(), &mut tombstones).await?;
        Ok(tombstones)
    }

    /// Those that can cover something of the site with these keys.
    pub async fn tombstones_with(&self, site: &SiteId, keys: &[Key]) -> Result<Tombstones> {
        let (hashes, mut tombstones) = (keys.iter().map(|key| key.hash()).chain([SITE]), Tombstones::default());
        self.look_up(&BTreeSet::from([site]), hashes.collect(), &mut tombstones).await?;
        Ok(tombstones)
    }

    /// For a writer that has stored or dropped these rows, before it lets go of them. An erasure is reopened if it
    /// knows a row by one of its keys, and has changed since the row came or has been left a stub. Dropped rows count,
    /// since an attempt that a crash cut short may have stored them.
    pub async fn reopen_for(&self, rows: &[&Row<'_>], stubs: &[&Row<'_>]) -> Result<()> {
        let log = self.log_for(rows).await?;
        let overtaken = rows.iter().filter(|row| log.last_change(row.site) >= Some(row.data.received_at()));
        let keyed = |row: &Row<'_>| Vec::from_iter(Key::all_of(&row.data).into_iter().map(Key::hash));
        let overtaken = overtaken.map(|row| (row, [keyed(row), vec![SITE]].concat(), Some(row.data.received_at())));
        let rows = Vec::from_iter(overtaken.chain(stubs.iter().map(|row| (row, keyed(row), None))));
        let mut tombstones = Tombstones::default();
        let hashes = rows.iter().flat_map(|(_, hashes, _)| hashes).copied().collect();
        self.look_up(&rows.iter().map(|(row, ..)| row.site).collect(), hashes, &mut tombstones).await?;
        let mut missed = BTreeSet::new();
        for (row, hashes, since) in rows {
            let knowing = hashes.into_iter().flat_map(|hash| tombstones.erasures_with(row.site, hash));
            let has_changed = |erased_at| since.is_none_or(|since| log.changed_at(row.site, erased_at) >= Some(since));
            missed.extend(knowing.filter(|&erased_at| has_changed(erased_at)).map(|erased_at| (row.site, erased_at)));
        }
        self.jobs.submit(missed.into_iter().map(|(site, erased_at)| reopening(site, erased_at)).collect()).await
    }

    /// For a writer of runs or profiles, whose input was read no earlier than `since`.
    pub async fn reopen_changed_since(&self, site: &SiteId, since: Timestamp) -> Result<()> {
        let log = self.store.erasure_log(&BTreeSet::from([site]), since).await?;
        self.jobs.submit(log.recent_erasures(site).map(|erased_at| reopening(site, erased_at)).collect()).await
    }

    /// Records all that the site's open erasures take, for whoever cannot wait until they have deleted it.
    pub async fn complete(&self, site: &SiteId) -> Result<()> {
        for erased_at in self.store.subjects_of_open_jobs(site, JobKind::Erase).await? {
            let mut erasure = self.store.site_for_assembly(site.clone()).erasure(Timestamp(erased_at)).await?;
            if erasure.changed_at.is_some() && !self.predates_its_site(site, erasure.erased_at) {
                extent::widen(&mut erasure).await?;
            }
        }
        Ok(())
    }

    /// Whether an erasure was for an earlier site with the same id, whose run ids may be in use again too.
    pub fn predates_its_site(&self, site: &SiteId, erased_at: Timestamp) -> bool {
        self.directory.site(site.as_str()).is_some_and(|site| site.created_at > erased_at)
    }

    async fn log_for(&self, rows: &[&Row<'_>]) -> Result<ErasureLog> {
        let Some(earliest) = rows.iter().map(|row| row.data.received_at()).min() else {
            return Ok(ErasureLog::default());
        };
        let sites = rows.chunk_by(|one, other| one.site == other.site).map(|of_site| of_site[0].site).collect();
        self.store.erasure_log(&sites, earliest).await
    }

    async fn look_up(&self, sites: &BTreeSet<&SiteId>, hashes: Vec<u64>, into: &mut Tombstones) -> Result<()> {
        if sites.is_empty() {
            return Ok(());
        }
        for tombstone in self.store.tombstones(sites, hashes).await? {
            if tombstone.target == Target::Site {
                let Some(until) = self.end_of_deleted_site(&tombstone.site, tombstone.erased_at).await? else {
                    continue;
                };
                into.note_deletion(tombstone.site.clone(), until);
            } else if self.predates_its_site(&tombstone.site, tombstone.erased_at) {
                continue;
            }
            into.add(tombstone);
        }
        Ok(())
    }

    /// A collector that was cut off took a site's writes after its deletion too: until now, or until its id was reused.
    /// `None` if the site lives on, as it does where schema 2 recorded a deletion that was then refused.
    async fn end_of_deleted_site(&self, site: &SiteId, erased_at: Timestamp) -> Result<Option<Timestamp>> {
        if !self.predates_its_site(site, erased_at) {
            self.directory.refresh().await?;
        }
        let end = self.directory.site(site.as_str()).map_or(Timestamp::MAX, |site| site.created_at);
        Ok(Some(end).filter(|end| *end > erased_at))
    }
}

/// Its payload says that nothing new is asked for.
fn reopening(site: &SiteId, erased_at: Timestamp) -> Job {
    Job::new(site.clone(), JobKind::Erase, erased_at.0, &())
}
