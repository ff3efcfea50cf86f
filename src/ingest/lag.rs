//! Which sites have work waiting outside the drain's queue: rows that are put off, and runs that the assembler has yet
//! to come to.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::model::SiteId;

/// What waits so long is more than the usual second behind.
pub const LATE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Lag(Mutex<HashMap<SiteId, Instant>>);

impl Lag {
    pub fn note(&self, site: &SiteId, lasts: Duration) {
        let until = Instant::now() + lasts;
        self.0.lock().entry(site.clone()).and_modify(|known| *known = until.max(*known)).or_insert(until);
    }

    pub fn has(&self, site: &SiteId) -> bool {
        self.0.lock().get(site).is_some_and(|until| *until > Instant::now())
    }
}
