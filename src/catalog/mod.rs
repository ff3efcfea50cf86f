//! What people define for a site, such as alerts and experiments.
//!
//! Each collector holds the definitions in memory and keeps a copy on disk, so using one costs no query and works in
//! an outage. It reads a site's again only when they have changed. `access` checks and records each change.

mod definitions;
mod replica;

pub use definitions::{Definitions, Edit};
pub use replica::Catalog;
