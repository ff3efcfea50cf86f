//! The command line, one file for each command. All but `serve` and `sql` are clients of a running server.

mod alerts;
mod audit;
mod change;
mod client;
mod compare;
mod conversations;
mod demo;
mod diff;
mod errors;
mod experiments;
mod export;
mod footnote;
mod forget;
mod import;
mod key;
mod login;
mod open;
mod options;
mod output;
mod query;
mod reprice;
mod run;
mod runs;
mod scores;
mod serve;
mod site;
mod sql;
mod stats;
mod tail;
mod team;
mod tools;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use futures_util::FutureExt;

use self::options::OptionsOf;
use self::output::print;
use crate::engine;
use crate::read::filters::{Filters, Selection};
use crate::read::params::Window;
use crate::read::stats::{GetChange, GetStats};

/// A self-hosted, OTLP-compatible trace collector for AI agent runs
#[derive(Parser)]
#[command(name = "spanloom", version, max_term_width = 120)]
struct Cli {
    #[command(flatten)]
    connection: client::Options,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Start the collector, setting up whatever is missing
    Serve(Box<serve::Args>),
    /// List runs, newest first
    Runs(runs::Args),
    /// Show one run as a tree of spans
    Run(run::Args),
    /// List conversations, or print the transcript of one
    Conversations(conversations::Args),
    /// Print runs as they arrive
    Tail(OptionsOf<Filters>),
    /// Show totals, whole or by group or over time
    Stats(OptionsOf<GetStats>),
    /// Show errors, grouped by their message
    Errors(errors::Args),
    /// Show each tool's calls, errors and durations
    Tools(tools::Args),
    /// Show each score's mean and labels
    Scores(OptionsOf<Selection>),
    /// Show how cost changed from the period before, and what drove it
    Change(OptionsOf<GetChange>),
    /// Show scores, cost, latency and errors for two values of a key, such as prompt_version
    Compare(compare::Args),
    /// Show what differs between two runs
    Diff(diff::Args),
    /// Run a pipe query, such as 'runs | last 30d | sum cost_usd by agent'
    Query(query::Args),
    /// List the experiments, or show how one is going
    Experiments(experiments::Args),
    /// List the alerts, with their state
    Alerts,
    /// Run read-only SQL, such as 'SELECT * FROM agent_runs LIMIT 5'
    Sql(sql::Args),
    /// Manage sites
    #[command(subcommand)]
    Site(Box<site::Command>),
    /// Manage keys
    #[command(subcommand)]
    Key(key::Command),
    /// Manage teams, their members and invitations
    Team(team::Args),
    /// Show who changed, erased or exported what
    Audit(audit::Args),
    /// Get a key of your own, with a code that is mailed to you
    Login(login::Args),
    /// Apply today's prices to stored calls, by default to all; safe to interrupt
    Reprice(OptionsOf<Window>),
    /// Erase a user and their aliases from every table
    Forget(forget::Args),
    /// Write a site, or what the filters match, to standard output in the form that `import` reads
    Export(OptionsOf<Selection>),
    /// Send files or folders: exports, OTLP, downloads of Jaeger or Tempo, or Python's console output
    Import(import::Args),
    /// Send two weeks of made-up runs to a site of their own, `demo`
    Demo,
    /// Print a one-time link to the web pages
    Open,
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Be the ClickHouse engine, until standard input closes
    #[command(hide = true)]
    EngineHost {
        #[arg(long, env = "SPANLOOM_LIBCHDB")]
        libchdb: Option<PathBuf>,
        #[arg(long)]
        lock: PathBuf,
        arguments: Vec<OsString>,
    },
}

pub fn run() -> Result<()> {
    let Cli { connection, command } = Cli::parse();
    // The engine has threads and signal handlers of its own, and must not meet ours.
    if let Command::EngineHost { libchdb, lock, arguments } = command {
        return engine::run_host(&engine::library(libchdb)?, &lock, arguments);
    }
    crate::system::tls::install_provider();
    let runtime = tokio::runtime::Runtime::new()?;
    // As a trait object, or `block_on` has every command compiled three times.
    let outcome = runtime.block_on(dispatch(connection, command).boxed_local());
    runtime.shutdown_background();
    outcome
}

async fn dispatch(connection: client::Options, command: Command) -> Result<()> {
    let client = || client::Client::new(&connection);
    match command {
        Command::Serve(args) => serve::run(*args, connection.data()?).await,
        Command::Runs(args) => runs::run(args, &client()?).await,
        Command::Run(args) => run::run(args, &client()?).await,
        Command::Conversations(args) => conversations::run(args, &client()?).await,
        Command::Tail(options) => tail::run(options.params, &client()?).await,
        Command::Stats(options) => stats::run(options.params, &client()?).await,
        Command::Errors(args) => errors::run(args, &client()?).await,
        Command::Tools(args) => tools::run(args, &client()?).await,
        Command::Scores(options) => scores::run(options.params, &client()?).await,
        Command::Change(options) => change::run(options.params, &client()?).await,
        Command::Compare(args) => compare::run(args, &client()?).await,
        Command::Diff(args) => diff::run(args, &client()?).await,
        Command::Query(args) => query::run(args, &client()?).await,
        Command::Experiments(args) => experiments::run(args, &client()?).await,
        Command::Alerts => alerts::run(&client()?).await,
        Command::Sql(args) => sql::run(args, &connection).await,
        Command::Site(command) => site::run(*command, &client()?).await,
        Command::Key(command) => key::run(command, &client()?).await,
        Command::Team(args) => team::run(args, &client()?).await,
        Command::Audit(args) => audit::run(args, &client()?).await,
        Command::Login(args) => login::run(args, &client::Client::without_key(&connection)?).await,
        Command::Reprice(options) => reprice::run(options.params, &client()?).await,
        Command::Forget(args) => forget::run(args, &client()?).await,
        Command::Export(options) => export::run(options.params, &client()?).await,
        Command::Import(args) => import::run(args, &client()?).await,
        Command::Demo => demo::run(&client()?).await,
        Command::Open => open::run(&client()?).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "spanloom", &mut script);
            print(script)
        }
        Command::EngineHost { .. } => Ok(()),
    }
}
