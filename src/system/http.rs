//! What our requests to other people's servers share.

use std::time::Duration;

use jiff::fmt::rfc2822;
use reqwest::header::{HeaderMap, RETRY_AFTER};

/// It follows no redirect, which would take headers and body to a host that nobody named.
pub fn client(is_tls: bool) -> reqwest::ClientBuilder {
    let builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(concat!("spanloom/", env!("CARGO_PKG_VERSION")));
    // A machine may have no certificates at all.
    if is_tls { builder } else { builder.tls_certs_only([]) }
}

/// Such as "Connection refused". The errors around it say only that a request failed.
pub fn root_cause(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| cause.source());
    causes.last().map(ToString::to_string).unwrap_or_default()
}

/// The header has seconds, or a date.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?;
    let until_date = || jiff::Timestamp::now().duration_until(rfc2822::parse(text).ok()?.timestamp()).try_into().ok();
    text.trim().parse().ok().map(Duration::from_secs).or_else(until_date)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_asks_for_seconds_or_a_date() {
        let asked = |text: &str| retry_after(&HeaderMap::from_iter([(RETRY_AFTER, text.parse().unwrap())]));
        assert_eq!(asked("7"), Some(Duration::from_secs(7)));
        assert!(asked("Fri, 01 Jan 2100 00:00:00 GMT").unwrap() > Duration::from_secs(86_400));
        assert_eq!(["Sat, 01 Jan 2000 00:00:00 GMT", "-1", "soon"].map(asked), [None; 3]);
    }
}
