//! `cargo bench`: Spanloom beside Rotel on one engine, and Spanloom as its data grows. See `docs/performance.md`.
#![allow(clippy::unwrap_used, clippy::expect_used, reason = "a benchmark fails by panicking")]

mod analyses;
mod compare;
mod growth;
mod history;
mod latency;
mod load;
mod processes;
mod reads;
mod send;
mod statistics;
mod text;
mod timing;
mod upgrade;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// Protobuf over HTTP beside Rotel
    Compare,
    /// Runs of 40 calls that each carry the whole chat, beside Rotel
    Histories,
    /// gRPC, JSON, gzip and one span a request, beside Rotel
    Transports,
    /// With forwarding off, on, and to a destination that is down
    Forwarding,
    /// The time to acknowledge and to become readable, at half of full load
    Latency,
    /// Reads beside the plainest SQL for the same answer, and beside --released
    Reads,
    /// Ingest and reads at 1 and at 10 million spans
    Growth,
    /// Funnels and retention at 1 and at 10 million events
    Analyses,
    /// The time and disk that upgrading from --released takes, with 10 million spans
    Upgrade,
}

#[derive(Parser)]
struct Options {
    /// All by default
    sections: Vec<Section>,
    #[arg(long, default_value_t = 307_200)]
    spans: usize,
    /// Trials of each collector, taken in turns
    #[arg(long, default_value_t = 5)]
    trials: usize,
    /// How far growth, analyses and upgrade go, in millions of spans or events
    #[arg(long, default_value_t = 10)]
    millions: usize,
    /// Measures another build of Spanloom, such as the last release
    #[arg(long, default_value = env!("CARGO_BIN_EXE_spanloom"))]
    binary: PathBuf,
    /// The last release's binary, which `reads` measures in turns with this one, and `upgrade` needs
    #[arg(long)]
    released: Option<PathBuf>,
    /// An option for `spanloom serve`, such as --fsync=false
    #[arg(long, allow_hyphen_values = true)]
    serve: Vec<String>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    #[allow(deprecated, reason = "the same provider as the collector's")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let options = Options::parse();
    let needs_release = options.sections.contains(&Section::Upgrade);
    assert!(!needs_release || options.released.is_some(), "`upgrade` needs --released");
    let wanted = |section| options.sections.is_empty() || options.sections.contains(&section);
    let (binary, released) = (options.binary.clone(), options.released.clone());
    let engine = processes::Engine::start(processes::Build { binary, released, options: options.serve.clone() }).await;
    println!(
        "{} cores; ClickHouse {}\n",
        std::thread::available_parallelism().unwrap(),
        engine.sql("SELECT version()").await
    );
    if wanted(Section::Compare) {
        compare::headline(&engine, options.spans, options.trials).await;
    }
    if wanted(Section::Histories) {
        compare::long_histories(&engine, options.spans / 16, options.trials).await;
    }
    if wanted(Section::Transports) {
        compare::transports(&engine, options.spans / 2, options.trials.min(3)).await;
    }
    if wanted(Section::Forwarding) {
        compare::forwarding(&engine, options.spans, options.trials.min(3)).await;
    }
    if wanted(Section::Latency) {
        latency::run(&engine, options.spans, options.trials).await;
    }
    if wanted(Section::Reads) {
        reads::run(&engine, options.spans).await;
    }
    if wanted(Section::Growth) {
        growth::run(&engine, options.millions).await;
    }
    if wanted(Section::Analyses) {
        analyses::run(&engine, options.millions).await;
    }
    if wanted(Section::Upgrade) && options.released.is_some() {
        upgrade::run(&engine, options.millions).await;
    }
}
