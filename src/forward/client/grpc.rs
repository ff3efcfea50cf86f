//! OTLP over gRPC. `tonic` speaks it through the same HTTP client as other exports use, so both have the same
//! certificates, headers and time limits.

use std::error::Error;

use axum::http::{HeaderMap, Request, Response};
use bytes::{Buf, BufMut, Bytes};
use http_body_util::{BodyExt, Collected};
use reqwest::RequestBuilder;
use tokio::runtime::Handle;
use tokio::task::block_in_place;
use tonic::Status;
use tonic::body::Body;
use tonic::client::Grpc;
use tonic::codec::{Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use url::Url;

use super::answer::Answer;
use super::http;

pub async fn export(client: &reqwest::Client, url: Url, requests: Vec<Bytes>) -> Result<Answer, Answer> {
    let path = url.path().parse().map_err(Answer::unreachable)?;
    let transport = tower::service_fn(|call| send(client.post(url.clone()), call));
    let mut grpc = Grpc::new(transport).send_compressed(CompressionEncoding::Gzip);
    match grpc.unary(tonic::Request::new(requests), path, Encoded).await {
        Ok(response) => Ok(Answer::accepted(response.get_ref())),
        Err(status) => Err(match status.source().and_then(|cause| cause.downcast_ref()) {
            Some(NoStatus(answer)) => answer.clone(),
            None => Answer::of_grpc(&status),
        }),
    }
}

/// `tonic` would call a broken connection or a proxy's error page `UNKNOWN` or `INTERNAL`, which OTLP does not retry.
#[derive(Debug, thiserror::Error)]
#[error("no gRPC status came")]
struct NoStatus(Answer);

async fn send(post: RequestBuilder, call: Request<Body>) -> Result<Response<Collected<Bytes>>, NoStatus> {
    let (head, body) = call.into_parts();
    // Reading the body compresses it, which takes too long for a thread that serves requests.
    let body = block_in_place(|| Handle::current().block_on(body.collect()));
    let body = body.map_err(|status| NoStatus(Answer::of_grpc(&status)))?.to_bytes();
    let response = http::send(post.headers(head.headers).body(body)).await.map_err(NoStatus)?;
    let has_status = |headers: &HeaderMap| headers.contains_key(Status::GRPC_STATUS);
    if has_status(response.headers()) || response.body().trailers().is_some_and(has_status) {
        Ok(response)
    } else if response.status().is_success() {
        Err(NoStatus(Answer::unreachable("its answer has no gRPC status")))
    } else {
        Err(NoStatus(Answer::of_http(response.map(Collected::to_bytes))))
    }
}

/// For messages that are protobuf already. Decoding one only to encode it again would drop the fields that are newer
/// than our definitions.
struct Encoded;

impl Codec for Encoded {
    type Encode = Vec<Bytes>;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Encoded {
    type Item = Vec<Bytes>;
    type Error = Status;

    fn encode(&mut self, pieces: Vec<Bytes>, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.reserve(pieces.iter().map(Bytes::len).sum());
        pieces.into_iter().for_each(|piece| out.put(piece));
        Ok(())
    }
}

impl Decoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(message.copy_to_bytes(message.remaining())))
    }
}
