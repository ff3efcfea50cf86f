//! All destinations.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::client::Client;
use super::destination::Destination;
use super::erased::Screen;
use super::folders::successors;
use super::outbox::Outbox;
use super::route::Route;
use super::sender;
use super::tally::{ForwardingStatus, Tally};
use crate::model::SiteId;
use crate::monitor::Monitor;
use crate::store::Result;
use crate::wire::otlp::Signal;

pub struct Forwarder {
    pub(super) routes: Vec<Arc<Route>>,
    /// Of destinations that are no longer named. They are kept in case those come back, and erasure covers them.
    unused: Vec<Outbox>,
}

impl Forwarder {
    /// Each destination may have `max_bytes` waiting, in a folder of its own under `folder`.
    pub fn open(
        destinations: Vec<Destination>,
        folder: &Path,
        max_bytes: u64,
        monitor: &Monitor,
    ) -> anyhow::Result<Self> {
        follow_changes(&destinations, folder)?;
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
                    "{} waits for a destination that is no longer named; name it again, move the files into \
                     another destination's folder, or remove them",
                    other.display()
                );
                unused.push(Outbox::open(other, u64::MAX)?);
            }
        }
        Ok(Self { routes, unused })
    }

    /// For each destination that gets the site's spans.
    pub fn status(&self, site: &SiteId) -> Vec<ForwardingStatus> {
        let routes = self.routes.iter().filter(|route| route.destination.takes(site));
        routes.map(|route| route.tally.status(site, route.outbox.bytes_of(site))).collect()
    }

    /// Sets the gauges.
    pub fn report(&self) {
        self.routes.iter().for_each(|route| route.tally.report(route.outbox.backlog()));
    }

    pub async fn run(self: Arc<Self>, screen: Arc<Screen>, stop: CancellationToken) {
        // Apart, since a destination may take one signal and fail the other.
        let lanes = self.routes.iter().flat_map(|route| [(route, Signal::Traces), (route, Signal::Logs)]);
        futures_util::future::join_all(lanes.map(|(route, signal)| sender::run(&screen, route, signal, &stop))).await;
    }

    /// Once it returns, nothing that is erased of the site is under way to a destination, or in a file.
    pub async fn scrub(&self, screen: &Screen, site: &SiteId) -> Result<()> {
        let outboxes = Vec::from_iter(self.routes.iter().map(|route| &route.outbox).chain(&self.unused));
        if outboxes.is_empty() {
            return Ok(());
        }
        screen.refresh().await?;
        self.routes.iter().for_each(|route| route.tally.forget_words(site));
        for outbox in outboxes.into_iter().filter(|outbox| outbox.bytes_of(site) > 0) {
            let _pause = outbox.sending.write().await;
            for name in outbox.close_all(site) {
                screen.read(outbox, &name).await?;
            }
        }
        Ok(())
    }
}

/// Renames the folders of the destinations that have changed.
fn follow_changes(destinations: &[Destination], folder: &Path) -> std::io::Result<()> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let found = BTreeSet::from_iter(entries.filter_map(|entry| entry.file_name().into_string().ok()));
    let wanted = BTreeSet::from_iter(destinations.iter().map(Destination::folder_name));
    let pairs = successors(found.difference(&wanted).cloned().collect(), wanted.difference(&found).cloned().collect());
    pairs.into_iter().try_for_each(|(old, new)| std::fs::rename(folder.join(old), folder.join(new)))
}
