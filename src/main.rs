//! Spanloom: a self-hosted, OTLP-compatible trace collector for AI agent runs. `docs/architecture.md` has the map.
// These panic on a closed pipe.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod access;
mod alerts;
mod api;
mod assemble;
mod catalog;
mod cli;
mod dialect;
mod edge;
mod engine;
mod erasure;
mod error;
mod format;
mod forward;
mod ingest;
mod jobs;
mod mcp;
mod model;
mod monitor;
mod people;
mod pipe;
mod price;
mod privacy;
mod read;
mod receive;
mod search;
mod server;
mod statistics;
mod store;
mod system;
#[cfg(test)]
mod testing;
mod tombstones;
mod transcript;
mod upgrade;
mod web;
mod wire;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match cli::run() {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever read our output, such as `head`, has seen enough.
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            system::terminal::say(&format!("spanloom: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
