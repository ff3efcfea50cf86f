//! Assembly that is put off, noted in ClickHouse so that any collector can finish it.

use super::runs::EDITION;
use crate::model::SiteId;
use crate::store::client::codec::{Column, write_text};
use crate::store::client::settings::Setting;
use crate::store::client::{SHORT_TIMEOUT, number_list};
use crate::store::{Result, Store};

const RUNS_PER_TICKET: u64 = 250;

/// A run or a profile that has new records.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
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

impl Store {
    pub async fn open_ticket(&self, ticket: u64, work: &[Work]) -> Result<()> {
        let mut row = Vec::new();
        ticket.write(&mut row);
        prost::encoding::encode_varint(work.len() as u64, &mut row);
        for Work { site, kind, hash } in work {
            write_text(site.as_str(), &mut row);
            (*kind == WorkKind::Profile, *hash).write(&mut row);
        }
        self.insert("pending", "ticket, work", row).await
    }

    /// Opens tickets for the runs that an earlier version assembled. Each has runs whose records lie together.
    pub async fn open_tickets_for_earlier_editions(&self) -> Result<()> {
        let count = format!("SELECT count() FROM runs FINAL WHERE edition < {EDITION} AND NOT moved");
        let runs: u64 = self.client().query_raw(&count).fetch_one().await?;
        if runs == 0 {
            return Ok(());
        }
        let hashes_per_ticket = u64::MAX / runs.div_ceil(RUNS_PER_TICKET);
        let insert = format!(
            "INSERT INTO pending (ticket, work)
             SELECT rand64(), groupArray((toString(site_id), false, run_hash))
             FROM runs FINAL
             WHERE edition < {EDITION} AND NOT moved
             GROUP BY site_id, intDiv(run_hash, {hashes_per_ticket})"
        );
        // Else each shard would keep its own tickets, where their closing does not reach them.
        let client = self.client_with(vec![Setting::new("parallel_distributed_insert_select", 0)]);
        Ok(client.query_raw(&insert).execute().await?)
    }

    pub async fn close_tickets(&self, tickets: &[u64]) -> Result<()> {
        let mut rows = Vec::new();
        tickets.iter().for_each(|&ticket| (ticket, true).write(&mut rows));
        self.within(SHORT_TIMEOUT, self.insert("pending", "ticket, done", rows)).await
    }

    /// Each open ticket and its age in seconds, oldest first.
    pub async fn open_tickets(&self) -> Result<Vec<(u64, i64)>> {
        let sql = "SELECT ticket, toInt64(now() - min(created_at)) AS age
                   FROM pending
                   GROUP BY ticket
                   HAVING max(done) = 0
                   ORDER BY age DESC
                   LIMIT 10000";
        self.within(SHORT_TIMEOUT, async { Ok(self.client().query_raw(sql).fetch_all().await?) }).await
    }

    pub async fn work_of(&self, tickets: &[u64]) -> Result<Vec<(u64, Work)>> {
        let sql = format!(
            "SELECT ticket, item.site_id, item.is_profile, item.hash
             FROM pending
             ARRAY JOIN work AS item
             WHERE ticket IN {}",
            number_list(tickets.iter().copied())
        );
        let rows: Vec<(u64, String, bool, u64)> =
            self.within(SHORT_TIMEOUT, async { Ok(self.client().query_raw(&sql).fetch_all().await?) }).await?;
        let work = |(ticket, site, is_profile, hash): (u64, String, bool, u64)| {
            let kind = if is_profile { WorkKind::Profile } else { WorkKind::Run };
            Some((ticket, Work { site: site.try_into().ok()?, kind, hash }))
        };
        Ok(rows.into_iter().filter_map(work).collect())
    }
}
