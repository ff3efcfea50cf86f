//! What the limits on signing in count.

use crate::model::Timestamp;
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::{Result, Store, Table};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttemptKind {
    /// A mail. For a code, `about` is its digest.
    Sent,
    /// Replaces a mail that was not sent after all.
    Withdrawn,
    /// A guess that left the code as it was. `about` is the id of its mail, as it is in the next.
    Tried,
    Used,
}

#[derive(Clone, Debug)]
pub struct Attempt {
    /// A digest of whose or what attempts these are.
    pub subject: String,
    pub id: String,
    pub kind: AttemptKind,
    pub about: String,
    pub time: Timestamp,
}
columns!(ATTEMPT: Attempt { subject, id, kind, about, time });

impl Column<'_> for AttemptKind {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(*self as u8);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        [Self::Sent, Self::Withdrawn, Self::Tried, Self::Used].get(usize::from(u8::read(input)?)).copied()
    }
}

impl Store {
    /// Those of the last two days, at least.
    pub async fn attempts(&self, subject: &str) -> Result<Vec<Attempt>> {
        let sql = format!("SELECT {ATTEMPT} FROM attempts FINAL WHERE subject = {{subject:String}}");
        read_all(&self.look_up(&sql, &[("subject", subject)]).await?)
    }

    pub async fn write_attempts(&self, attempts: &[Attempt]) -> Result<()> {
        let mut out = Vec::new();
        attempts.iter().for_each(|attempt| attempt.write(&mut out));
        self.within(SHORT_TIMEOUT, self.insert(Table::Attempts, ATTEMPT, out)).await
    }
}
