//! Starting engines and collectors, and talking to them.

mod collector;
pub mod destination;
mod engine;
mod gate;
mod history;
mod http;
mod json;
mod load;
mod machine;
mod old_schema;
pub mod receiver;
pub mod recording;
mod refusal;
mod site;
pub mod spans;
pub mod team;
mod wait;
pub mod workload;

pub use collector::{ADMIN_KEY, Collector};
pub use engine::{Database, Engine, Setup, chdb_packages};
pub use gate::{Gate, Hold};
pub use history::History;
pub use http::{HTTP, Reply, gzip};
pub use json::{assert_has, each, has, lines_of};
pub use load::{Load, assert_exact};
pub use machine::{files_holding, fixture, free_port, scratch, signal, spanloom};
pub use refusal::{assert_refused, refusal};
pub use site::Site;
pub use wait::eventually;
