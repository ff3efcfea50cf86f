//! Who uses a device now, for the events that name nothing else.
//!
//! ClickHouse knows what came through any collector, a moment later. What came through this one is also remembered,
//! so that no event has to wait for the drain.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::drain::Drain;
use crate::model::{Event, SiteId, Timestamp, id_hash};
use crate::store::Holder;

const MAX_REMEMBERED: usize = 10_000;
/// Of one request. No library sends for more at once.
const MAX_LOOKED_UP: usize = 100;
/// Anybody can cause a lookup, so few run at once, and none for long.
const CONCURRENT_LOOKUPS: usize = 2;
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

pub struct RecentHolders {
    drain: Arc<Drain>,
    holders: Mutex<HashMap<(SiteId, u64), Holder>>,
    lookups: Semaphore,
}

/// By the hash of the device.
pub struct Holders {
    found: HashMap<u64, Holder>,
    /// If not, a device may have a holder that is not among them.
    pub is_complete: bool,
}

impl Holders {
    pub fn of(&self, device: &str) -> Option<&str> {
        self.found.get(&id_hash(device)).map(|holder| holder.distinct_id.as_str())
    }
}

impl RecentHolders {
    pub(super) fn new(drain: Arc<Drain>) -> Self {
        Self { drain, holders: Mutex::default(), lookups: Semaphore::new(CONCURRENT_LOOKUPS) }
    }

    /// For an erasure, or the next event of a device would bring back its user's id. ClickHouse knows who stays.
    pub fn forget(&self, site: &SiteId, until: Timestamp) {
        self.holders.lock().retain(|(own, _), holder| own != site || holder.since > until);
    }

    pub fn remember(&self, site: &SiteId, handover: &Event) {
        let mut holders = self.holders.lock();
        if holders.len() >= MAX_REMEMBERED {
            let mut times = Vec::from_iter(holders.values().map(|holder| holder.since));
            let middle = *times.select_nth_unstable(MAX_REMEMBERED / 2).1;
            holders.retain(|_, holder| holder.since > middle);
        }
        let device_hash = id_hash(&handover.device_id);
        let holder = Holder { device_hash, distinct_id: handover.distinct_id.clone(), since: handover.time };
        holders.insert((site.clone(), device_hash), holder);
    }

    pub async fn look_up<'d>(&self, site: &SiteId, devices: impl Iterator<Item = &'d str>) -> Holders {
        let mut hashes = Vec::from_iter(devices.map(id_hash));
        hashes.sort_unstable();
        hashes.dedup();
        let looking_up = async {
            let _turn = self.lookups.acquire().await;
            self.drain.store.site_for_assembly(site.clone()).holders(&hashes[..hashes.len().min(MAX_LOOKED_UP)]).await
        };
        let stored =
            if self.drain.works() { self.drain.store.within(LOOKUP_TIMEOUT, looking_up).await.ok() } else { None };
        let is_complete = stored.is_some() && hashes.len() <= MAX_LOOKED_UP;
        let remembered = self.holders.lock();
        let mut all = stored.unwrap_or_default();
        all.extend(hashes.iter().filter_map(|&hash| remembered.get(&(site.clone(), hash)).cloned()));
        all.sort_by_key(|holder| holder.since);
        Holders { found: all.into_iter().map(|holder| (holder.device_hash, holder)).collect(), is_complete }
    }
}
