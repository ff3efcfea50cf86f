//! Why a request is not served. `edge::reply` maps each case to HTTP and gRPC.

use std::fmt::Display;
use std::time::Duration;

use serde_json::{Value as Json, json};

use crate::store::StoreError;
use crate::wire::{DecodeError, FieldError};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Gone(&'static str),
    #[error("{message}")]
    Invalid { message: String, details: Box<Json> },
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    Unsupported(String),
    #[error("this site is over its limit of {limit} requests a minute")]
    RateLimited { limit: u32, wait: Duration },
    #[error("{message}")]
    TooOften { message: String, wait: Duration },
    #[error("{0}")]
    NoMail(String),
    #[error("the collector's memory budget is in use; try again shortly")]
    Overloaded,
    #[error("this site has its share of requests under way; try again shortly")]
    TooManyAtOnce,
    #[error("the body stopped arriving; send it again")]
    BodyInterrupted,
    #[error("ClickHouse is not taking writes and the spool cannot either ({0}); try again shortly")]
    SpoolFull(String),
    #[error("the collector's disk is full; try again once its operator has made room")]
    DiskFull,
    #[error("the query passed its cap on time, memory or size; narrow its window or filters")]
    QueryTooCostly,
    #[error("the erasure is not complete: {0}")]
    ErasureUnfinished(String),
    /// The cause is logged, and kept from the caller.
    #[error("ClickHouse is not answering properly; try again shortly, and see the collector's log")]
    Storage,
    /// A bug, or a fault of the collector's own disk. The cause is logged, and kept from the caller.
    #[error("Spanloom has run into a fault of its own; see the collector's log")]
    Internal,
}

impl Error {
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::invalid_with(message, Json::Null)
    }

    pub fn invalid_with(message: impl Into<String>, details: Json) -> Self {
        Self::Invalid { message: message.into(), details: Box::new(details) }
    }

    pub fn internal(cause: impl Display) -> Self {
        tracing::error!("{cause}");
        Self::Internal
    }

    /// The `code` in an answer, and the `reason` in metrics.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Unauthenticated(_) => "unauthenticated",
            Self::Forbidden(_) => "forbidden",
            Self::NotFound(_) => "not_found",
            Self::Conflict(_) => "conflict",
            Self::Gone(_) => "gone",
            Self::Invalid { .. } => "invalid",
            Self::TooLarge(_) => "too_large",
            Self::Unsupported(_) => "unsupported",
            Self::RateLimited { .. } | Self::TooOften { .. } => "rate_limited",
            Self::NoMail(_) => "mail_unavailable",
            Self::Overloaded => "overloaded",
            Self::TooManyAtOnce => "too_many_at_once",
            Self::BodyInterrupted => "body_interrupted",
            Self::SpoolFull(_) => "spool_full",
            Self::DiskFull => "disk_full",
            Self::QueryTooCostly => "query_too_costly",
            Self::ErasureUnfinished(_) => "erasure_unfinished",
            Self::Storage => "storage_unavailable",
            Self::Internal => "internal_error",
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::OverCap => Self::QueryTooCostly,
            StoreError::BadStatement(_) | StoreError::Internal(_) => Self::internal(error),
            _ => {
                tracing::warn!("{error}");
                Self::Storage
            }
        }
    }
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        match error {
            DecodeError::TooManyItems | DecodeError::TooManyValues => Self::TooLarge(error.to_string()),
            DecodeError::Invalid(_) | DecodeError::TooDeep => Self::invalid(error.to_string()),
        }
    }
}

impl From<FieldError> for Error {
    fn from(error: FieldError) -> Self {
        Self::invalid_with(error.to_string(), json!([error]))
    }
}
