//! Keeping this collector's time by ClickHouse's clock.
//!
//! An erasure takes what was received before it, and a job is held until a time. So collectors must agree on the time,
//! and ClickHouse is the one clock that all of them can read.

use super::codec::read_all;
use super::{SHORT_TIMEOUT, Store};
use crate::model::Timestamp;
use crate::store::Result;

impl Store {
    /// All collectors ask one node, since nodes' clocks differ.
    pub(in crate::store) async fn follow_clock(&self) -> Result<()> {
        let query = self.view().first_current().bare.query_raw("SELECT now64(9)");
        let asked = Timestamp::now();
        let answer = self.within(SHORT_TIMEOUT, async { Ok(query.fetch_bytes("RowBinary")?.collect().await?) }).await?;
        let answered = Timestamp::now();
        // It read its clock at some moment between the two, and may have only microseconds.
        let theirs = read_all::<Timestamp>(&answer)?.pop();
        let Some(theirs) = theirs.filter(|theirs| !(asked.plus(-1000)..=answered).contains(theirs)) else {
            return Ok(());
        };
        let ahead = asked.0.midpoint(answered.0) - theirs.0;
        Timestamp::shift_clock(-ahead);
        let seconds = (ahead as f64 / Timestamp::SECOND as f64).round();
        if seconds != 0.0 {
            let side = if ahead > 0 { "ahead of" } else { "behind" };
            tracing::warn!("this collector's clock was {} s {side} ClickHouse's, which it now follows", seconds.abs());
        }
        Ok(())
    }
}
