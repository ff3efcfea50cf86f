//! Passing accepted OTLP on to other receivers.
//!
//! While a request is decoded, `copier` makes a protobuf `copy` of it for each destination. Once the request is stored,
//! and before it is acknowledged, the copies go into the destinations' `outbox`es on disk. Each destination's `sender`
//! takes them from there, leaves out what is `erased`, and hands the rest to its `client`. So ingest waits for the
//! disk, and never for a destination.

mod attempt;
mod batch_size;
mod client;
mod content;
mod copier;
mod copy;
mod destination;
mod erased;
mod folders;
mod forwarder;
mod outbox;
mod owner;
mod route;
mod sender;
mod tally;

pub use content::ContentFilter;
pub use copier::{Copier, Copies};
pub use destination::{Destination, Endpoint};
pub use erased::Screen;
pub use forwarder::Forwarder;
pub use owner::Owner;
pub use tally::ForwardingStatus;
