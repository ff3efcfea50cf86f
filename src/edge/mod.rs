//! What the edges (`receive`, `api`, `web` and `mcp`) share: the application's state, credentials and replies.

pub mod auth;
pub mod cookies;
pub mod decoders;
pub mod erasing;
pub mod inviting;
pub mod lists;
pub mod media;
mod origin;
pub mod reply;
pub mod routing;
pub mod scoring;
pub mod sessions;
pub mod signing_in;
pub mod warnings;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;

pub use decoders::Decoders;
pub use origin::{Exposure, Origin};
pub use sessions::Sessions;

use crate::access::codes::Codes;
use crate::access::{Directory, Site};
use crate::alerts::Alerts;
use crate::erasure::Eraser;
use crate::ingest::Ingest;
use crate::monitor::Monitor;
use crate::read::Reader;
use crate::store::Store;
use crate::system::mail::Mailer;

pub struct Limits {
    /// Before and after inflating.
    pub request_bytes: usize,
    pub runless_bytes: usize,
    pub idle: Duration,
}

/// What every handler shares.
pub struct App {
    pub directory: Arc<Directory>,
    pub ingest: Arc<Ingest>,
    pub eraser: Eraser,
    pub store: Store,
    pub monitor: Arc<Monitor>,
    pub sessions: Sessions,
    pub alerts: Arc<Alerts>,
    pub codes: Codes,
    pub mailer: Option<Arc<Mailer>>,
    pub limits: Limits,
    pub exposure: Exposure,
    pub decoders: Decoders,
}

pub type Shared = State<Arc<App>>;

impl App {
    /// Who then sees all that this collector has acknowledged, or else is warned.
    pub async fn reader(&self, site: Arc<Site>) -> Reader {
        let (gaps, prices) = (self.ingest.freshness.catch_up(&site.id).await, self.ingest.price_list());
        let reader = Reader {
            store: self.store.site(site.id.clone(), site.kept_since()),
            definitions: self.directory.definitions(&site),
            is_indexing: self.ingest.is_indexing(&site.id).await,
            site,
            gaps,
            stale_prices: prices.is_stale().then(|| prices.time()),
        };
        warnings::note(&reader);
        reader
    }
}
