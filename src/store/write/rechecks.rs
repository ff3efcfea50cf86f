//! What must be looked at again once all replicas have the same rows, noted so that any collector can do it.

use std::time::Duration;

use crate::model::SiteId;
use crate::store::client::codec::{Column, read_all, write_length, write_text};
use crate::store::client::number_list;
use crate::store::{Result, Store, Table};

/// Longer than a current replica can lag, plus the age that a survey can have.
const RIPE_SECONDS: u32 = 10;
/// A margin for nodes' clocks and for inserts under way.
const KEPT_SECONDS: u32 = 600;
const TIMEOUT: Duration = Duration::from_secs(60);
/// A batch ends at either.
const BATCH_RECHECKS: usize = 256;
const BATCH_DOUBTS: u64 = 20_000;

pub struct Recheck {
    id: u64,
    pub doubts: Vec<Doubt>,
}

#[derive(Clone, Debug)]
pub struct Doubt {
    pub site: SiteId,
    pub subject: Doubted,
    /// The hash of a run or profile, or the time of an erasure in nanoseconds.
    pub key: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubted {
    /// Its row is written, and is right unless the run has records from another insert.
    BuiltRun = 0,
    Run = 1,
    Profile = 2,
    Erasure = 3,
}

/// The last look that a recheck has had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Look {
    None = 0,
    /// While a node was still absent, which it may be for days.
    Interim = 1,
    Final = 2,
}

impl Store {
    pub async fn open_recheck(&self, doubts: Vec<Doubt>) -> Result<()> {
        self.note_look(&[Recheck { id: rand::random(), doubts }], Look::None).await
    }

    pub async fn note_look(&self, rechecks: &[Recheck], look: Look) -> Result<()> {
        let mut rows = Vec::new();
        for Recheck { id, doubts } in rechecks {
            // The new row replaces the old, so it holds the doubts that remain.
            let doubts = if look == Look::Final { &[] } else { &doubts[..] };
            (*id, look as u8, doubts.iter().any(|doubt| doubt.subject == Doubted::Erasure)).write(&mut rows);
            write_length(doubts.len(), &mut rows);
            for Doubt { site, subject, key } in doubts {
                write_text(site.as_str(), &mut rows);
                (*subject as u8, *key).write(&mut rows);
            }
        }
        self.insert(Table::Rechecks, "id, looks, has_erasure, doubts", rows).await
    }

    pub async fn count_open_rechecks(&self) -> Result<u64> {
        let counts: Vec<u64> =
            self.recheck_rows(&format!("SELECT count() FROM (SELECT id {})", lacking(Look::Final))).await?;
        Ok(counts.into_iter().sum())
    }

    /// A batch of those that are old enough for this look: erasures first, and else at random, so that collectors take
    /// different ones.
    pub async fn rechecks_due(&self, look: Look) -> Result<Vec<Recheck>> {
        let sql = format!(
            "SELECT id, max(doubts.size0) {} AND min(created_at) <= now() - {RIPE_SECONDS}
             ORDER BY max(has_erasure) DESC, rand()
             LIMIT {BATCH_RECHECKS}",
            lacking(look)
        );
        let (mut ids, mut doubts) = (Vec::new(), 0);
        for (id, size) in self.recheck_rows::<(u64, u64)>(&sql).await? {
            if doubts < BATCH_DOUBTS {
                ids.push(id);
                doubts += size;
            }
        }
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT id, doubts FROM rechecks WHERE id IN {} AND notEmpty(doubts) LIMIT 1 BY id",
            number_list(ids)
        );
        let doubt = |(site, subject, key): (String, u8, u64)| {
            let subjects = [Doubted::BuiltRun, Doubted::Run, Doubted::Profile, Doubted::Erasure];
            let subject = subjects.into_iter().find(|known| *known as u8 == subject)?;
            Some(Doubt { site: site.try_into().ok()?, subject, key })
        };
        let recheck =
            |(id, doubts): (u64, Vec<_>)| Recheck { id, doubts: doubts.into_iter().filter_map(doubt).collect() };
        Ok(self.recheck_rows(&sql).await?.into_iter().map(recheck).collect())
    }

    /// Deletes the rows that are older than any open recheck. A TTL on the final row could take it before it has
    /// replaced the first, which would open the recheck again. All nodes must be current.
    pub async fn delete_old_rechecks(&self) -> Result<()> {
        let sql = format!(
            "SELECT min(opened) FROM (
                 SELECT toUInt32(min(created_at)) AS opened {}
                 UNION ALL SELECT toUInt32(now())
             )",
            lacking(Look::Final)
        );
        let oldest_open: u32 = self.recheck_rows(&sql).await?.pop().unwrap_or(0);
        let (table, old) = (self.local("rechecks"), format!("created_at < {oldest_open} - {KEPT_SECONDS}"));
        for node in &self.view().nodes {
            let node = self.client_of(&node.connection, Vec::new());
            let deleting = async {
                if node.query_raw(&format!("SELECT count() FROM {table} WHERE {old}")).fetch_one::<u64>().await? > 0 {
                    node.query_raw(&format!("ALTER TABLE {table} DELETE WHERE {old}")).execute().await?;
                }
                Ok(())
            };
            self.within(TIMEOUT, deleting).await?;
        }
        Ok(())
    }

    async fn recheck_rows<T: for<'a> Column<'a>>(&self, sql: &str) -> Result<Vec<T>> {
        let asking = async { Ok(self.client().query_raw(sql).fetch_bytes("RowBinary")?.collect().await?) };
        read_all(&self.within(TIMEOUT, asking).await?)
    }
}

fn lacking(look: Look) -> String {
    format!("FROM rechecks GROUP BY id HAVING max(looks) < {}", look as u8)
}
