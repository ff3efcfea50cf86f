//! Passing accepted OTLP on to other receivers.
//!
//! While a request is decoded, `copier` makes a protobuf `copy` of it for each destination. Once the request is stored,
//! and before it is acknowledged, the copies go into the destinations' `outbox`es on disk. Each destination's `sender`
//! takes them from there, leaves out what is `erased`, and hands the rest to its `client`. So ingest waits for a write
//! to the page cache, and never for a destination.

mod client;
mod copier;
mod copy;
mod destination;
mod erased;
mod outbox;
mod sender;
mod tally;

use std::path::Path;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub(super) use copier::{Copier, Copies};
pub use destination::{Destination, Endpoint};
pub(super) use erased::scrub;
pub use tally::ForwardingStatus;

use self::client::Client;
use self::outbox::Outbox;
use self::tally::Tally;
use super::Ingest;
use crate::model::SiteId;
use crate::monitor::Monitor;

pub struct Forwarder {
    routes: Vec<Arc<Route>>,
    /// Of destinations that are no longer named. They are kept in case those come back, and erasure covers them.
    unused: Vec<Outbox>,
    sites_with_erasures: erased::Sites,
}

/// A destination, with what waits for it.
struct Route {
    destination: Destination,
    client: Client,
    outbox: Outbox,
    tally: Tally,
}

impl Forwarder {
    /// Each destination may have `max_bytes` waiting, in a folder of its own under `folder`.
    pub fn open(
        destinations: Vec<Destination>,
        folder: &Path,
        max_bytes: u64,
        monitor: &Monitor,
    ) -> anyhow::Result<Self> {
        let mut routes = Vec::new();
        for destination in destinations {
            routes.push(Arc::new(Route {
                client: Client::new(&destination)?,
                outbox: Outbox::open(folder.join(destination.folder_name()), max_bytes)?,
                tally: Tally::new(destination.name(), &monitor.forwarding),
                destination,
            }));
        }
        let mut unused = Vec::new();
        let others = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        for other in others.filter(|other| routes.iter().all(|route| route.outbox.folder() != other)) {
            if other.is_dir() && std::fs::remove_dir(&other).is_err() {
                tracing::warn!(
                    "{} waits for a destination that is no longer named; name it, or remove it",
                    other.display()
                );
                unused.push(Outbox::open(other, u64::MAX)?);
            }
        }
        Ok(Self { routes, unused, sites_with_erasures: erased::Sites::default() })
    }

    /// For each destination that gets the site's spans.
    pub fn status(&self, site: &SiteId) -> Vec<ForwardingStatus> {
        let routes = self.routes.iter().filter(|route| route.destination.takes(site));
        routes.map(|route| route.tally.status(site, route.outbox.bytes_of(site))).collect()
    }

    /// Sets the gauges.
    pub(super) fn report(&self) {
        self.routes.iter().for_each(|route| route.tally.report(route.outbox.backlog()));
    }
}

pub(super) async fn run(ingest: Arc<Ingest>, stop: CancellationToken) {
    let senders = ingest.forwarder.routes.iter().map(|route| sender::run(&ingest, route, &stop));
    futures_util::future::join_all(senders).await;
}
