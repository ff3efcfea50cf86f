//! OTLP over HTTP.

use std::io::{self, Write};

use axum::http::Response;
use bytes::Bytes;
use flate2::write::GzEncoder;
use http_body_util::{BodyExt, Collected, Limited};
use reqwest::RequestBuilder;
use tokio::task::block_in_place;

use super::answer::Answer;
use crate::system::http::root_cause;

const MAX_ANSWER_BYTES: usize = 64 << 10;

pub async fn export(post: RequestBuilder, requests: &[Bytes]) -> Result<Answer, Answer> {
    let body = block_in_place(|| gzip(requests)).map_err(Answer::unreachable)?;
    let post = post.header("content-type", "application/x-protobuf").header("content-encoding", "gzip");
    Ok(Answer::of_http(send(post.body(body)).await?.map(Collected::to_bytes)))
}

/// A body that is too long or breaks off counts as empty.
pub async fn send(request: RequestBuilder) -> Result<Response<Collected<Bytes>>, Answer> {
    let response = request.send().await.map_err(|error| Answer::unreachable(root_cause(&error.without_url())))?;
    let (head, body) = Response::from(response).into_parts();
    Ok(Response::from_parts(head, Limited::new(body, MAX_ANSWER_BYTES).collect().await.unwrap_or_default()))
}

fn gzip(requests: &[Bytes]) -> io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    requests.iter().try_for_each(|request| encoder.write_all(request))?;
    encoder.finish()
}
