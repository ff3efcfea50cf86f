//! Where OTLP is forwarded to, and what it gets.

use std::str::FromStr;

use reqwest::header::HeaderMap;
use url::{Host, Url};

use super::content::ContentFilter;
use crate::model::{SiteId, id_hash};
use crate::wire::otlp::Signal;

const TRACES_PATH: &str = "/v1/traces";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Http,
    Grpc,
}

/// It has no `Display`, since a URL may hold a secret.
#[derive(Clone, PartialEq)]
pub struct Endpoint {
    pub(super) protocol: Protocol,
    /// With `http` or `https`, also for gRPC.
    base: Url,
    /// In place of the usual one under `base`.
    traces_path: Option<String>,
}

pub struct Destination {
    pub endpoint: Endpoint,
    /// How many earlier destinations have its host and port.
    pub namesakes: usize,
    /// Who it is and what it gets. Its folder is named by these.
    pub terms: String,
    pub headers: HeaderMap,
    /// If it is to get no content.
    pub filter: Option<ContentFilter>,
    /// Empty means all.
    pub sites: Vec<SiteId>,
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "must be http(s)://host[:port][/path], or grpc(s)://host[:port]";
        let (scheme, rest) = text.trim().split_once("://").ok_or(FORM)?;
        let (protocol, scheme) = match scheme.to_ascii_lowercase().as_str() {
            "http" => (Protocol::Http, "http"),
            "https" => (Protocol::Http, "https"),
            "grpc" => (Protocol::Grpc, "http"),
            "grpcs" => (Protocol::Grpc, "https"),
            _ => return Err(FORM),
        };
        let mut base = Url::parse(&format!("{scheme}://{rest}")).map_err(|_| FORM)?;
        let path = base.path().trim_end_matches('/').trim_end_matches(TRACES_PATH).to_owned();
        if protocol == Protocol::Grpc && (base.path() != "/" || base.query().is_some()) {
            return Err(FORM);
        }
        base.set_path(&path);
        Ok(Self { protocol, base, traces_path: None })
    }
}

impl Endpoint {
    pub fn with_traces_path(self, path: &str) -> Result<Self, &'static str> {
        match self.protocol {
            Protocol::Grpc => Err("is for http(s)://, since gRPC's paths are fixed"),
            _ if !path.starts_with('/') || path.contains(['?', '#']) => Err("takes a path, such as /v2/trace/otlp"),
            Protocol::Http => Ok(Self { traces_path: Some(path.to_owned()), ..self }),
        }
    }

    pub fn host_and_port(&self) -> String {
        format!(
            "{}:{}",
            self.base.host_str().unwrap_or_default(),
            self.base.port_or_known_default().unwrap_or_default()
        )
    }

    /// All but its password.
    pub fn terms(&self) -> String {
        let mut url = self.url(Signal::Traces);
        let _ = url.set_password(None);
        url.into()
    }

    /// Its port, if it is on this machine's loopback.
    pub fn local_port(&self) -> Option<u16> {
        let is_local = match self.base.host()? {
            Host::Domain(name) => name == "localhost",
            Host::Ipv4(address) => address.octets() == [127, 0, 0, 1] || address.is_unspecified(),
            Host::Ipv6(address) => address.is_loopback() || address.is_unspecified(),
        };
        self.base.port_or_known_default().filter(|_| is_local)
    }

    pub(super) fn is_tls(&self) -> bool {
        self.base.scheme() == "https"
    }

    pub(super) fn url(&self, signal: Signal) -> Url {
        let path = match (self.protocol, signal) {
            (Protocol::Http, Signal::Traces) => TRACES_PATH,
            (Protocol::Http, Signal::Logs) => "/v1/logs",
            (Protocol::Grpc, Signal::Traces) => "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
            (Protocol::Grpc, Signal::Logs) => "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
        };
        let mut url = self.base.clone();
        let usual = format!("{}{path}", self.base.path().trim_end_matches('/'));
        url.set_path(self.traces_path.as_ref().filter(|_| signal == Signal::Traces).unwrap_or(&usual));
        url
    }
}

impl Destination {
    /// As readers of any site may see it.
    pub(super) fn name(&self) -> String {
        match self.namesakes {
            0 => self.endpoint.host_and_port(),
            earlier => format!("{} ({})", self.endpoint.host_and_port(), earlier + 1),
        }
    }

    pub(super) fn folder_name(&self) -> String {
        let host =
            self.endpoint.host_and_port().replace(|sign: char| !sign.is_ascii_alphanumeric() && sign != '.', "_");
        format!("{host:.100}-{:08x}", id_hash(&self.terms) as u32)
    }

    pub(super) fn takes(&self, site: &SiteId) -> bool {
        self.sites.is_empty() || self.sites.contains(site)
    }
}
