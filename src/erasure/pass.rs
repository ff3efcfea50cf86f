//! An erasure's job. It deletes until it finds nothing, so it can be cut short and repeated at any point.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use super::request::{Hashed, Request};
use crate::ingest::{Drain, Hashes, WorkKind};
use crate::jobs::{Handler, payload_of};
use crate::model::{SiteId, Timestamp};
use crate::store::{Counts, Erasure, Job, JobId, JobKind, Outdated, Result, StoreError, Target};
use crate::tombstones::{Registry, extent};

/// Long enough for other collectors to store what they have acknowledged, unless something holds them up.
const OTHERS_DRAIN: i64 = Timestamp::SECOND;
/// After so long, this collector's own backlog is waited for by a later attempt.
const OWN_DRAIN: Duration = Duration::from_secs(30);
/// A site that still exists so long after its job was opened will not be deleted.
const DELETION_TIME: i64 = 60 * Timestamp::SECOND;
/// If more keeps coming, the job goes on after a pause.
const MAX_DELETIONS: usize = 16;
const BUILT_AT_ONCE: usize = 2000;

pub struct Pass {
    pub registry: Registry,
    pub drain: Arc<Drain>,
}

impl Handler for Pass {
    fn run<'a>(&'a self, id: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, Result<()>> {
        Box::pin(self.erase(id, jobs, None))
    }
}

impl Pass {
    /// `counts` learns what is taken, from a user, a group or a conversation.
    pub(super) async fn erase(&self, id: &JobId, jobs: &[Job], counts: Option<&mut Counts>) -> Result<()> {
        let (Registry { store, directory, .. }, site) = (&self.registry, &id.site);
        let mut erasure = store.site_for_assembly(site.clone()).erasure(Timestamp(id.subject)).await?;
        let requests = jobs.iter().map(payload_of::<Option<Request>>).collect::<Result<Vec<_>>>()?;
        let request = requests.into_iter().flatten().next().filter(|_| erasure.changed_at.is_none());
        if erasure.changed_at.is_some() && jobs.iter().any(|job| job.attempts > 0) {
            // The last attempt may have ended between a deletion and noting it.
            erasure.note_change().await?;
        }
        if erasure.has(Target::Site) || matches!(request, Some(Request::DeleteSite)) {
            return self.erase_site(site, erasure).await;
        }
        if let Some(Request::Forget { audit: Some(entry), .. }) = &request {
            store.write_audit(std::slice::from_ref(entry)).await?;
        }
        // Whose a run is, and which aliases a user has, can only be told once what came before is stored.
        self.drain.flush_within(OWN_DRAIN, site).await?;
        directory.refresh().await?;
        if self.registry.predates_its_site(site, erasure.erased_at) {
            return Ok(());
        }
        if let Some(Request::Forget { subject, .. }) = request {
            self.begin(site, &mut erasure, subject).await?;
        }
        self.carry_out(site, &mut erasure, counts).await
    }

    async fn carry_out(&self, site: &SiteId, erasure: &mut Erasure, counts: Option<&mut Counts>) -> Result<()> {
        let has_found_all = self.delete_rows(erasure, counts).await?;
        self.release_shared_calls(site, erasure).await?;
        self.replace_derived(site, erasure).await?;
        if has_found_all { Ok(()) } else { Err(still_coming()) }
    }

    async fn begin(&self, site: &SiteId, erasure: &mut Erasure, subject: Hashed) -> Result<()> {
        if !self.registry.store.is_embedded() {
            let left = erasure.erased_at.plus(OTHERS_DRAIN).0 - Timestamp::now().0;
            sleep(Duration::from_nanos(left.clamp(0, OTHERS_DRAIN).unsigned_abs())).await;
        }
        let as_target = |target, hashes: Vec<u64>| hashes.into_iter().map(|hash| (target, hash)).collect();
        let tombstones = match subject {
            Hashed::User(ids) => extent::users_behind(erasure, &ids).await?,
            Hashed::Group(hashes) => as_target(Target::Group, hashes),
            Hashed::Conversation(hashes) => as_target(Target::Conversation, hashes),
        };
        erasure.add(tombstones).await?;
        let created_at = self.registry.directory.site(site.as_str()).map(|site| site.created_at);
        let unfinished = self.registry.store.subjects_of_open_jobs(site, JobKind::Erase).await?;
        for erased_at in erasure.forerunners(created_at.unwrap_or_default()).await? {
            let mut earlier = erasure.store.erasure(Timestamp(erased_at)).await?;
            // Whoever asks again must not be told that it is done while the first erasure waits for its next attempt.
            if unfinished.contains(&erased_at) {
                self.carry_out(site, &mut earlier, None).await?;
            }
            // More may hang on its runs and spans by now.
            for target in [Target::Run, Target::Span] {
                erasure.add(as_target(target, earlier.hashes(&[target]))).await?;
            }
        }
        erasure.note_change().await
    }

    /// Each deletion is noted and followed by another look, which sees the rows of any writer that missed the note.
    /// Returns false if more keeps coming.
    async fn delete_rows(&self, erasure: &mut Erasure, mut counts: Option<&mut Counts>) -> Result<bool> {
        let began = Instant::now();
        for _ in 0..MAX_DELETIONS {
            let doomed = extent::widen(erasure).await?;
            erasure.keep_what_is_other_people_s().await?;
            if let Some(counts) = counts.take() {
                *counts = erasure.count().await?;
            }
            if (!erasure.delete(&doomed).await? && doomed.is_all) || !self.goes_on(erasure, began).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn erase_site(&self, site: &SiteId, mut erasure: Erasure) -> Result<()> {
        let (directory, now, began) = (&self.registry.directory, Timestamp::now(), Instant::now());
        directory.refresh().await?;
        let until = match directory.site(site.as_str()) {
            Some(successor) if successor.created_at > erasure.erased_at => successor.created_at,
            None if directory.was_deleted(site) => now,
            Some(_) if now > erasure.erased_at.plus(DELETION_TIME) => return Ok(()),
            _ => return Err(StoreError::NotReady("the site is not deleted yet".into())),
        };
        if erasure.add(vec![(Target::Site, 0)]).await? || erasure.changed_at.is_none() {
            erasure.note_change().await?;
        }
        for _ in 0..MAX_DELETIONS {
            if !erasure.store.delete_all(until).await? || !self.goes_on(&mut erasure, began).await? {
                return Ok(());
            }
        }
        Err(still_coming())
    }

    /// After a deletion. A node that lags would show the same rows again, and the job stays open for it anyway.
    async fn goes_on(&self, erasure: &mut Erasure, began: Instant) -> Result<bool> {
        erasure.note_change().await?;
        Ok(self.registry.store.absences_since(began).is_empty())
    }

    /// A call that an erased run counted must count in the run that is left.
    async fn release_shared_calls(&self, site: &SiteId, erasure: &mut Erasure) -> Result<()> {
        let searches = erasure.calls_to_match().await?;
        if searches.is_empty() {
            return Ok(());
        }
        // First, since only the marks lead to them.
        let jobs = searches.iter().map(|search| Job::new(site.clone(), JobKind::MatchCalls, 0, search));
        self.registry.jobs.submit(jobs.collect()).await?;
        erasure.delete_marks_of_calls().await
    }

    async fn replace_derived(&self, site: &SiteId, erasure: &Erasure) -> Result<()> {
        let began = Timestamp::now();
        self.replace(erasure, WorkKind::Run, erasure.outdate_shared_runs().await?).await?;
        self.replace(erasure, WorkKind::Profile, erasure.outdate_profiles().await?).await?;
        erasure.store.delete_outdated_summaries().await?;
        erasure.erase_from_alerts().await?;
        // Another erasure may have deleted what those were built from.
        self.registry.reopen_changed_since(site, began).await
    }

    /// What cannot be built now loses its row all the same, and is left to the assembler.
    async fn replace(&self, erasure: &Erasure, kind: WorkKind, outdated: Outdated) -> Result<()> {
        let site = erasure.store.site_id();
        let defer = |hashes| {
            let (runs, profiles) = if kind == WorkKind::Run { (hashes, Vec::new()) } else { (Vec::new(), hashes) };
            self.registry.jobs.submit(Vec::from_iter(Hashes { runs, profiles }.into_job_if_any(site.clone())))
        };
        let (mut unbuilt, mut failed) = (Vec::from_iter(outdated.hashes.chunks(BUILT_AT_ONCE)), Vec::new());
        while let Some(hashes) = unbuilt.pop() {
            match self.drain.builder.build(site, kind, hashes).await {
                Ok(_) => {}
                Err(failure) if failure.is_outage() || hashes.len() == 1 => failed.extend(hashes),
                Err(_) => unbuilt.extend(hashes.chunks(hashes.len().div_ceil(2))),
            }
        }
        // First, since a later attempt finds a profile only by its row.
        defer(failed).await?;
        // A run may have got its only record meanwhile.
        defer(erasure.delete_outdated(outdated).await?).await
    }
}

fn still_coming() -> StoreError {
    StoreError::NotReady("more of what is erased keeps coming".into())
}
