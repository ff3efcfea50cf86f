//! What the parts of alerting share.

use std::sync::Arc;

use super::notifier::Notifier;
use crate::access::{Directory, Principal};
use crate::error::{Error, Result};
use crate::ingest::Ingest;
use crate::store::Store;

/// What evaluating and sending needs.
pub struct Alerts {
    pub directory: Arc<Directory>,
    pub ingest: Arc<Ingest>,
    pub store: Store,
    pub notifier: Notifier,
}

impl Alerts {
    /// Sends a message to each of the alert's destinations, now.
    pub async fn test(&self, by: &Principal, id: &str) -> Result<()> {
        let of = self.directory.managed_alert(by, id)?;
        self.directory.count_change(by)?;
        match &self.notifier.test(&of).await[..] {
            [] => Ok(()),
            errors => Err(Error::invalid(errors.join("; "))),
        }
    }
}
