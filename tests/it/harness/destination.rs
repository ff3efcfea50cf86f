//! An OTLP receiver on loopback, over HTTP and by tonic's own gRPC server.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{TraceService, TraceServiceServer};
use prost::Message;
use tokio::runtime::Runtime;
use tonic::codec::CompressionEncoding;

use super::spans::{Request, Span};
use super::{eventually, free_port};

#[derive(Default)]
pub struct Log {
    /// For the next requests. Over gRPC each is answered with the code that stands for it.
    pub statuses: VecDeque<u16>,
    /// For all requests after those.
    pub standing_status: Option<u16>,
    pub limiter: Option<Limiter>,
    /// Where it takes traces, and then nothing else.
    pub only_path: Option<&'static str>,
    /// For the next requests, as a proxy in front of it would answer: with a page, and no gRPC status.
    pub proxy_statuses: VecDeque<u16>,
    /// A request that holds this text gets this status.
    pub poison: Option<(&'static str, u16)>,
    pub headers: Vec<HeaderMap>,
    /// Those that were accepted, inflated.
    pub traces: Vec<Vec<u8>>,
    pub logs: Vec<Vec<u8>>,
}

/// As Tempo's distributor has: a bucket of tokens, one for each byte of protobuf. It refuses a request that finds too
/// few, and so any that is larger than the bucket, with 429 or a `RESOURCE_EXHAUSTED` that names no delay.
pub struct Limiter {
    bytes_per_second: f64,
    burst: f64,
    tokens: f64,
    filled_at: Instant,
    pub too_large: usize,
    /// As it stood when a request was last allowed.
    pub too_large_when_taking: usize,
    pub too_fast: usize,
}

impl Limiter {
    pub fn new(bytes_per_second: f64, burst: f64) -> Self {
        Self {
            bytes_per_second,
            burst,
            tokens: burst,
            filled_at: Instant::now(),
            too_large: 0,
            too_large_when_taking: 0,
            too_fast: 0,
        }
    }

    fn allows(&mut self, bytes: f64) -> bool {
        let passed = std::mem::replace(&mut self.filled_at, Instant::now()).elapsed();
        self.tokens = self.burst.min(self.tokens + passed.as_secs_f64() * self.bytes_per_second);
        let allows = bytes <= self.tokens;
        match allows {
            true => (self.tokens, self.too_large_when_taking) = (self.tokens - bytes, self.too_large),
            false if bytes > self.burst => self.too_large += 1,
            false => self.too_fast += 1,
        }
        allows
    }
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Log>>);

/// It is down until it is started.
pub struct Destination {
    port: u16,
    log: Shared,
    runtime: Runtime,
}

pub fn holds(bytes: &[u8], text: &str) -> bool {
    memchr::memmem::find(bytes, text.as_bytes()).is_some()
}

impl Shared {
    fn take(&self, headers: HeaderMap, path: &str, body: Vec<u8>) -> u16 {
        let mut log = self.0.lock().unwrap();
        log.headers.push(headers);
        let poisoned = log.poison.filter(|(poison, _)| holds(&body, poison)).map(|(_, status)| status);
        let is_astray = log.only_path.is_some_and(|only| only != path);
        let scripted = log.statuses.pop_front().or(log.standing_status).or(is_astray.then_some(404)).or(poisoned);
        let status = scripted.unwrap_or_else(|| {
            if log.limiter.as_mut().is_none_or(|limiter| limiter.allows(body.len() as f64)) { 200 } else { 429 }
        });
        match (status, path) {
            (200, "/v1/logs") => log.logs.push(body),
            (200, _) => log.traces.push(body),
            _ => {}
        }
        status
    }
}

#[tonic::async_trait]
impl TraceService for Shared {
    async fn export(
        &self,
        request: tonic::Request<Request>,
    ) -> tonic::Result<tonic::Response<ExportTraceServiceResponse>> {
        match self.take(request.metadata().clone().into_headers(), "/v1/traces", request.get_ref().encode_to_vec()) {
            200 => Ok(tonic::Response::new(ExportTraceServiceResponse::default())),
            400 => Err(tonic::Status::invalid_argument("no")),
            401 => Err(tonic::Status::unauthenticated("who")),
            403 => Err(tonic::Status::permission_denied("not you")),
            429 => Err(tonic::Status::resource_exhausted("RATE_LIMITED")),
            500 => Err(tonic::Status::internal("sorry")),
            _ => Err(tonic::Status::unavailable("later")),
        }
    }
}

impl Destination {
    pub fn down() -> Self {
        Self::down_at(free_port())
    }

    fn down_at(port: u16) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { port, log: Shared::default(), runtime }
    }

    pub fn up() -> Self {
        Self::up_at(free_port())
    }

    pub fn up_at(port: u16) -> Self {
        let destination = Self::down_at(port);
        destination.start();
        destination
    }

    pub fn start(&self) {
        let shared = self.log.clone();
        let over_http = async move |uri: Uri, headers: HeaderMap, gzipped: Bytes| {
            let mut body = Vec::new();
            flate2::read::GzDecoder::new(&*gzipped).read_to_end(&mut body).unwrap();
            let status = StatusCode::from_u16(shared.take(headers, uri.path(), body)).unwrap();
            (status, [("location", "/v1/traces")]).into_response()
        };
        let over_grpc = TraceServiceServer::new(self.log.clone()).accept_compressed(CompressionEncoding::Gzip);
        let shared = self.log.clone();
        let proxy = move |request: axum::extract::Request, next: Next| {
            let status = shared.0.lock().unwrap().proxy_statuses.pop_front();
            async move {
                let Some(status) = status else { return next.run(request).await };
                axum::body::to_bytes(request.into_body(), usize::MAX).await.unwrap();
                (StatusCode::from_u16(status).unwrap(), Html("<h1>Sorry</h1>")).into_response()
            }
        };
        let router = axum::Router::new()
            .route_service("/opentelemetry.proto.collector.trace.v1.TraceService/Export", over_grpc)
            .route("/v1/{signal}", axum::routing::post(over_http.clone()))
            .route("/v2/trace/otlp", axum::routing::post(over_http))
            .fallback(async || tonic::Status::unimplemented("").into_http::<axum::body::Body>())
            .layer(axum::middleware::from_fn(proxy))
            .layer(axum::extract::DefaultBodyLimit::disable());
        // Another run of the tests may have a fixed port for a while.
        let bind = || self.runtime.block_on(tokio::net::TcpListener::bind(self.address()));
        let listener = eventually(bind, Result::is_ok).unwrap();
        self.runtime.spawn(async { axum::serve(listener, router).await });
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn url(&self, scheme: &str) -> String {
        format!("{scheme}://{}", self.address())
    }

    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.log.0.lock().unwrap()
    }

    /// All that it accepted, as one request.
    pub fn traces(&self) -> Request {
        Request::decode(&*self.log().traces.concat()).unwrap()
    }

    /// Waits for at least so many, and returns all, by their ids.
    #[track_caller]
    pub fn spans(&self, count: usize) -> Vec<Span> {
        let all = || self.traces().resource_spans.into_iter().flat_map(|of| of.scope_spans).flat_map(|of| of.spans);
        eventually(|| all().count(), |received| *received >= count);
        let mut spans = Vec::from_iter(all());
        spans.sort_by_key(|span| (span.trace_id.clone(), span.span_id.clone()));
        spans
    }
}
