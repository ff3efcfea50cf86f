//! The table behind the job queue.

use crate::model::{SiteId, Timestamp};
use crate::store::client::codec::{Column, columns, named_enum, read_all};
use crate::store::client::settings::Setting;
use crate::store::client::{SHORT_TIMEOUT, number_list};
use crate::store::{Result, Store, Table};

/// Of one site and kind, so that no backlog hides the jobs of other sites.
const LISTED_PER_SITE: usize = 256;
const LISTED: usize = 10_000;

named_enum! {
    pub enum JobKind {
        /// Building runs and profiles from their stored records.
        Assemble = "assemble",
        /// Looking again at what was written while a replica was absent.
        Recheck = "recheck",
        Erase = "erase",
        /// Deleting what is past a site's retention.
        Expire = "expire",
        /// Applying a newer price list to stored calls.
        Reprice = "reprice",
        /// Finding the calls that two runs report, so that each counts once.
        MatchCalls = "match_calls",
        /// Applying a site's rules for failures to stored tool calls.
        CheckResults = "check_results",
        /// Making the runs that an earlier version stored searchable.
        Index = "index",
        /// Adding up the runs of past hours, and listing the words of past minutes.
        Summarize = "summarize",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct JobId {
    pub number: u64,
    pub site: SiteId,
    pub kind: JobKind,
    /// Jobs that share their site, kind and subject are done as one.
    pub subject: i64,
}
columns!(JOB_ID: JobId { number, site as "site_id", kind, subject });

#[derive(Clone, Debug)]
pub struct Job {
    pub id: JobId,
    /// JSON, in a form that depends on the kind.
    pub payload: String,
    pub opened_at: Timestamp,
    pub not_before: Timestamp,
    /// Whether it waits until no node of the cluster is down or behind.
    pub needs_all_nodes: bool,
    /// How often it was started.
    pub attempts: u32,
    /// Until `held_until`, other collectors leave the job to this one.
    pub holder: u64,
    pub held_until: Timestamp,
}
columns!(JOB: Job {
    id as "number, site_id, kind, subject",
    payload, opened_at, not_before, needs_all_nodes, attempts, holder, held_until,
});

/// A collector, as one who takes jobs.
#[derive(Clone, Copy)]
pub struct Taker {
    pub id: u64,
    /// A job from before then may be its own, from before a crash, so no hold on that counts.
    pub started_at: Timestamp,
}

impl Store {
    pub async fn write_jobs(&self, jobs: impl IntoIterator<Item = &Job>) -> Result<()> {
        let (mut rows, version) = (Vec::new(), Timestamp::now());
        for job in jobs {
            version.write(&mut rows);
            job.write(&mut rows);
        }
        self.insert(Table::Jobs, &format!("version, {JOB}"), rows).await
    }

    /// For good: no later row opens them again.
    pub async fn close_jobs(&self, ids: impl IntoIterator<Item = &JobId>) -> Result<()> {
        let mut rows = Vec::new();
        for id in ids {
            (u64::MAX, true).write(&mut rows);
            id.write(&mut rows);
        }
        self.insert(Table::Jobs, &format!("version, is_done, {JOB_ID}"), rows).await
    }

    /// Lets the holds that are half over last `length` nanoseconds from now. Any other change to a job outranks this.
    pub async fn renew_jobs(&self, taker: Taker, kinds: &[JobKind], length: i64) -> Result<()> {
        let now = Timestamp::now();
        let sql = format!(
            "INSERT INTO jobs
             SELECT * REPLACE (version + 1 AS version, {} AS held_until)
             FROM (SELECT * FROM {} AND holder = {} AND held_until BETWEEN {} AND {})",
            time(now.plus(length)),
            open(kinds),
            taker.id,
            time(now),
            time(now.plus(length / 2)),
        );
        // Else each shard would ignore the sharding key.
        let client = self.client_with(vec![Setting::new("parallel_distributed_insert_select", 0)]);
        self.within(SHORT_TIMEOUT, async { Ok(client.query_raw(&sql).execute().await?) }).await
    }

    pub async fn count_open_jobs(&self) -> Result<Vec<(JobKind, u64)>> {
        read_all(&self.look_up(&format!("SELECT kind, count() FROM {} GROUP BY kind", open(JobKind::ALL)), &[]).await?)
    }

    /// Whether they are due or not.
    pub async fn subjects_of_open_jobs(&self, site: &SiteId, kind: JobKind) -> Result<Vec<i64>> {
        let sql = format!("SELECT DISTINCT subject FROM {} AND site_id = {{site:String}}", open(&[kind]));
        read_all(&self.look_up(&sql, &[("site", site.as_str())]).await?)
    }

    /// In random order, so that collectors take different ones.
    pub async fn due_job_ids(&self, taker: Taker, kinds: &[JobKind]) -> Result<Vec<JobId>> {
        let sql = format!(
            "SELECT {JOB_ID} FROM {} AND {} ORDER BY rand() LIMIT {LISTED_PER_SITE} BY site_id, kind LIMIT {LISTED}",
            open(kinds),
            self.is_due(taker)
        );
        read_all(&self.look_up(&sql, &[]).await?)
    }

    /// Those of them that are still open and due.
    pub async fn due_jobs(&self, taker: Taker, ids: &[JobId]) -> Result<Vec<Job>> {
        let numbers = number_list(ids.iter().map(|id| id.number));
        let sql =
            format!("SELECT {JOB} FROM {} AND number IN {numbers} AND {}", open(JobKind::ALL), self.is_due(taker));
        let mut jobs: Vec<Job> = self.look_up_keys(&sql, SHORT_TIMEOUT).await?;
        jobs.retain(|job| ids.contains(&job.id));
        Ok(jobs)
    }

    fn is_due(&self, Taker { id, started_at }: Taker) -> String {
        let (now, has_all_nodes) = (time(Timestamp::now()), self.absences().is_empty());
        format!(
            "not_before <= {now} AND ({has_all_nodes} OR NOT needs_all_nodes)
             AND (holder = {id} OR held_until <= {now} OR version < {})",
            started_at.0
        )
    }
}

fn open(kinds: &[JobKind]) -> String {
    let kinds = Vec::from_iter(kinds.iter().map(|kind| kind.name()));
    format!("jobs FINAL WHERE NOT is_done AND kind IN ('{}')", kinds.join("', '"))
}

fn time(time: Timestamp) -> String {
    format!("fromUnixTimestamp64Nano(toInt64({}), 'UTC')", time.0)
}
