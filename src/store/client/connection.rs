//! The HTTP clients for one ClickHouse address.

use std::sync::LazyLock;
use std::time::Duration;

use clickhouse::{Client, Compression};
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client as HttpClient;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use rustls::{ClientConfig, RootCertStore};

use crate::store::Address;

/// Shorter than ClickHouse keeps an idle connection, so that none is used as it closes.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(2);
const TCP_KEEPALIVE: Duration = Duration::from_secs(60);

/// Shared, because making one reads the machine's root certificates.
static TLS_CONNECTOR: LazyLock<HttpsConnector<HttpConnector>> = LazyLock::new(|| connector(true));

#[derive(Clone)]
pub struct Connection {
    pub address: Address,
    /// Without a database or settings.
    pub bare: Client,
    /// For the answers that we read ourselves. See `answer`.
    pub http: HttpClient<HttpsConnector<HttpConnector>, String>,
}

impl Connection {
    pub fn to(address: &Address) -> Self {
        let mut pool = HttpClient::builder(TokioExecutor::new());
        pool.pool_idle_timeout(POOL_IDLE_TIMEOUT);
        // On loopback, compression costs CPU on both sides and saves nothing.
        let compression = if address.is_loopback() { Compression::None } else { Compression::Lz4 };
        let connector = if address.is_tls() { TLS_CONNECTOR.clone() } else { connector(false) };
        let bare = Client::with_http_client(pool.build(connector.clone()))
            .with_url(address.to_string())
            .with_user(&address.user)
            .with_password(&address.password)
            .with_compression(compression);
        Self { address: address.clone(), bare, http: pool.build(connector) }
    }
}

fn connector(is_tls: bool) -> HttpsConnector<HttpConnector> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_keepalive(Some(TCP_KEEPALIVE));
    // The library's own connector leaves this off, and a small insert then waits 40 ms for a delayed acknowledgement.
    tcp.set_nodelay(true);
    let builder =
        ClientConfig::builder_with_provider(crate::system::tls::provider()).with_safe_default_protocol_versions();
    #[expect(clippy::expect_used, reason = "the provider is fixed, and has the default versions")]
    let builder = builder.expect("a provider without the default TLS versions");
    let roots = is_tls.then(|| builder.clone().with_native_roots().ok()).flatten();
    let tls = roots.unwrap_or_else(|| builder.with_root_certificates(RootCertStore::empty())).with_no_client_auth();
    HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().wrap_connector(tcp)
}
