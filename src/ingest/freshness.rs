//! Whether reads show all that was acknowledged for a site, here and on other collectors.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::drain::{Drain, RefusedSites};
use super::lag::LATE;
use crate::model::SiteId;
use crate::store::{Holdings, Result};

const INTERVAL: Duration = Duration::from_secs(2);
/// Holdings that have not changed are written again after so long.
const RENEWAL: Duration = Duration::from_secs(10);
/// A collector that has not written for so long has died, or is cut off.
const SILENT_SECONDS: i64 = 30;

/// Why a site's reads may lack something. Only the first holds up alerts, since the others can last for ever.
#[derive(Clone, Copy, Default)]
pub struct Gaps {
    pub is_behind: bool,
    /// A row that ClickHouse refused for good, or a run or a profile that cannot be assembled.
    pub has_set_aside: bool,
    pub has_silent_collector: bool,
}

pub struct Freshness {
    drain: Arc<Drain>,
    /// Of this collector. It stays with the data folder, as the spool does.
    id: String,
    uses_spool: bool,
    refused: Mutex<Vec<SiteId>>,
    others: Mutex<Vec<(i64, Holdings)>>,
}

impl Freshness {
    pub(super) fn new(drain: Arc<Drain>, id: String, uses_spool: bool) -> Self {
        Self { drain, id, uses_spool, refused: Mutex::default(), others: Mutex::default() }
    }

    /// For a read: waits for what this collector has acknowledged, and tells what may be missing all the same.
    pub async fn catch_up(&self, site: &SiteId) -> Gaps {
        let (has_failed, gaps) = (self.drain.flush(site).await.is_err(), self.gaps(site));
        Gaps { is_behind: has_failed || gaps.is_behind, ..gaps }
    }

    pub fn gaps(&self, site: &SiteId) -> Gaps {
        let mut gaps = self.own_gaps(site);
        for (age, Holdings { uses_spool, behind, set_aside }) in &*self.others.lock() {
            if *age < SILENT_SECONDS {
                gaps.is_behind |= behind.contains(site);
            } else {
                gaps.has_silent_collector |= *uses_spool;
            }
            gaps.has_set_aside |= set_aside.contains(site);
        }
        gaps
    }

    fn own_gaps(&self, site: &SiteId) -> Gaps {
        let Drain { queue, builder, .. } = &*self.drain;
        Gaps {
            is_behind: queue.has_waited(site, LATE) || builder.lag.has(site),
            has_set_aside: builder.set_aside.has(site) || self.refused.lock().contains(site),
            has_silent_collector: false,
        }
    }

    fn holdings(&self) -> Holdings {
        let mut sites = Vec::from_iter(self.drain.registry.directory.sites().iter().map(|site| site.id.clone()));
        sites.sort();
        let with = |has: fn(Gaps) -> bool| sites.iter().filter(|site| has(self.own_gaps(site))).cloned().collect();
        Holdings {
            uses_spool: self.uses_spool,
            behind: with(|gaps| gaps.is_behind),
            set_aside: with(|gaps| gaps.has_set_aside),
        }
    }

    /// Tells the other collectors, and hears from them. It must be stopped after the drain.
    pub(super) async fn run(self: Arc<Self>, stop: CancellationToken) {
        let (store, mut refused, mut told) = (&self.drain.store, RefusedSites::default(), None);
        let following = async {
            loop {
                let sites = refused.of(&self.drain).await;
                *self.refused.lock() = sites;
                if !store.is_embedded() && store.is_usable() {
                    // The drain reports an outage.
                    let _ = self.exchange(&mut told).await;
                }
                sleep(INTERVAL).await;
            }
        };
        stop.run_until_cancelled(following).await;
        if told.is_some() && self.drain.queue.unfinished().0 == 0 {
            // Other collectors take over its runs, but not its files.
            let left = Holdings { set_aside: self.refused.lock().clone(), ..Holdings::default() };
            let _ = store.write_holdings(&self.id, &left).await;
        }
    }

    async fn exchange(&self, told: &mut Option<(Holdings, Instant)>) -> Result<()> {
        let (store, holdings) = (&self.drain.store, self.holdings());
        if told.as_ref().is_none_or(|(last, at)| *last != holdings || at.elapsed() >= RENEWAL) {
            store.write_holdings(&self.id, &holdings).await?;
            *told = Some((holdings, Instant::now()));
        }
        let others = store.holdings_of_others(&self.id).await?;
        *self.others.lock() = others;
        Ok(())
    }
}
