use clickhouse::error::Error;

use crate::model::text::shorten;

/// ClickHouse's codes for a wrong user or password.
const CREDENTIALS: [u32; 4] = [192, 193, 194, 516];
/// Its codes for a query that passed a cap on time, memory or size.
const OVER_CAP: [u32; 5] = [159, 160, 241, 307, 396];
/// Its codes for rows that it cannot parse or hold, now or later.
const BAD_DATA: [u32; 16] = [6, 16, 26, 27, 32, 33, 36, 53, 69, 70, 72, 117, 128, 131, 469, 691];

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
    #[error("ClickHouse answered with an error: {0}")]
    Failed(String),
    /// Only the operator can mend it.
    #[error("{0}")]
    Setup(String),
}

impl From<Error> for StoreError {
    fn from(error: Error) -> Self {
        match error {
            Error::BadResponse(text) => {
                // The client library passes the code on only as the start of the text.
                let digits = text.strip_prefix("Code: ").and_then(|rest| rest.split(['.', ' ']).next());
                let message = shorten(text.trim(), 400);
                match digits.and_then(|digits| digits.parse().ok()) {
                    Some(code) if CREDENTIALS.contains(&code) => Self::Credentials,
                    Some(code) if OVER_CAP.contains(&code) => Self::OverCap,
                    Some(code) if BAD_DATA.contains(&code) => Self::BadData(message),
                    Some(_) => Self::Failed(message),
                    None => Self::Unavailable(message),
                }
            }
            Error::Network(cause) => {
                let causes = std::iter::successors(Some(&*cause as &dyn std::error::Error), |cause| cause.source());
                Self::Unavailable(causes.last().map(ToString::to_string).unwrap_or_default())
            }
            other => Self::Failed(other.to_string()),
        }
    }
}
