//! What only real servers can show: replicas, grants and a reverse proxy. `tests/servers/run` installs them.
#![allow(clippy::unwrap_used, clippy::expect_used, reason = "a test fails by panicking")]

mod cluster;
mod daemon;
#[allow(dead_code, unused_imports, reason = "`tests/it` uses the rest")]
#[path = "../it/harness/mod.rs"]
mod harness;
mod proxy;
mod replicas;
mod setup;
mod shards;
