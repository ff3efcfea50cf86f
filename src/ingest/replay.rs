//! Moves the spool into ClickHouse once that works again, leaving out what was erased meanwhile.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use super::assembly::tickets::Touch;
use super::spool::{self, Contents, Record};
use super::{Ingest, Reservation};
use crate::access::Directory;
use crate::model::{SiteId, Timestamp};
use crate::store::{self, Erasure, Owner, StoreError, Table, Target, Work};

const RETRY_PAUSE: Duration = Duration::from_millis(500);
const INSERT_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) async fn run(ingest: &Ingest, directory: &Directory) {
    let mut last_failure = String::new();
    loop {
        match replay(ingest, directory).await {
            Ok(()) => {
                last_failure.clear();
                ingest.needs_replay.notified().await;
            }
            Err(failure) if failure.to_string() == last_failure => {}
            Err(failure) => {
                last_failure = failure.to_string();
                tracing::warn!("the spool waits: {failure}");
            }
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

async fn replay(ingest: &Ingest, directory: &Directory) -> Result<()> {
    if !ingest.store_works() {
        // This collector may have started during the outage, and so never have migrated.
        ingest.store.migrate().await?;
    }
    let files = tokio::task::block_in_place(|| ingest.spool.seal())?;
    let mut erased = Erased::default();
    if !files.is_empty() {
        erased.extend(deleted_sites(ingest, directory).await?);
    }
    for (index, file) in files.iter().enumerate() {
        let (contents, _reservation) = read(ingest, file).await?;
        let since = contents.records.iter().map(|record| Timestamp(record.received_at)).min().unwrap_or(Timestamp::MAX);
        let mut deriving = ingest.deriving.read().await;
        while erased.extend(ingest.store.erasures_since(since).await?) {
            drop(deriving);
            follow_erasures(ingest, &files[index..], &mut erased).await?;
            deriving = ingest.deriving.read().await;
        }
        let refused = insert_all(ingest, contents.records, &erased).await?;
        drop(deriving);
        tokio::task::block_in_place(|| {
            ingest.spool.set_aside(&Contents { records: refused, damaged: contents.damaged })?;
            ingest.spool.remove(file)
        })?;
        resume(ingest);
    }
    resume(ingest);
    Ok(())
}

/// A collector that was cut off took a site's writes after its deletion too: until now, or until its id was reused.
async fn deleted_sites(ingest: &Ingest, directory: &Directory) -> Result<Vec<Erasure>> {
    let mut erasures = ingest.store.site_erasures().await?;
    directory.refresh().await?;
    for erasure in &mut erasures {
        erasure.erased_at = directory.site(erasure.site.as_str()).map_or_else(Timestamp::now, |site| site.created_at);
    }
    Ok(erasures)
}

fn resume(ingest: &Ingest) {
    if ingest.set_store_works(true) {
        tracing::info!("ClickHouse takes writes again");
    }
}

async fn read(ingest: &Ingest, file: &Path) -> Result<(Contents, Reservation)> {
    let reservation = ingest.budget.reserve(spool::length_of(file) as usize).await?;
    let bytes = tokio::fs::read(file).await?.into();
    Ok((tokio::task::block_in_place(|| Contents::read(&bytes)), reservation))
}

/// For each erased thing, the time up to which its data must not come back.
#[derive(Default)]
struct Erased(HashMap<(SiteId, Target, u64), Timestamp>);

impl Erased {
    /// Returns whether any was news.
    fn extend(&mut self, erasures: Vec<Erasure>) -> bool {
        erasures.into_iter().fold(false, |any, Erasure { site, target, hash, erased_at }| {
            let known = self.0.entry((site, target, hash)).or_default();
            let is_news = erased_at > *known;
            *known = erased_at.max(*known);
            any | is_news
        })
    }

    /// When the target was erased, if that was after the record came.
    fn at(&self, record: &Parsed, target: Target, hash: Option<u64>) -> Option<Timestamp> {
        self.0
            .get(&(record.site.clone(), target, hash?))
            .copied()
            .filter(|erased_at| erased_at.0 >= record.record.received_at)
    }

    fn has_user(&self, site: &SiteId, user: u64) -> bool {
        self.0.contains_key(&(site.clone(), Target::User, user))
    }

    fn covers(&self, record: &Parsed, row: &Owner) -> bool {
        let targets =
            [(Target::Site, Some(0)), (Target::User, row.user), (Target::User, row.linked), (Target::Run, row.run)];
        !self.0.is_empty() && targets.into_iter().any(|(target, hash)| self.at(record, target, hash).is_some())
    }
}

struct Parsed {
    record: Record,
    site: SiteId,
    rows: Vec<Owner>,
}

/// Gives the record back if it is not one that this version wrote.
fn parse(record: Record) -> std::result::Result<Parsed, Record> {
    let table = Table::ALL.into_iter().find(|table| table.name() == record.table && table.columns() == record.columns);
    match (table.and_then(|table| table.owners(&record.rows)), record.site_id.clone().try_into()) {
        (Some(rows), Ok(site)) => Ok(Parsed { record, site, rows }),
        _ => Err(record),
    }
}

/// The spool may hold the only span that ties a run to an erased user, or the only sign-in of one of their aliases.
/// Those are erased too, in ClickHouse as well, before any of it is replayed, unless they are somebody else's.
async fn follow_erasures(ingest: &Ingest, files: &[PathBuf], erased: &mut Erased) -> Result<()> {
    loop {
        let (mut found, mut of_others) = (Vec::new(), HashSet::new());
        for file in files {
            let (contents, _reservation) = read(ingest, file).await?;
            for record in contents.records.into_iter().filter_map(|record| parse(record).ok()) {
                for row in &record.rows {
                    let Some(erased_at) = erased.at(&record, Target::User, row.user) else {
                        let run = row.run.filter(|_| row.is_top && row.user.is_some());
                        of_others.extend(run.map(|run| (record.site.clone(), Target::Run, run)));
                        continue;
                    };
                    let implied =
                        [(Target::Run, row.run), (Target::User, row.linked)].into_iter().filter(|_| row.claims);
                    let news = implied.filter(|(target, hash)| erased.at(&record, *target, *hash).is_none());
                    found.extend(news.filter_map(|(target, hash)| {
                        Some(Erasure { site: record.site.clone(), target, hash: hash?, erased_at })
                    }));
                }
            }
        }
        of_others.extend(stored_as_others(ingest, &found, erased).await?);
        found.retain(|erasure| !of_others.contains(&(erasure.site.clone(), erasure.target, erasure.hash)));
        if found.is_empty() {
            return Ok(());
        }
        ingest.apply_erasures(found.clone()).await?;
        erased.extend(found);
    }
}

/// Those of the runs and aliases that ClickHouse holds as belonging to somebody who is not erased.
async fn stored_as_others(ingest: &Ingest, implied: &[Erasure], erased: &Erased) -> Result<Vec<(SiteId, Target, u64)>> {
    let mut alike: HashMap<_, Vec<u64>> = HashMap::new();
    for erasure in implied {
        alike.entry((&erasure.site, erasure.target)).or_default().push(erasure.hash);
    }
    let mut of_others = Vec::new();
    for ((site, target), hashes) in alike {
        let owners = ingest.store.site_for_assembly(site.clone()).owners(target, &hashes).await?;
        let others = owners.into_iter().filter(|(_, user)| !erased.has_user(site, *user));
        of_others.extend(others.map(|(hash, _)| (site.clone(), target, hash)));
    }
    Ok(of_others)
}

/// Returns the records that ClickHouse refuses for good.
async fn insert_all(ingest: &Ingest, records: Vec<Record>, erased: &Erased) -> store::Result<Vec<Record>> {
    let (mut readable, mut refused) = (Vec::new(), Vec::new());
    for record in records {
        match tokio::task::block_in_place(|| parse(record)) {
            Ok(parsed) => readable.push(parsed),
            Err(record) => refused.push(record),
        }
    }
    readable.sort_by(|one, other| one.record.table.cmp(&other.record.table));
    let mut groups: Vec<&[Parsed]> = readable.chunk_by(|one, other| one.record.table == other.record.table).collect();
    while let Some(group) = groups.pop() {
        match (insert(ingest, group, erased).await, group) {
            (Err(StoreError::BadData(_)), [only]) => refused.push(only.record.clone()),
            (Err(StoreError::BadData(_)), _) => groups.extend(group.chunks(group.len().div_ceil(2))),
            (other, _) => other?,
        }
    }
    Ok(refused)
}

async fn insert(ingest: &Ingest, group: &[Parsed], erased: &Erased) -> store::Result<()> {
    let (mut chunks, mut touched) = (Vec::new(), Vec::new());
    for parsed in group {
        let kept: Vec<_> = parsed.rows.iter().filter(|row| !erased.covers(parsed, row)).collect();
        for stretch in kept.chunk_by(|one, next| one.bytes.end == next.bytes.start) {
            chunks.push(parsed.record.rows.slice(stretch[0].bytes.start..stretch[stretch.len() - 1].bytes.end));
        }
        let work = kept.iter().filter_map(|row| {
            Some(Work { site: parsed.site.clone(), is_profile: row.profile.is_some(), hash: row.run.or(row.profile)? })
        });
        touched.extend(work.map(|work| Touch { work, records: 1 }));
    }
    let Some(Parsed { record, .. }) = group.first().filter(|_| !chunks.is_empty()) else { return Ok(()) };
    ingest
        .store
        .within(
            INSERT_TIMEOUT,
            ingest.tickets.journal(touched, ingest.store.insert(&record.table, &record.columns, chunks)),
        )
        .await
}
