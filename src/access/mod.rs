//! Who may do what: sites, keys, teams, accounts and rate limits.
//!
//! Every collector holds all of these in memory, refreshes them from ClickHouse, and keeps a copy on disk. So checking
//! a credential costs no query, and works through an outage and across a restart.

mod account;
pub mod audit;
pub mod codes;
mod directory;
pub mod experiments;
mod key;
mod origins;
mod principal;
mod roster;
mod rows;
mod site;
mod snapshot;
mod team;

pub use account::{Account, SignIn, Voucher};
pub use directory::{
    AccountChange, AppKeys, Arrival, Directory, Ending, Invited, Offer, Removed, SiteAlert, SiteChange,
};
pub use key::{Key, KeyType, Permission, Scope};
pub use principal::{Person, Principal, Writer};
pub use roster::Roster;
pub use site::{Settings, Site};
pub use team::{Delivery, FIRST_TEAM, Invitation, Member, Role, Team};
