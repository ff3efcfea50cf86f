//! What is known of a request beside its body.

use super::client::client;
use crate::model::{Client, SiteId, Timestamp};

pub struct Arrival {
    pub site: SiteId,
    pub now: Timestamp,
    pub client: Client,
}

impl Arrival {
    pub fn new(site: SiteId, now: Timestamp, user_agent: &str) -> Self {
        Self { site, now, client: client(user_agent) }
    }
}
