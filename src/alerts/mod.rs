//! Alerts: a query, a threshold and a destination.
//!
//! One collector at a time holds the `lease` and runs the `scheduler`. An `evaluation` `measure`s an alert's query,
//! stores the `transitions`, and only then lets the `notifier` send what is stored and not yet sent. So a restart or a
//! change of collector loses nothing, and repeats a message only if it falls between sending and noting that.

mod context;
mod define;
mod evaluation;
mod lease;
mod link;
mod measure;
mod message;
mod notifier;
mod outage;
mod scheduler;
mod transitions;
mod view;

pub use context::Alerts;
pub use define::{AlertChange, define};
pub use notifier::Notifier;
pub use scheduler::run;
pub use view::{AlertDetail, AlertList, AlertView, EventView, State, detail, list};
