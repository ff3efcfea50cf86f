//! Alerts: a query, a threshold and a destination.
//!
//! One collector at a time holds the `lease` and runs the `scheduler`. An `evaluation` `measure`s an alert's query,
//! stores the `transitions`, and only then lets the `courier` send what is stored and not yet sent. So a restart or a
//! change of collector loses nothing, and repeats a message only if it falls between sending and noting that.

mod courier;
mod define;
mod evaluation;
mod lease;
mod link;
mod measure;
mod message;
mod outage;
mod scheduler;
mod transitions;
mod view;

use std::sync::Arc;

pub use courier::Courier;
pub use define::{AlertChange, define};
pub use scheduler::run;
pub use view::{AlertDetail, AlertList, AlertView, EventView, State, detail, list};

use crate::access::{Directory, Principal};
use crate::error::{Error, Result};
use crate::ingest::Ingest;
use crate::store::Store;

/// What evaluating and sending needs.
pub struct Alerts {
    pub directory: Arc<Directory>,
    pub ingest: Arc<Ingest>,
    pub store: Store,
    pub courier: Courier,
}

impl Alerts {
    /// Sends a message to each of the alert's destinations, now.
    pub async fn test(&self, by: &Principal, id: &str) -> Result<()> {
        let of = self.directory.managed_alert(by, id)?;
        self.directory.count_change(by)?;
        match &self.courier.test(&of).await[..] {
            [] => Ok(()),
            errors => Err(Error::invalid(errors.join("; "))),
        }
    }
}
