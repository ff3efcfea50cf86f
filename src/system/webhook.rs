//! Posting to a webhook, signed as Standard Webhooks has it, and kept out of our own network unless that is allowed.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use url::{Host, Url};

use super::http;
use crate::model::Timestamp;

const TIMEOUT: Duration = Duration::from_secs(5);
const SECRET_PREFIX: &str = "whsec_";
const MAX_URL_BYTES: usize = 2000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AllowedNetworks {
    Anywhere,
    PublicOnly,
}

/// None holds the URL, which is often a secret, or anything that the receiver wrote.
#[derive(Debug, thiserror::Error)]
pub enum WebhookError {
    #[error("a webhook's URL starts with http:// or https://, and has up to {MAX_URL_BYTES} bytes")]
    NoUrl,
    #[error("the webhook is in a private network, which needs the admin key or --allow-private-webhooks")]
    Private,
    #[error("the webhook's host was not found")]
    NoHost,
    #[error("the webhook answered {0}, and redirects are not followed")]
    Redirected(u16),
    #[error("the webhook answered {status}")]
    Refused { status: u16, retry_after: Option<Duration> },
    #[error("the webhook cannot be reached: {0}")]
    Unreachable(String),
}

pub struct Message<'m> {
    /// The same in each try, so that a receiver can tell a repeat.
    pub id: &'m str,
    pub json: String,
    pub secret: &'m str,
}

pub fn new_secret() -> String {
    format!("{SECRET_PREFIX}{}", BASE64_STANDARD.encode(rand::random::<[u8; 24]>()))
}

/// All of a URL that may be shown to anybody.
pub fn host_of(url: &str) -> String {
    Url::parse(url).ok().and_then(|url| url.host_str().map(str::to_owned)).unwrap_or_default()
}

/// The URL, and for `PublicOnly` the addresses that were checked and must be the ones used.
pub async fn check(url: &str, reach: AllowedNetworks) -> Result<(Url, Vec<SocketAddr>), WebhookError> {
    let parsed = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let parsed = parsed.filter(|_| url.len() <= MAX_URL_BYTES).ok_or(WebhookError::NoUrl)?;
    let port = parsed.port_or_known_default().unwrap_or_default();
    let addresses: Vec<SocketAddr> = match parsed.host().ok_or(WebhookError::NoUrl)? {
        _ if reach == AllowedNetworks::Anywhere => Vec::new(),
        Host::Ipv4(address) => vec![(address, port).into()],
        Host::Ipv6(address) => vec![(address, port).into()],
        Host::Domain(name) => {
            let found = tokio::time::timeout(TIMEOUT, tokio::net::lookup_host((name, port))).await;
            let found = found.ok().and_then(Result::ok).map(Vec::from_iter);
            found.filter(|addresses| !addresses.is_empty()).ok_or(WebhookError::NoHost)?
        }
    };
    if addresses.iter().all(|address| is_public(address.ip())) {
        Ok((parsed, addresses))
    } else {
        Err(WebhookError::Private)
    }
}

pub async fn post(url: &str, reach: AllowedNetworks, message: Message<'_>) -> Result<(), WebhookError> {
    let (url, addresses) = check(url, reach).await?;
    let mut client = http::client(url.scheme() == "https").timeout(TIMEOUT);
    if reach == AllowedNetworks::PublicOnly {
        // A second lookup, ours or a proxy's, could give another address.
        client = client.no_proxy().resolve_to_addrs(url.host_str().unwrap_or_default(), &addresses);
    }
    let seconds = Timestamp::now().0 / Timestamp::SECOND;
    let request = (client.build().map_err(unreachable)?.post(url))
        .header("content-type", "application/json")
        .header("webhook-id", message.id)
        .header("webhook-timestamp", seconds)
        .header("webhook-signature", signature(&message, seconds));
    let answer = request.body(message.json).send().await.map_err(unreachable)?;
    match answer.status() {
        status if status.is_success() => Ok(()),
        status if status.is_redirection() => Err(WebhookError::Redirected(status.as_u16())),
        status => {
            Err(WebhookError::Refused { status: status.as_u16(), retry_after: http::retry_after(answer.headers()) })
        }
    }
}

fn unreachable(error: reqwest::Error) -> WebhookError {
    WebhookError::Unreachable(http::root_cause(&error.without_url()))
}

fn signature(Message { id, json, secret }: &Message<'_>, seconds: i64) -> String {
    let key = BASE64_STANDARD.decode(secret.trim_start_matches(SECRET_PREFIX)).unwrap_or_default();
    let signed = |mac: Hmac<Sha256>| mac.chain_update(format!("{id}.{seconds}.{json}")).finalize().into_bytes();
    Hmac::new_from_slice(&key).map(|mac| format!("v1,{}", BASE64_STANDARD.encode(signed(mac)))).unwrap_or_default()
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => {
            let is_special =
                matches!(address.octets(), [0 | 224.., ..] | [100, 64..128, ..] | [192, 0, 0, _] | [198, 18 | 19, ..]);
            !(is_special || address.is_private() || address.is_loopback() || address.is_link_local())
        }
        IpAddr::V6(address) => match address.segments() {
            // NAT64 and 6to4 lead to the IPv4 address inside.
            [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
                is_public(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)).into())
            }
            // Teredo hides one.
            [0x2001, 0, ..] => false,
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_of_the_internet_are_public() {
        let public =
            ["203.0.114.1", "100.128.0.1", "172.32.0.1", "2a00::1", "::ffff:203.0.114.1", "64:ff9b::cb00:7201"];
        let private = [
            "0.0.0.0",
            "127.8.8.8",
            "10.0.0.1",
            "172.16.0.1",
            "192.168.0.1",
            "169.254.0.1",
            "100.64.0.1",
            "224.0.0.1",
            "::",
            "::1",
            "fd00::1",
            "fe80::1",
            "::ffff:127.0.0.1",
            "64:ff9b::a00:1",
            "2002:7f00:1::",
            "2001::1",
        ];
        assert!(public.iter().all(|address| is_public(address.parse().unwrap())));
        assert_eq!(private.iter().find(|address| is_public(address.parse().unwrap())), None);
    }
}
