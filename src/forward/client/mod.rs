//! One OTLP export, over HTTP or gRPC.

mod answer;
mod grpc;
mod http;

use std::time::Duration;

use bytes::Bytes;

pub use answer::{Answer, Delay, Refusal};

use super::destination::{Destination, Endpoint, Protocol};
use crate::system;
use crate::wire::otlp::Signal;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(20);

pub struct Client {
    http: reqwest::Client,
    endpoint: Endpoint,
}

impl Client {
    pub fn new(Destination { endpoint, headers, .. }: &Destination) -> reqwest::Result<Self> {
        let builder = system::http::client(endpoint.is_tls()).default_headers(headers.clone());
        let builder = builder.connect_timeout(CONNECT_TIMEOUT).timeout(TIMEOUT);
        let builder = match endpoint.protocol {
            Protocol::Http => builder,
            Protocol::Grpc if endpoint.is_tls() => builder.http2_prior_knowledge(),
            // A proxy would be asked in HTTP/2, without a tunnel. gRPC's own clients ignore `HTTP_PROXY` too.
            Protocol::Grpc => builder.http2_prior_knowledge().no_proxy(),
        };
        Ok(Self { http: builder.build()?, endpoint: endpoint.clone() })
    }

    /// Protobuf requests in a row are one request.
    pub async fn export(&self, signal: Signal, requests: Vec<Bytes>) -> Answer {
        let url = self.endpoint.url(signal);
        let outcome = match self.endpoint.protocol {
            Protocol::Http => http::export(self.http.post(url), &requests).await,
            Protocol::Grpc => grpc::export(&self.http, url, requests).await,
        };
        outcome.unwrap_or_else(|failure| failure)
    }
}
