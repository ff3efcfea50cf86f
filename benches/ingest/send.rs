//! Sending requests that were encoded beforehand.

use std::cell::Cell;

use bytes::Bytes;
use futures_util::future::join_all;

use crate::load::Transport;
use crate::processes::{Collector, SITE, client};

pub struct Sender {
    client: reqwest::Client,
    url: String,
    transport: Transport,
}

impl Sender {
    pub fn new(collector: &Collector, transport: Transport) -> Self {
        let (client, url) = match transport {
            Transport::Grpc => (
                client().http2_prior_knowledge(),
                format!("{}/opentelemetry.proto.collector.trace.v1.TraceService/Export", collector.grpc_url),
            ),
            _ => (client(), format!("{}/v1/traces", collector.http_url)),
        };
        Self { client: client.build().unwrap(), url, transport }
    }

    /// Fails on any refusal: a figure with retries in it would mean something else.
    pub async fn send(&self, body: &Bytes) {
        let request = self.client.post(&self.url).bearer_auth(SITE).body(body.clone());
        let request = match self.transport {
            Transport::Protobuf => request.header("content-type", "application/x-protobuf"),
            Transport::Gzip => {
                request.header("content-type", "application/x-protobuf").header("content-encoding", "gzip")
            }
            Transport::Json => request.header("content-type", "application/json"),
            Transport::Grpc => request.header("content-type", "application/grpc").header("te", "trailers"),
        };
        let response = request.send().await.unwrap();
        let is_accepted =
            response.status().is_success() && response.headers().get("grpc-status").is_none_or(|code| code == "0");
        assert!(is_accepted, "refused: {response:?}");
        response.bytes().await.unwrap();
    }
}

/// Each of `workers` takes the next body as soon as it is done with the last.
async fn share(bodies: &[Bytes], workers: usize, work: impl AsyncFn(usize, &Bytes)) {
    let (next, work) = (&Cell::new(0), &work);
    let worker = |number| async move {
        while let Some(body) = bodies.get(next.replace(next.get() + 1)) {
            work(number, body).await;
        }
    };
    join_all((0..workers).map(worker)).await;
}

/// Each sender has a connection of its own.
pub async fn send_all(collector: &Collector, transport: Transport, bodies: &[Bytes], senders: usize) {
    let connections: Vec<_> = (0..senders).map(|_| Sender::new(collector, transport)).collect();
    share(bodies, senders, async |sender, body| connections[sender].send(body).await).await;
}
