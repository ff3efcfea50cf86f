//! Who may do what: sites, keys and rate limits.
//!
//! Every collector holds all sites and keys in memory, refreshes them from ClickHouse, and keeps a copy on disk. So
//! checking a credential costs no query, and works through an outage and across a restart.

mod directory;
pub mod experiments;
mod key;
mod origins;
mod principal;
mod site;

pub use directory::Directory;
pub use key::{Key, KeyType, Permission};
pub use principal::{Principal, Writer};
pub use site::{Settings, Site};
