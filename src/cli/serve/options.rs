use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{ArgAction, value_parser};
use url::Url;

use super::forwarding;
use crate::edge::Origin;
use crate::ingest::Ack;
use crate::model::mail_domain;

#[derive(clap::Args)]
pub struct Args {
    /// Where to take OTLP over HTTP and serve the API and the pages: host:port, or a port on loopback
    #[arg(long, env = "SPANLOOM_HTTP", default_value = "4318", value_name = "ADDR")]
    pub(super) http: String,
    /// Where to take OTLP over gRPC: host:port, or a port on loopback
    #[arg(long, env = "SPANLOOM_GRPC", default_value = "4317", value_name = "ADDR")]
    pub(super) grpc: String,
    /// Where browsers and apps reach Spanloom through a proxy: http(s)://host[:port]
    #[arg(long, env = "SPANLOOM_PUBLIC_URL", value_name = "URL")]
    pub(super) public_url: Option<Origin>,
    /// Use this ClickHouse instead of the embedded one: http(s)://[user:password@]host:port[/database]
    #[arg(long, env = "SPANLOOM_CLICKHOUSE_URL", hide_env_values = true, value_name = "URL")]
    pub(super) clickhouse_url: Option<String>,
    /// Shard by run over this ClickHouse cluster
    #[arg(long, env = "SPANLOOM_CLICKHOUSE_CLUSTER", requires = "clickhouse_url", value_name = "NAME")]
    pub(super) clickhouse_cluster: Option<String>,
    /// The URL of each node of the cluster, if they are not all reached like --clickhouse-url
    #[arg(
        long,
        env = "SPANLOOM_CLICKHOUSE_NODE",
        hide_env_values = true,
        requires = "clickhouse_cluster",
        value_delimiter = ',',
        value_name = "URL"
    )]
    pub(super) clickhouse_node: Vec<String>,
    /// When a write is acknowledged
    #[arg(long, env = "SPANLOOM_ACK", value_enum, default_value = "spool", value_name = "WHEN")]
    pub(super) ack: Ack,
    /// With false, your ClickHouse does not sync inserts, and a power cut there can lose acknowledged writes
    #[arg(
        long,
        env = "SPANLOOM_FSYNC",
        default_value = "true",
        default_missing_value = "true",
        num_args = 0..=1,
        action = ArgAction::Set,
        value_parser = BoolishValueParser::new(),
        value_name = "true|false",
    )]
    pub(super) fsync: bool,
    /// Print no keys and no sign-in link at start [default: true, unless the output is a terminal]
    #[arg(
        long,
        env = "SPANLOOM_QUIET",
        default_missing_value = "true",
        num_args = 0..=1,
        value_parser = BoolishValueParser::new(),
        value_name = "true|false",
    )]
    pub(super) quiet: Option<bool>,
    /// The key that manages everything [default: made once, and kept in the data folder]
    #[arg(long, env = "SPANLOOM_ADMIN_KEY", hide_env_values = true, value_name = "KEY")]
    pub(super) admin_key: Option<String>,
    /// The mail server for sign-in codes and invitations: smtp(s)://[user:password@]host[:port]
    #[arg(long, env = "SPANLOOM_SMTP_URL", hide_env_values = true, requires = "mail_from", value_name = "URL")]
    pub(super) smtp_url: Option<String>,
    /// Whom mail is from, such as 'Spanloom <spanloom@example.com>'
    #[arg(long, env = "SPANLOOM_MAIL_FROM", requires = "smtp_url", value_name = "ADDRESS")]
    pub(super) mail_from: Option<String>,
    /// Let addresses at these domains sign up uninvited, each with a team of its own
    #[arg(
        long,
        env = "SPANLOOM_SIGN_UP_DOMAINS",
        requires_all = ["smtp_url", "public_url"],
        value_delimiter = ',',
        value_parser = sign_up_domain,
        value_name = "DOMAINS"
    )]
    pub(super) sign_up_domains: Vec<String>,
    /// Let a team's admin point an alert's webhook at a private network, this machine included
    #[arg(long, env = "SPANLOOM_ALLOW_PRIVATE_WEBHOOKS", value_parser = BoolishValueParser::new())]
    pub(super) allow_private_webhooks: bool,
    /// Fetch the published prices once a day, and reprice the calls whose rates have changed
    #[arg(
        long,
        env = "SPANLOOM_REFRESH_PRICES",
        default_value = "true",
        default_missing_value = "true",
        num_args = 0..=1,
        action = ArgAction::Set,
        value_parser = BoolishValueParser::new(),
        value_name = "true|false",
    )]
    pub(super) refresh_prices: bool,
    /// Where to fetch them
    #[arg(
        long,
        env = "SPANLOOM_PRICES_URL",
        default_value = "https://genai-prices.pydantic.dev/v1/prices",
        value_name = "URL"
    )]
    pub(super) prices_url: Url,
    /// Use these published prices, in the JSON form of genai-prices, and fetch none
    #[arg(long, env = "SPANLOOM_PRICES", value_name = "FILE")]
    pub(super) prices: Option<PathBuf>,
    /// An engine library already on disk [default: fetched once into the cache folder]
    #[arg(long, env = "SPANLOOM_LIBCHDB", value_name = "FILE")]
    pub(super) libchdb: Option<PathBuf>,
    /// Serve TLS on both ports with this PEM certificate chain
    #[arg(long, env = "SPANLOOM_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    pub(super) tls_cert: Option<PathBuf>,
    /// The PEM private key for --tls-cert
    #[arg(long, env = "SPANLOOM_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    pub(super) tls_key: Option<PathBuf>,
    /// The memory that ingest may use, beyond what the process needs at rest
    #[arg(
        long,
        env = "SPANLOOM_MEMORY_BUDGET_MIB",
        default_value_t = 512,
        value_parser = value_parser!(u32).range(16..),
        value_name = "MIB",
    )]
    pub(super) memory_budget_mib: u32,
    /// The disk space for writes that wait for ClickHouse
    #[arg(long, env = "SPANLOOM_SPOOL_MIB", default_value_t = 4096, value_name = "MIB")]
    pub(super) spool_mib: u32,
    #[command(flatten)]
    pub(super) forwarding: forwarding::Args,
    /// The disk space for what waits for each destination; beyond it the oldest is dropped
    #[arg(
        long,
        env = "SPANLOOM_FORWARD_MIB",
        default_value_t = 4096,
        value_parser = value_parser!(u32).range(1..),
        value_name = "MIB",
    )]
    pub(super) forward_mib: u32,
    /// The largest request, before and after inflating
    #[arg(
        long,
        env = "SPANLOOM_MAX_REQUEST_MIB",
        default_value_t = 64,
        value_parser = value_parser!(u32).range(1..=512),
        value_name = "MIB",
    )]
    pub(super) max_request_mib: u32,
    /// Where the input and output of a span without a run are cut
    #[arg(long, env = "SPANLOOM_MAX_RUNLESS_KIB", default_value_t = 64, value_name = "KIB")]
    pub(super) max_runless_kib: u32,
    /// After how long a silent connection is closed
    #[arg(
        long,
        env = "SPANLOOM_IDLE_SECONDS",
        default_value_t = 30,
        value_parser = value_parser!(u32).range(1..),
        value_name = "SECONDS",
    )]
    pub(super) idle_seconds: u32,
    /// What to log, such as warn or spanloom=debug
    #[arg(long, env = "SPANLOOM_LOG", default_value = "spanloom=info", value_name = "FILTER")]
    pub(super) log: String,
}

fn sign_up_domain(text: &str) -> Result<String, &'static str> {
    mail_domain(text.trim().trim_start_matches('@')).ok_or("expected a domain such as example.com, without wildcards")
}
