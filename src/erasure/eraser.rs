//! Erasing while the caller waits. Whatever fails once the job is opened, the job queue finishes.

use std::sync::Arc;

use super::files::Files;
use super::pass::Pass;
use super::request::{Request, Subject};
use crate::access::Site;
use crate::error::{Error, Result};
use crate::jobs::Claim;
use crate::model::SiteId;
use crate::store::{AuditRow, Counts, StoreError};
use crate::system::tasks::spawn;

const COMPLETES: &str = "It is recorded, and completes by itself";

/// Its calls return once no current node, and no file in the data folder, has anything of what they erase.
#[derive(Clone)]
pub struct Eraser {
    pub pass: Arc<Pass>,
    pub files: Arc<Files>,
}

impl Eraser {
    pub async fn forget(&self, site: &Site, subject: &Subject, audit: Option<AuditRow>) -> Result<Counts> {
        let request = Request::Forget { subject: subject.hashed(site), audit: audit.map(Box::new) };
        self.see_through(self.pass.registry.jobs.open(vec![request.into_job(site.id.clone())]).await?).await
    }

    /// Erases the sites' data, if and only if `deleting` takes the sites away.
    pub async fn delete_sites(&self, sites: &[SiteId], deleting: impl Future<Output = Result<()>>) -> Result<()> {
        let jobs = &self.pass.registry.jobs;
        let claims = jobs.open(sites.iter().map(|site| Request::DeleteSite.into_job(site.clone())).collect()).await?;
        match deleting.await {
            Ok(()) => self.see_through(claims).await.map(drop),
            // It may have been stored all the same, which the jobs will find out.
            Err(error @ (Error::Storage | Error::Internal)) => Err(error),
            Err(refusal) => jobs.close(claims).await.map_err(Error::from).and(Err(refusal)),
        }
    }

    /// Goes on if the caller hangs up.
    async fn see_through(&self, claims: Vec<Claim>) -> Result<Counts> {
        let eraser = self.clone();
        let erasing = spawn(async move {
            let mut counts = Counts::default();
            for claim in claims {
                eraser.finish(claim, &mut counts).await.map_err(Error::ErasureUnfinished)?;
            }
            Ok(counts)
        });
        erasing.await.map_err(Error::internal)?
    }

    /// Fails with what the caller is to be told.
    async fn finish(&self, claim: Claim, counts: &mut Counts) -> std::result::Result<(), String> {
        let explain = |error| match error {
            // Whoever may erase may know what is wrong.
            StoreError::Setup(cause) => format!("{cause}. {COMPLETES} once that is mended"),
            _ => format!("it is held up; see the collector's log. {COMPLETES}"),
        };
        let jobs = [claim.job.clone()];
        let erasing = Box::pin(self.pass.erase(&jobs[0].id, &jobs, Some(counts)));
        let absences = self.pass.registry.jobs.attempt(vec![claim], erasing).await.map_err(explain)?;
        if !absences.is_empty() {
            return Err(format!("{}. {COMPLETES} once all nodes are up to date", absences.join("; ")));
        }
        let cleared = self.files.clear(&jobs[0].id).await.inspect_err(|error| tracing::warn!("{error}"));
        match cleared.map_err(explain)? {
            true => Ok(()),
            false => Err(format!("files in the data folder go only once the spool is drained. {COMPLETES}")),
        }
    }
}
