//! Reading and inflating a body, within the size cap, the memory budget and a time limit.

use std::io::Read;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::{HeaderMap, HeaderValue, header};
use bytes::Bytes;
use http_body_util::BodyExt;
use tokio::time::{Instant, timeout, timeout_at};

use super::arriving::{Arriving, Bounds};
use super::compute::{INLINE_BYTES, compute};
use crate::access::{Key, Writer};
use crate::edge::App;
use crate::edge::decoders::Permit;
use crate::error::{Error, Result};
use crate::ingest::{Batch, Reservation};
use crate::model::SiteId;
use crate::model::text::quoted;
use crate::system::buffer::Buffer;
use crate::wire::compression::Compression;

/// After the grace period, a body must keep up this rate, and one at which all of it takes `MAX_BODY_SECONDS`.
const GRACE: Duration = Duration::from_secs(10);
const MIN_BYTES_PER_SECOND: usize = 32 << 10;
const MAX_BODY_SECONDS: usize = 60;
const TYPICAL_INFLATION: usize = 8;
/// Up to this, a body's word on its inflated size is taken for the first buffer.
const TRUSTED_INFLATION: usize = 32;
/// What the values of one record can take while it is decoded.
const MAX_SCRATCH_BYTES: usize = 32 << 20;
const GRPC_PREFIX: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Http,
    /// One message, after a byte that says whether it is compressed and four that give its length.
    Grpc,
}

/// A body that is read to its end and thrown away if the request is refused early. Closing on a sender that is
/// still writing would show it a broken connection instead of the reason.
pub struct Unread {
    body: Body,
    drain: bool,
}

impl Unread {
    pub fn new(body: Body, headers: &HeaderMap) -> Self {
        // A sender that waits for leave to go on has sent nothing yet.
        Self { body, drain: !headers.contains_key(header::EXPECT) }
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        if self.drain && !self.body.is_end_stream() {
            let mut body = std::mem::take(&mut self.body);
            tokio::spawn(timeout(GRACE, async move { while let Some(Ok(_)) = body.frame().await {} }));
        }
    }
}

fn over_cap(cap: usize, when: &str) -> Error {
    Error::TooLarge(format!(
        "the body is larger than the limit of {} MiB ({cap} bytes){when}; send smaller batches",
        cap >> 20
    ))
}

/// Whose body it is, as far as is known before it is read.
pub struct Sender<'s> {
    /// Whose share of memory it takes.
    pub site: &'s SiteId,
    pub key: Option<&'s Key>,
    /// In bytes, before and after inflating.
    pub cap: usize,
}

pub struct Inflated<'a> {
    pub sent: Bytes,
    pub body: Bytes,
    /// Held by a large body from inflating until it is decoded.
    pub decoder: Option<Permit<'a>>,
    reservation: Reservation,
    held_bytes: usize,
}

/// An admitted request's inflated body, and the batch that it is to fill.
pub struct Intake<'a> {
    pub body: Bytes,
    pub batch: Batch,
    pub decoder: Option<Permit<'a>>,
}

pub async fn read<'a>(
    app: &'a App,
    writer: Writer,
    headers: &HeaderMap,
    unread: &mut Unread,
    framing: Framing,
) -> Result<Intake<'a>> {
    let sender = Sender { site: &writer.site.id, key: writer.key.as_deref(), cap: app.limits.request_bytes };
    let Inflated { body, decoder, reservation, held_bytes, .. } =
        read_from(app, sender, headers, unread, framing).await?;
    Ok(Intake { body, batch: Batch::new(writer, &app.ingest, reservation, held_bytes), decoder })
}

pub async fn read_from<'a>(
    app: &'a App,
    Sender { site, key, cap }: Sender<'_>,
    headers: &HeaderMap,
    unread: &mut Unread,
    framing: Framing,
) -> Result<Inflated<'a>> {
    let name = headers.get(if framing == Framing::Grpc { "grpc-encoding" } else { "content-encoding" });
    let name = name.map(|name| String::from_utf8_lossy(name.as_bytes())).unwrap_or_default();
    let compression = Compression::from_name(&name);
    let mut compression = compression.ok_or_else(|| {
        Error::Unsupported(format!("the encoding {} is none of gzip, deflate and zstd", quoted(&name)))
    })?;
    let mut reservation = app.ingest.budget.for_request(site)?;
    let mut body = receive(app, cap, unread, framing, &mut reservation).await?;
    if let Some(key) = key.filter(|key| key.signing_secret.is_some()) {
        let signature = headers.get("x-reflect-signature").map(HeaderValue::as_bytes);
        compute(body.len(), || key.verify(&body, signature))?;
    }
    // The body and its rows are in memory together.
    let inflation = if compression == Compression::None { 1 } else { TYPICAL_INFLATION };
    reservation.admit((body.len() * inflation).min(cap) * 5 / 2).await?;
    if framing == Framing::Grpc {
        if grpc_length(&body) != Some(body.len()) {
            return Err(Error::invalid("a gRPC request must be one whole message"));
        }
        if body[0] == 0 {
            compression = Compression::None;
        }
        body = body.slice(GRPC_PREFIX..);
    }
    let sent = body.clone();
    let is_heavy = compression != Compression::None || body.len() > INLINE_BYTES;
    let decoder = if is_heavy { app.decoders.permit(site).await } else { None };
    if compression != Compression::None && !body.is_empty() {
        body = tokio::task::block_in_place(|| inflate(&body, compression, cap, &mut reservation))?.into();
    }
    let held_bytes = body.len() + (16 * body.len()).min(MAX_SCRATCH_BYTES);
    reservation.grow(held_bytes).await?;
    Ok(Inflated { sent, body, decoder, reservation, held_bytes })
}

/// With its prefix.
fn grpc_length(start: &[u8]) -> Option<usize> {
    Some(GRPC_PREFIX + u32::from_be_bytes(*start.get(1..)?.first_chunk()?) as usize)
}

async fn receive(
    app: &App,
    cap: usize,
    unread: &mut Unread,
    framing: Framing,
    reservation: &mut Reservation,
) -> Result<Bytes> {
    let framed_cap = cap + if framing == Framing::Grpc { GRPC_PREFIX } else { 0 };
    let mut declared = unread.body.size_hint().exact().map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
    if declared.is_some_and(|bytes| bytes > framed_cap) {
        return Err(over_cap(cap, ""));
    }
    let mut body = Arriving::new();
    let mut deadline = Instant::now() + GRACE.min(app.limits.idle);
    unread.drain = true;
    loop {
        let due = deadline.min(Instant::now() + app.limits.idle);
        let frame = timeout_at(due, unread.body.frame())
            .await
            .inspect_err(|_| unread.drain = false)
            .map_err(|_| Error::BodyInterrupted)?;
        let Some(frame) = frame else { break };
        let chunk = frame.map_err(|_| Error::BodyInterrupted)?.into_data().unwrap_or_default();
        if chunk.is_empty() {
            continue;
        }
        let (arrived, length) = (Instant::now(), body.bytes().len() + chunk.len());
        if framing == Framing::Grpc && body.bytes().len() < GRPC_PREFIX {
            declared = grpc_length(&[body.bytes(), &chunk[..chunk.len().min(GRPC_PREFIX)]].concat());
        }
        if declared.unwrap_or(0).max(length) > framed_cap {
            return Err(over_cap(cap, ""));
        }
        let bounds = Bounds { declared, cap: framed_cap, reusable: app.ingest.budget.body_buffer_bytes() };
        reservation.receive(body.memory_for(length, bounds)).await?;
        body.push(&chunk, bounds).map_err(|_| Error::Overloaded)?;
        // Time spent waiting for memory is not the sender's.
        let rate = MIN_BYTES_PER_SECOND.max(declared.unwrap_or(length) / MAX_BODY_SECONDS);
        deadline += arrived.elapsed() + Duration::from_secs_f64(chunk.len() as f64 / rate as f64);
    }
    unread.drain = false;
    Ok(body.finish())
}

fn inflate(compressed: &[u8], compression: Compression, cap: usize, reservation: &mut Reservation) -> Result<Buffer> {
    let damaged = |error: std::io::Error| {
        Error::invalid(format!("the body is not valid {}: {error}", format!("{compression:?}").to_lowercase()))
    };
    let mut reader = compression.reader(compressed).map_err(damaged)?;
    let stated = compression.stated_size(compressed).filter(|&size| size <= compressed.len() * TRUSTED_INFLATION);
    let mut room = stated.map_or(compressed.len() * TYPICAL_INFLATION, |size| size + 1).clamp(4096, cap + 1);
    reservation.ensure(compressed.len() + room)?;
    let mut body = Buffer::with_capacity(room);
    loop {
        // Growing the buffer may copy it, and so hold the old and the new.
        reservation.ensure(compressed.len() + body.len() + room)?;
        let more = room - body.len();
        body.reserve_exact(more);
        reader.by_ref().take(more as u64).read_to_end(&mut body).map_err(damaged)?;
        match body.len() {
            length if length > cap => return Err(over_cap(cap, " once inflated")),
            length if length < room => return Ok(body),
            _ => room = (room * 4).min(cap + 1),
        }
    }
}
