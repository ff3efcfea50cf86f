//! Large bodies are decoded one for each core, which bounds the memory of decoding too.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

use crate::model::SiteId;

pub struct Decoders {
    cores: usize,
    all: Semaphore,
    /// A site's requests queue here first, so that another's waits behind a few of them and not behind all.
    by_site: Mutex<HashMap<SiteId, Arc<Semaphore>>>,
}

pub struct Permit<'d> {
    _of_all: SemaphorePermit<'d>,
    _of_site: OwnedSemaphorePermit,
}

impl Decoders {
    pub fn new(cores: usize) -> Self {
        Self { cores, all: Semaphore::new(cores), by_site: Mutex::default() }
    }

    /// `None` only if a semaphore is closed, which none ever is.
    pub async fn permit(&self, site: &SiteId) -> Option<Permit<'_>> {
        let queue =
            self.by_site.lock().entry(site.clone()).or_insert_with(|| Semaphore::new(self.cores).into()).clone();
        let of_site = queue.acquire_owned().await.ok()?;
        Some(Permit { _of_all: self.all.acquire().await.ok()?, _of_site: of_site })
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_site_does_not_wait_behind_all_of_another_s_bodies() {
        let [flood, modest]: [SiteId; 2] = ["flood", "modest"].map(|id| id.to_owned().try_into().unwrap());
        let decoders = Decoders::new(1);
        let first = decoders.permit(&flood).await;
        let [mut second, mut other] = [&flood, &modest].map(|site| Box::pin(decoders.permit(site)));
        assert!((&mut second).now_or_never().is_none() && (&mut other).now_or_never().is_none());
        drop(first);
        assert!((&mut second).now_or_never().is_none() && other.now_or_never().is_some());
    }
}
