use std::time::Duration;

use clickhouse::error::Error;

use super::codes::{Meaning, meaning};
use crate::model::text::shorten;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("ClickHouse cannot be reached: {0}")]
    Unavailable(String),
    #[error("ClickHouse refused the user name or password; correct them in --clickhouse-url.")]
    Credentials,
    #[error("the query passed its cap on time, memory or size")]
    OverCap,
    #[error("ClickHouse refused the rows: {0}")]
    BadData(String),
    #[error("ClickHouse refused the statement: {0}")]
    BadStatement(String),
    #[error("too few replicas have confirmed an insert: {0}")]
    NoQuorum(String),
    #[error("ClickHouse cannot serve this now: {0}")]
    NotReady(String),
    #[error("a replica has yet to apply an earlier change to a table: {0}")]
    AlterPending(String),
    #[error("ClickHouse refuses to change a column: {0}")]
    AlterForbidden(String),
    #[error("ClickHouse answered with an error: {0}")]
    Failed(String),
    /// Only the operator can mend it.
    #[error("{0}")]
    Setup(String),
    /// A bug of ours or a fault of our own disk, in which ClickHouse has no part.
    #[error("{0}")]
    Internal(String),
}

impl StoreError {
    pub(in crate::store) fn misfit() -> Self {
        Self::Internal("the rows of an answer do not fit the type that they are read into".into())
    }

    pub(in crate::store) fn no_answer(limit: Duration) -> Self {
        Self::Unavailable(format!("no answer within {} s", limit.as_secs()))
    }

    /// From ClickHouse's own words, or those of a proxy before it.
    pub(super) fn reported(text: &str) -> Self {
        // The client library passes the code on only as the start of the text.
        let digits = text.strip_prefix("Code: ").and_then(|rest| rest.split(['.', ' ']).next());
        let message = shorten(text.trim(), 400);
        let Some(code) = digits.and_then(|digits| digits.parse().ok()) else { return Self::Unavailable(message) };
        match meaning(code) {
            // One node has refused another, and our own password is not at fault.
            Some(Meaning::Credentials) if text.contains("Received from") => Self::NotReady(message),
            Some(Meaning::Credentials) => Self::Credentials,
            Some(Meaning::MissingGrant) => {
                // On 25.8, granting what it asks for here is not enough.
                let remedy = if text.contains("ENGINE ON Distributed") { " (REMOTE ON *.*)" } else { "" };
                Self::Setup(format!("ClickHouse's user lacks a grant{remedy}: {message}"))
            }
            Some(Meaning::OverCap) => Self::OverCap,
            Some(Meaning::BadData) => Self::BadData(message),
            Some(Meaning::BadStatement) => Self::BadStatement(message),
            Some(Meaning::NoQuorum) => Self::NoQuorum(message),
            Some(Meaning::ReplicaExists) => Self::NotReady(format!(
                "remove the replica that this node replaces with SYSTEM DROP REPLICA: {message}"
            )),
            Some(Meaning::AlterPending) => Self::AlterPending(message),
            Some(Meaning::AlterForbidden) => Self::AlterForbidden(message),
            Some(Meaning::NotReady) => Self::NotReady(message),
            None => Self::Failed(message),
        }
    }

    pub(super) fn network(error: &(dyn std::error::Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |cause| cause.source());
        Self::Unavailable(causes.last().map(ToString::to_string).unwrap_or_default())
    }

    /// Whether the same would happen with any other rows, so that only waiting helps.
    pub fn is_outage(&self) -> bool {
        matches!(
            self,
            Self::Unavailable(_)
                | Self::NoQuorum(_)
                | Self::NotReady(_)
                | Self::AlterPending(_)
                | Self::Credentials
                | Self::Setup(_)
        )
    }
}

impl From<Error> for StoreError {
    fn from(error: Error) -> Self {
        match error {
            Error::BadResponse(text) => Self::reported(&text),
            Error::Network(cause) => Self::network(&*cause),
            other => Self::Failed(other.to_string()),
        }
    }
}
