use std::fmt;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use url::{Host, Url};

/// `http(s)://[user:password@]host:port[/database]`. Printing it never shows the password.
#[derive(Clone)]
pub struct Address {
    /// Scheme, host and port alone.
    server: Url,
    pub(in crate::store) user: String,
    pub(super) password: String,
    pub(in crate::store) database: String,
}

/// Does not repeat the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[error("A ClickHouse URL has the form http(s)://[user:password@]host:port[/database], but {0}.")]
pub struct InvalidAddress(&'static str);

impl FromStr for Address {
    type Err = InvalidAddress;

    fn from_str(text: &str) -> Result<Self, InvalidAddress> {
        let mut server = Url::parse(text.trim()).map_err(|_| {
            InvalidAddress("this is not a URL (write `#`, `/` and `?` in a password as %23, %2F and %3F)")
        })?;
        if !matches!(server.scheme(), "http" | "https") {
            return Err(InvalidAddress(
                "this one does not start with http:// or https:// (the HTTP port is usually 8123)",
            ));
        }
        if server.query().is_some() || server.fragment().is_some() {
            return Err(InvalidAddress("this one has a `?` or `#` part"));
        }
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let or = |text: String, default: &str| if text.is_empty() { default.to_owned() } else { text };
        let user = or(decoded(server.username()), "default");
        let password = decoded(server.password().unwrap_or_default());
        let database = or(server.path().trim_matches('/').to_owned(), "spanloom");
        if !database.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)) {
            return Err(InvalidAddress("the database name may hold only letters, digits, `_` and `-`"));
        }
        // These fail only for URLs without a host, which HTTP has not.
        let _ = (server.set_username(""), server.set_password(None), server.set_path(""));
        Ok(Self { server, user, password, database })
    }
}

impl Address {
    pub(in crate::store) fn on_host(&self, host: &str) -> Option<Self> {
        let mut address = self.clone();
        address.server.set_host(Some(host)).ok()?;
        Some(address)
    }

    pub(in crate::store) fn in_database_of(&self, other: &Self) -> Self {
        Self { database: other.database.clone(), ..self.clone() }
    }

    pub(super) fn is_tls(&self) -> bool {
        self.server.scheme() == "https"
    }

    pub(super) fn is_loopback(&self) -> bool {
        match self.server.host() {
            Some(Host::Ipv4(ip)) => ip.is_loopback(),
            Some(Host::Ipv6(ip)) => ip.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.server.fmt(formatter)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
