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
use crate::store::CurrentUser;

const MAX_REMEMBERED: usize = 10_000;
/// Of one request. No library sends for more at once.
const MAX_LOOKED_UP: usize = 100;
/// Anybody can cause a lookup, so few run at once, and none for long.
const CONCURRENT_LOOKUPS: usize = 2;
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Devices {
    drain: Arc<Drain>,
    users: Mutex<HashMap<(SiteId, u64), CurrentUser>>,
    lookups: Semaphore,
}

/// By the hash of the device.
pub struct CurrentUsers {
    found: HashMap<u64, CurrentUser>,
    /// If not, a device may have a user that is not among them.
    pub is_complete: bool,
}

impl CurrentUsers {
    pub fn of(&self, device: &str) -> Option<&str> {
        self.found.get(&id_hash(device)).map(|user| user.distinct_id.as_str())
    }
}

impl Devices {
    pub(super) fn new(drain: Arc<Drain>) -> Self {
        Self { drain, users: Mutex::default(), lookups: Semaphore::new(CONCURRENT_LOOKUPS) }
    }

    /// For an erasure, or the next event of a device would bring back its user's id. ClickHouse knows who stays.
    pub fn forget(&self, site: &SiteId, until: Timestamp) {
        self.users.lock().retain(|(own, _), user| own != site || user.since > until);
    }

    pub fn remember(&self, site: &SiteId, handover: &Event) {
        let mut users = self.users.lock();
        if users.len() >= MAX_REMEMBERED {
            let mut times = Vec::from_iter(users.values().map(|user| user.since));
            let middle = *times.select_nth_unstable(MAX_REMEMBERED / 2).1;
            users.retain(|_, user| user.since > middle);
        }
        let device_hash = id_hash(&handover.device_id);
        let user = CurrentUser { device_hash, distinct_id: handover.distinct_id.clone(), since: handover.time };
        users.insert((site.clone(), device_hash), user);
    }

    pub async fn look_up<'d>(&self, site: &SiteId, devices: impl Iterator<Item = &'d str>) -> CurrentUsers {
        let mut hashes = Vec::from_iter(devices.map(id_hash));
        hashes.sort_unstable();
        hashes.dedup();
        let looking_up = async {
            let _turn = self.lookups.acquire().await;
            self.drain
                .store
                .site_for_assembly(site.clone())
                .current_users(&hashes[..hashes.len().min(MAX_LOOKED_UP)])
                .await
        };
        let stored =
            if self.drain.works() { self.drain.store.within(LOOKUP_TIMEOUT, looking_up).await.ok() } else { None };
        let is_complete = stored.is_some() && hashes.len() <= MAX_LOOKED_UP;
        let remembered = self.users.lock();
        let mut all = stored.unwrap_or_default();
        all.extend(hashes.iter().filter_map(|&hash| remembered.get(&(site.clone(), hash)).cloned()));
        all.sort_by_key(|user| user.since);
        CurrentUsers { found: all.into_iter().map(|user| (user.device_hash, user)).collect(), is_complete }
    }
}
