use clickhouse::error::Error;

use crate::model::text::shorten;

/// ClickHouse's codes for a wrong user or password.
const CREDENTIALS: [u32; 4] = [192, 193, 194, 516];
/// Its codes for a query that passed a cap on time, memory or size.
const OVER_CAP: [u32; 5] = [159, 160, 241, 307, 396];
/// Its codes for a value that it will never take. A stream that ends early (3, 32, 33) is not among them: that is
/// also how a shard's death looks.
const BAD_DATA: [u32; 9] = [6, 26, 27, 53, 69, 70, 72, 469, 691];
/// Its codes for a state of the server that no choice of rows would mend.
const NOT_READY: &[&[u32]] = &[
    // A connection or another node is gone.
    &[3, 32, 33, 95, 96, 198, 203, 209, 210, 236, 279, 297, 369, 394, 1000],
    // Keeper or the replicas.
    &[225, 242, 244, 254, 285, 286, 319, 999],
    // The disk.
    &[74, 75, 76, 204, 243],
    // Too much at once: a quota, queries, parts, threads.
    &[201, 202, 252, 439],
    // A column, table, database or right is missing.
    &[16, 60, 81, 164, 291, 497],
];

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
    #[error("ClickHouse cannot serve this now: {0}")]
    NotReady(String),
    #[error("ClickHouse answered with an error: {0}")]
    Failed(String),
    /// Only the operator can mend it.
    #[error("{0}")]
    Setup(String),
}

impl StoreError {
    pub(super) fn misfit() -> Self {
        Self::Failed("its rows do not fit the schema".into())
    }

    /// From ClickHouse's own words, or those of a proxy before it.
    pub(super) fn reported(text: &str) -> Self {
        // The client library passes the code on only as the start of the text.
        let digits = text.strip_prefix("Code: ").and_then(|rest| rest.split(['.', ' ']).next());
        let message = shorten(text.trim(), 400);
        match digits.and_then(|digits| digits.parse().ok()) {
            Some(code) if CREDENTIALS.contains(&code) => Self::Credentials,
            Some(code) if OVER_CAP.contains(&code) => Self::OverCap,
            Some(code) if BAD_DATA.contains(&code) => Self::BadData(message),
            Some(code) if NOT_READY.iter().any(|codes| codes.contains(&code)) => Self::NotReady(message),
            Some(_) => Self::Failed(message),
            None => Self::Unavailable(message),
        }
    }

    pub(super) fn network(error: &(dyn std::error::Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |cause| cause.source());
        Self::Unavailable(causes.last().map(ToString::to_string).unwrap_or_default())
    }

    /// Whether the same would happen with any other rows, so that only waiting helps.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::NotReady(_) | Self::Credentials | Self::Setup(_))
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
