//! Assembly that is put off, as jobs.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::jobs::{self, Claim, payload_of};
use crate::model::SiteId;
use crate::store::{Job, JobKind, Result};

/// Jobs that wait for the assembler in memory. It finds any further ones in the queue.
const INBOX: usize = 1024;

/// A run or a profile.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Work {
    pub site: SiteId,
    pub kind: WorkKind,
    /// Of the run id, or of the user's or group's id.
    pub hash: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum WorkKind {
    Run,
    Profile,
}

/// One that has new records.
#[derive(Clone, Debug)]
pub struct Dirty {
    pub work: Work,
    pub new_records: u32,
}

/// The payload of a job: the hashes of the runs and profiles to assemble.
#[derive(Default, Serialize, Deserialize)]
pub struct Hashes {
    pub runs: Vec<u64>,
    pub profiles: Vec<u64>,
}

impl Hashes {
    pub fn by_site<'w>(all: impl IntoIterator<Item = &'w Work>) -> BTreeMap<SiteId, Self> {
        let mut by_site = BTreeMap::<SiteId, Self>::new();
        for Work { site, kind, hash } in all {
            let hashes = by_site.entry(site.clone()).or_default();
            if *kind == WorkKind::Run { &mut hashes.runs } else { &mut hashes.profiles }.push(*hash);
        }
        by_site
    }

    pub fn into_job_if_any(self, site: SiteId) -> Option<Job> {
        (!self.runs.is_empty() || !self.profiles.is_empty()).then(|| self.into_job(site))
    }

    pub fn into_job(mut self, site: SiteId) -> Job {
        for hashes in [&mut self.runs, &mut self.profiles] {
            hashes.sort_unstable();
            hashes.dedup();
        }
        Job::new(site, JobKind::Assemble, 0, &self)
    }
}

/// A job for the assembler, which closes it once all its work is done.
pub struct Assignment {
    pub claim: Claim,
    pub dirty: Vec<Dirty>,
}

impl Assignment {
    /// For a job that was found in the queue.
    pub fn of(claim: Claim) -> Result<Self> {
        let Hashes { runs, profiles } = payload_of(&claim.job)?;
        let dirty = |kind, hash| Dirty { work: Work { site: claim.job.id.site.clone(), kind, hash }, new_records: 1 };
        let runs = runs.into_iter().map(|hash| dirty(WorkKind::Run, hash));
        let dirty = runs.chain(profiles.into_iter().map(|hash| dirty(WorkKind::Profile, hash))).collect();
        Ok(Self { claim, dirty })
    }
}

/// Hands work to this collector's assembler, and sees that it survives a crash.
#[derive(Clone)]
pub struct Deferrer {
    jobs: Arc<jobs::Queue>,
    assembler: mpsc::Sender<Assignment>,
}

impl Deferrer {
    pub fn new(jobs: Arc<jobs::Queue>) -> (Self, mpsc::Receiver<Assignment>) {
        let (assembler, inbox) = mpsc::channel(INBOX);
        (Self { jobs, assembler }, inbox)
    }

    pub async fn defer(&self, mut dirty: Vec<Dirty>) -> Result<()> {
        let by_site = Hashes::by_site(dirty.iter().map(|dirty| &dirty.work));
        let jobs = by_site.into_iter().map(|(site, hashes)| hashes.into_job(site)).collect();
        for claim in self.jobs.open(jobs).await? {
            let dirty = dirty.extract_if(.., |dirty| dirty.work.site == claim.job.id.site).collect();
            let _ = self.assembler.try_send(Assignment { claim, dirty });
        }
        Ok(())
    }
}
