//! What must be looked at again once all replicas have the same rows, noted so that any collector can do it.

use super::codec::{Column, read_all, write_length, write_text};
use super::{Result, SHORT_TIMEOUT, Store};
use crate::model::SiteId;

/// Longer than a current replica can lag, plus the age that a survey can have.
const RIPE_SECONDS: u32 = 10;
const TAKEN_AT_ONCE: usize = 64;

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
    pub async fn open_recheck(&self, doubts: &[Doubt]) -> Result<()> {
        self.note_look(rand::random(), Look::None, doubts).await
    }

    /// Replaces the recheck's row, so `doubts` are those that remain.
    pub async fn note_look(&self, id: u64, look: Look, doubts: &[Doubt]) -> Result<()> {
        let mut row = Vec::new();
        (id, look as u8).write(&mut row);
        write_length(doubts.len(), &mut row);
        for Doubt { site, subject, key } in doubts {
            write_text(site.as_str(), &mut row);
            (*subject as u8, *key).write(&mut row);
        }
        self.insert("rechecks", "id, looks, doubts", row).await
    }

    pub async fn count_open_rechecks(&self) -> Result<u64> {
        let sql = format!("SELECT count() FROM ({})", lacking(Look::Final));
        self.within(SHORT_TIMEOUT, async { Ok(self.single_threaded().query_raw(&sql).fetch_one().await?) }).await
    }

    /// Some that are old enough for this look. In no order, so that collectors take different ones.
    pub async fn rechecks_due(&self, look: Look) -> Result<Vec<u64>> {
        let ripe = format!("{} AND min(created_at) <= now() - {RIPE_SECONDS}", lacking(look));
        let sql = format!("{ripe} ORDER BY rand() LIMIT {TAKEN_AT_ONCE}");
        self.within(SHORT_TIMEOUT, async { Ok(self.client().query_raw(&sql).fetch_all().await?) }).await
    }

    /// Empty if the recheck has had this look meanwhile, or the replica that answers lacks it.
    pub async fn doubts_of(&self, id: u64, look: Look) -> Result<Vec<Doubt>> {
        let sql = format!(
            "SELECT doubt.site_id, doubt.subject, doubt.key
             FROM (SELECT looks, doubts FROM rechecks WHERE id = {id} ORDER BY looks DESC LIMIT 1)
             ARRAY JOIN doubts AS doubt
             WHERE looks < {}",
            look as u8
        );
        let asking = async { Ok(self.client().query_raw(&sql).fetch_bytes("RowBinary")?.collect().await?) };
        let rows = read_all::<(String, u8, u64)>(&self.within(SHORT_TIMEOUT, asking).await?)?;
        let doubt = |(site, subject, key): (String, u8, u64)| {
            let subjects = [Doubted::BuiltRun, Doubted::Run, Doubted::Profile, Doubted::Erasure];
            let subject = subjects.into_iter().find(|known| *known as u8 == subject)?;
            Some(Doubt { site: site.try_into().ok()?, subject, key })
        };
        Ok(rows.into_iter().filter_map(doubt).collect())
    }
}

fn lacking(look: Look) -> String {
    format!("SELECT id FROM rechecks GROUP BY id HAVING max(looks) < {}", look as u8)
}
