//! Which nodes hold the tables, and which of them can be relied on now. A single server is a cluster of one.
//!
//! The `survey` keeps a `View` of them up to date, and `quorum` decides from that how to write and read.

mod quorum;
mod survey;
mod view;

use std::sync::Arc;

pub(super) use view::{Lapses, Node, Replicas, State, View};

use crate::store::Store;

impl Store {
    pub(super) fn view(&self) -> Arc<View> {
        self.view.borrow().clone()
    }

    pub fn is_cluster(&self) -> bool {
        self.layout.cluster.is_some()
    }

    pub(super) async fn until_absent(&self, node: &Node) {
        let url = node.url();
        let is_current = |view: &View| view.nodes.iter().any(|node| node.state == State::Current && node.url() == url);
        // The sender lives as long as `self`, so the wait cannot fail.
        let _ = self.view.subscribe().wait_for(|view| !is_current(view)).await.map(drop);
    }

    /// A sentence on each node that is down or behind.
    pub fn absences(&self) -> Vec<String> {
        self.view().absences()
    }
}
