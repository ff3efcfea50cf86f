//! Reads runs' records back, assembles them, and writes the result, within the memory budget. Likewise for profiles.
//!
//! An erasure may delete the records meanwhile, so the caller then has the `Registry` reopen any that could have.

use std::collections::BTreeSet;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use futures_util::FutureExt;
use tokio::task::block_in_place;

use super::deferred::WorkKind;
use super::draft::Draft;
use crate::assemble::Records;
use crate::ingest::budget::{Budget, Reservation};
use crate::ingest::lag::Lag;
use crate::ingest::parcel::ROW_OVERHEAD_BYTES;
use crate::model::{Facts, SiteId, Subject, Timestamp, id_hash};
use crate::monitor::Monitor;
use crate::people;
use crate::store::{SiteStore, Store, StoreError, StoredContent, history};

/// For pacing, so much content costs like one record.
const BYTES_PER_RECORD: usize = 16 << 10;

/// What each run or profile cost, in records, by its hash.
pub type Sizes = HashMap<u64, u64>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the memory budget is in use")]
    NoMemory,
    #[error("it does not fit half of --memory-budget-mib")]
    TooLarge,
    #[error("it ran into a bug")]
    Panicked,
}

impl Failure {
    /// Whether other work would fail too, so that only waiting helps.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Store(error) => error.is_outage(),
            Self::NoMemory => true,
            Self::TooLarge | Self::Panicked => false,
        }
    }
}

/// Keeps a bug that one run finds from ending the task that assembles all others.
pub async fn contained<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or(Err(Failure::Panicked))
}

/// The memory of one rebuild.
struct Room {
    reservation: Reservation,
    used: usize,
    /// Enough for most answers. Several runs get no more, and are split instead.
    usual_answer: usize,
    max_answer: usize,
    limit: usize,
}

impl Room {
    fn new(budget: &Budget, runs: usize) -> Self {
        let limit = budget.assembly_bytes();
        let usual_answer = budget.round_bytes() / 4;
        let max_answer = if runs == 1 { limit / 2 } else { usual_answer };
        Self { reservation: budget.for_background(), used: 0, usual_answer, max_answer, limit }
    }

    async fn hold(&mut self, bytes: usize) -> Result<(), Failure> {
        if bytes > self.limit {
            return Err(Failure::TooLarge);
        }
        self.reservation.shrink(bytes);
        self.reservation.grow(bytes).await.map_err(|_| Failure::NoMemory)
    }

    async fn add(&mut self, bytes: usize) -> Result<(), Failure> {
        self.used += bytes;
        self.hold(self.used).await
    }

    /// Calls `fetch` with a cap on the answer's size, and again with a higher one while that is too low.
    async fn read<T, F>(&mut self, expected: usize, fetch: impl Fn(usize) -> F) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, StoreError>>,
    {
        let mut cap = expected.max(self.usual_answer);
        loop {
            // A buffer that grows is copied.
            let most = self.max_answer.min((self.limit - self.used) / 2);
            self.hold(self.used + 2 * cap.min(most)).await?;
            match fetch(cap.min(most)).await {
                Err(StoreError::OverCap) if cap < most => cap *= 4,
                Err(StoreError::OverCap) => return Err(Failure::TooLarge),
                answer => return Ok(answer?),
            }
        }
    }
}

#[derive(Clone)]
pub struct Builder {
    pub store: Store,
    pub budget: Budget,
    pub monitor: Arc<Monitor>,
    pub(in crate::ingest) lag: Arc<Lag>,
    /// The sites with work that keeps failing.
    pub(in crate::ingest) set_aside: Arc<Lag>,
}

impl Builder {
    pub async fn build(&self, site: &SiteId, kind: WorkKind, hashes: &[u64]) -> Result<Sizes, Failure> {
        match kind {
            WorkKind::Run => contained(self.runs(site, hashes, Timestamp(0))).await,
            WorkKind::Profile => contained(self.profiles(site, hashes)).await,
        }
    }

    /// None of the runs' records came before `since`.
    pub async fn runs(&self, site: &SiteId, hashes: &[u64], since: Timestamp) -> Result<Sizes, Failure> {
        let store = self.store.site_for_assembly(site.clone());
        let mut room = Room::new(&self.budget, hashes.len());
        let (mut drafts, sizes) = self.draft(&store, hashes, since, &mut room).await?;
        while !drafts.is_empty() {
            let totals = drafts.iter().rev().scan(0, |total, draft| {
                *total += draft.content_bytes();
                Some(*total)
            });
            let fitting = totals.take_while(|total| *total <= room.usual_answer / 2).count().max(1);
            self.write(&store, drafts.split_off(drafts.len() - fitting), &mut room).await?;
        }
        Ok(sizes)
    }

    async fn draft(
        &self,
        store: &SiteStore,
        hashes: &[u64],
        since: Timestamp,
        room: &mut Room,
    ) -> Result<(Vec<Draft>, Sizes), Failure> {
        let stored = room.read(0, |cap| store.facts_of(hashes, since, cap)).await?;
        self.monitor.assembly_records_read.inc_by(stored.count() as u64);
        let facts_bytes = stored.bytes() + stored.count() * ROW_OVERHEAD_BYTES;
        room.add(facts_bytes).await?;
        let facts = block_in_place(|| stored.decode())?;
        let mut by_run: HashMap<&str, Vec<&Facts<'_>>> = HashMap::default();
        for record in &facts {
            by_run.entry(&record.run_id).or_default().push(record);
        }
        room.add(by_run.values().map(|of_run| metadata_bytes(of_run)).sum()).await?;

        let (mut drafts, mut sizes, mut superseded) = (Vec::new(), Sizes::default(), Vec::new());
        block_in_place(|| {
            for (run_id, of_run) in &by_run {
                let records = Records::new(of_run.iter().copied());
                superseded.extend(&records.superseded);
                let draft = Draft::of(store.site_id(), &records, of_run);
                let content_bytes = draft.as_ref().map_or(0, Draft::content_bytes);
                sizes.insert(id_hash(run_id), (of_run.len() + content_bytes / BYTES_PER_RECORD) as u64);
                drafts.extend(draft);
            }
        });
        if !superseded.is_empty() {
            store.supersede(&superseded).await?;
        }
        room.used -= facts_bytes;
        Ok((drafts, sizes))
    }

    async fn write(&self, store: &SiteStore, drafts: Vec<Draft>, room: &mut Room) -> Result<(), Failure> {
        let mut spans = Vec::new();
        for draft in &drafts {
            spans.extend(draft.sources().map(|source| (draft.row.run.run_id.as_str(), source.span_id.as_str())));
        }
        spans.dedup();
        let stored = if spans.is_empty() {
            StoredContent::default()
        } else {
            let since = drafts.iter().map(|draft| draft.first_received).min().unwrap_or_default();
            let expected = drafts.iter().map(Draft::content_bytes).sum::<usize>() / 4 * 5;
            room.read(expected, |cap| store.content_of(&spans, since, cap)).await?
        };
        let rows = block_in_place(|| {
            let mut by_run: HashMap<_, Vec<_>> = HashMap::default();
            for content in stored.decode()? {
                by_run.entry(content.run_id.clone()).or_default().push(content);
            }
            let fill = |draft: Draft| {
                let contents = by_run.get(draft.row.run.run_id.as_str()).map_or(&[][..], Vec::as_slice);
                draft.with_content(contents)
            };
            Ok::<Vec<_>, StoreError>(drafts.into_iter().map(fill).collect())
        })?;
        Ok(self.store.write_runs(&rows).await?)
    }

    async fn profiles(&self, site: &SiteId, hashes: &[u64]) -> Result<Sizes, Failure> {
        let store = self.store.site_for_assembly(site.clone());
        let version = store.clock().await?;
        // As for one: many hashes may be one person's, and reading fewer at a time would not make that smaller.
        let mut room = Room::new(&self.budget, 1);
        let changes = room.read(0, |cap| history::changes(&store, hashes, cap)).await?;
        let mut sizes = Sizes::default();
        let profiles = block_in_place(|| {
            let hashes: HashSet<_> = hashes.iter().collect();
            let mut touched: BTreeSet<&Subject> = BTreeSet::new();
            for change in changes.iter().filter(|change| hashes.contains(&id_hash(&change.subject.id))) {
                *sizes.entry(id_hash(&change.subject.id)).or_insert(0) += 1;
                touched.insert(&change.subject);
            }
            people::fold::profiles(touched, &changes)
        });
        store.write_profiles(&profiles, version).await?;
        Ok(sizes)
    }
}

/// Each run gets a copy of its metadata, also where many share one resource. Its spans mostly repeat the same.
fn metadata_bytes(of_run: &[&Facts<'_>]) -> usize {
    of_run.iter().map(|record| record.metadata.len() + record.resource_metadata.len()).max().unwrap_or(0)
}
