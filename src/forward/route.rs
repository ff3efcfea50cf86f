//! A destination, with what waits for it.

use super::client::Client;
use super::destination::Destination;
use super::outbox::Outbox;
use super::tally::Tally;

pub(super) struct Route {
    pub destination: Destination,
    pub client: Client,
    pub outbox: Outbox,
    pub tally: Tally,
}
