//! Product events, sign-ins and profile changes. Each vendor's bodies are a thin decoder onto one model.

pub mod agent_analytics;
pub mod arial;
mod arrival;
mod assignment;
mod changes;
pub mod client;
mod datalyr;
pub mod millimetric;
pub mod owlmetry;
pub mod own;
pub mod product_analyst;
pub mod reflect;
pub mod revenuecat;
pub mod shared_paths;
mod source;
mod stated;
#[cfg(test)]
mod tests;
pub mod trodo;
mod wirelog;

pub use arrival::Arrival;
pub use changes::profile_update;
