//! Accepting connections: HTTP/1 and HTTP/2, with or without TLS, timed out when idle and drained on shutdown.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use axum::Router;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use super::connections::{Activity, Connections};

/// How long requests under way get to finish on shutdown.
const DRAIN: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Listeners(Vec<TcpListener>);

impl Listeners {
    /// Listens on `address`, which is `host:port` or a port alone for both loopbacks. Returns the first address.
    pub async fn bind(&mut self, address: &str, flag: &str) -> Result<SocketAddr> {
        let loopbacks = |port: u16| {
            vec![SocketAddr::from(([127, 0, 0, 1], port)), SocketAddr::from((std::net::Ipv6Addr::LOCALHOST, port))]
        };
        let addresses = match address.trim_start_matches("localhost:").parse() {
            Ok(port) => loopbacks(port),
            Err(_) => tokio::net::lookup_host(address)
                .await
                .with_context(|| format!("{flag} takes a port or host:port, such as 0.0.0.0:4318"))?
                .collect(),
        };
        let mut first: Option<SocketAddr> = None;
        for mut address in addresses {
            let any_port = address.port() == 0;
            address.set_port(first.map_or(address.port(), |first| first.port()));
            match TcpListener::bind(address).await {
                Ok(listener) => {
                    first.get_or_insert(listener.local_addr()?);
                    self.0.push(listener);
                }
                Err(error) if error.kind() == ErrorKind::AddrInUse && !any_port => {
                    bail!(
                        "The port {} is in use; stop what listens on {address} or choose another with {flag}.",
                        address.port()
                    )
                }
                // This machine has no IPv6.
                Err(_) if first.is_some() => {}
                Err(error) => bail!("Listening on {address} failed ({error}); choose another address with {flag}."),
            }
        }
        first.with_context(|| format!("{address} has no address; choose another with {flag}."))
    }

    /// Serves until `stop`, and then until the requests under way are answered.
    pub async fn serve(self, router: Router, tls: Option<TlsAcceptor>, idle: Duration, stop: CancellationToken) {
        let (tracker, connections) = (TaskTracker::new(), Connections::new());
        let accept = async |listener: TcpListener| {
            loop {
                let Ok((stream, _)) = listener.accept().await else {
                    // Most likely out of file descriptors, until some connection ends.
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                };
                let _ = stream.set_nodelay(true);
                let (router, tls, stop) = (router.clone(), tls.clone(), stop.clone());
                let activity = connections.add();
                let closed = activity.closed.clone();
                let serving = async move {
                    let _on_close = activity.closed.clone().drop_guard();
                    let Some(tls) = tls else { return connection(stream, activity, router, idle, stop).await };
                    if let Some(Ok(Ok(stream))) = stop.run_until_cancelled(timeout(idle, tls.accept(stream))).await {
                        connection(stream, activity, router, idle, stop).await;
                    }
                };
                tracker.spawn(closed.run_until_cancelled_owned(serving));
            }
        };
        stop.run_until_cancelled(futures_util::future::join_all(self.0.into_iter().map(accept))).await;
        tracker.close();
        let _ = timeout(DRAIN, tracker.wait()).await;
    }
}

async fn connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    activity: Arc<Activity>,
    router: Router,
    idle: Duration,
    stop: CancellationToken,
) {
    let shared = activity.clone();
    let service = hyper::service::service_fn(move |request| {
        let (router, activity, busy) = (router.clone(), shared.clone(), shared.begin_request());
        async move {
            let response = router.oneshot(request).await?;
            drop(busy);
            Ok::<_, Infallible>(activity.watch(response))
        }
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(idle).max_buf_size(256 << 10);
    builder.http2().timer(TokioTimer::new()).max_concurrent_streams(256).max_frame_size(256 << 10);
    let mut serving = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = serving.as_mut() => return,
        () = activity.idle_for(idle) => {}
        () = stop.cancelled() => {}
    }
    serving.as_mut().graceful_shutdown();
    activity.touch();
    tokio::select! {
        _ = serving => {}
        () = activity.idle_for(Duration::from_secs(1)) => {}
    }
}

pub fn tls_acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.with_context(|| {
        format!("--tls-cert must name a PEM certificate chain, and {} is none", certificate.display())
    })?;
    let key = PrivateKeyDer::from_pem_file(key)
        .ok()
        .with_context(|| format!("--tls-key must name a PEM private key, and {} is none.", key.display()))?;
    let config = rustls::ServerConfig::builder_with_provider(crate::system::tls::provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key);
    let mut config = config.context("--tls-cert and --tls-key do not make a pair")?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(TlsAcceptor::from(Arc::new(config)))
}
