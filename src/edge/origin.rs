//! Where browsers and apps reach us, which behind a proxy is not where we listen.

use std::fmt;
use std::str::FromStr;

use axum::http::{HeaderMap, Uri};
use url::Url;

/// A scheme, host and port. It is safe to paste into a shell.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin(String);

#[derive(Debug, thiserror::Error)]
#[error("it must be http(s)://host[:port] and no more, since Spanloom cannot be served under a path")]
pub struct InvalidOrigin;

impl FromStr for Origin {
    type Err = InvalidOrigin;

    fn from_str(text: &str) -> Result<Self, InvalidOrigin> {
        let url = Url::parse(text.trim()).map_err(|_| InvalidOrigin)?;
        let origin = url.origin().ascii_serialization();
        let is_plain = origin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":/.-_[]".contains(&byte));
        let is_whole_url = url.as_str().strip_suffix('/') == Some(&origin);
        if origin.starts_with("http") && is_plain && is_whole_url { Ok(Self(origin)) } else { Err(InvalidOrigin) }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// What the operator has said about how we are reached.
pub struct Exposure {
    pub public_url: Option<Origin>,
    pub is_tls: bool,
}

impl Exposure {
    pub fn is_https(&self, headers: &HeaderMap) -> bool {
        self.is_tls
            || self.public_url.as_ref().is_some_and(|url| url.0.starts_with("https:"))
            || forwarded(headers, "proto").is_some_and(|scheme| scheme.eq_ignore_ascii_case("https"))
    }

    /// As the sender of this request sees it.
    pub fn origin(&self, headers: &HeaderMap, uri: &Uri) -> Origin {
        let scheme = if self.is_https(headers) { "https" } else { "http" };
        let mut hosts = hosts(headers).chain(uri.authority().map(ToString::to_string));
        let named = || hosts.find_map(|host| format!("{scheme}://{host}").parse().ok());
        self.public_url.clone().or_else(named).unwrap_or_else(|| Origin(format!("{scheme}://localhost:4318")))
    }

    /// Whether a browser's `Origin` is us. A page elsewhere cannot make it send the headers that this reads.
    pub fn is_own(&self, origin: &str, headers: &HeaderMap) -> bool {
        let (Ok(claimed), Some((scheme, _))) = (origin.parse::<Origin>(), origin.split_once("://")) else {
            return false;
        };
        let named = hosts(headers).filter_map(|host| format!("{scheme}://{host}").parse().ok());
        named.chain(self.public_url.clone()).any(|own| own == claimed)
    }
}

/// The host that the first proxy was asked for, and the one that we were.
fn hosts(headers: &HeaderMap) -> impl Iterator<Item = String> {
    let with_port = |host: &str| match forwarded(headers, "port") {
        Some(port) if host.ends_with(']') || !host.contains(':') => format!("{host}:{port}"),
        _ => host.to_owned(),
    };
    [forwarded(headers, "host").map(with_port), first(headers, "host").map(Into::into)].into_iter().flatten()
}

/// From `X-Forwarded-…`, or else from the standard `Forwarded`.
fn forwarded<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    first(headers, &format!("x-forwarded-{name}")).or_else(|| {
        let mut pairs = first(headers, "forwarded")?.split(';').filter_map(|pair| pair.trim().split_once('='));
        pairs.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim_matches('"'))
    })
}

/// Each proxy adds its own value after those of the ones nearer to the sender.
fn first<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name)?.to_str().ok()?.split(',').next().map(str::trim)
}

#[cfg(test)]
mod tests {
    use axum::http::HeaderName;

    use super::*;

    #[test]
    fn the_origin_is_the_one_that_the_first_proxy_was_asked_for() {
        let cases = [
            ("", "http://inner:4318"),
            ("x-forwarded-proto: https, http\nx-forwarded-host: Outer.test, between", "https://outer.test"),
            ("x-forwarded-host: outer.test\nx-forwarded-port: 8080", "http://outer.test:8080"),
            ("x-forwarded-host: [::1]:81\nx-forwarded-port: 8080", "http://[::1]:81"),
            ("x-forwarded-proto: HTTPS\nx-forwarded-host: outer.test\nx-forwarded-port: 443", "https://outer.test"),
            ("forwarded: for=192.0.2.1;Host=\"outer.test:81\"; proto=https, host=between", "https://outer.test:81"),
            ("x-forwarded-host: a$(reboot).test", "http://inner:4318"),
            ("x-forwarded-host: outer.test/path", "http://inner:4318"),
        ];
        for (lines, expected) in cases {
            let pairs = lines.lines().chain(["host: inner:4318"]).map(|line| line.split_once(": ").unwrap());
            let headers = pairs.map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap())).collect();
            let exposure = Exposure { public_url: None, is_tls: false };
            assert_eq!(exposure.origin(&headers, &Uri::default()).to_string(), expected, "{lines}");
            assert!(exposure.is_own(expected, &headers), "{lines}");
            assert!(!exposure.is_own("https://elsewhere.test", &headers) && !exposure.is_own("null", &headers));
        }
    }

    #[test]
    fn a_public_url_is_an_origin_and_no_more() {
        assert_eq!(" HTTPS://Traces.test:443/ ".parse::<Origin>().unwrap().to_string(), "https://traces.test");
        for text in ["traces.test", "traces.test:443", "https://a.test/spanloom", "https://me@a.test", "ftp://a.test"] {
            assert!(text.parse::<Origin>().is_err(), "{text}");
        }
    }
}
