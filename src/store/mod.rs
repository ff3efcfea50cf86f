//! The only SQL: migrations, writes and reads. The embedded engine and a user's cluster differ by a URL.
//!
//! A site's data is read through `SiteStore`, which cannot be had without a site id.

mod client;
mod cluster;
mod query;
mod schema;
mod write;

pub use client::{Address, Column, Layout, Store, StoreError};
pub use query::*;
pub use schema::Table;
pub use write::*;

pub type Result<T> = std::result::Result<T, StoreError>;
