//! The pages that may write to a site.

use url::Url;
use wildmatch::WildMatch;

use crate::error::{Error, Result};
use crate::model::text::quoted;

const MAX_ORIGINS: usize = 100;
/// Stands for `*` while a pattern is parsed as a URL.
const ANY: &str = "any-subdomain";

pub struct Origins(Vec<WildMatch>);

/// As a browser writes it: in lower case, and without a default port or a slash.
fn pattern(listed: &str) -> Option<String> {
    let url = Url::parse(&listed.trim().replacen("://*.", &format!("://{ANY}."), 1)).ok()?;
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    let origin = format!("{}://{}{port}", url.scheme(), url.host_str()?);
    let is_whole = url.as_str().trim_end_matches('/') == origin && !origin.contains('*');
    is_whole.then(|| origin.replacen(ANY, "*", 1))
}

impl Origins {
    pub fn new(listed: &[String]) -> Result<Self> {
        if listed.len() > MAX_ORIGINS {
            return Err(Error::invalid(format!("`allowed_origins` takes up to {MAX_ORIGINS} origins")));
        }
        let read = |listed: &String| {
            let forms = "such as https://example.com, https://*.example.com or http://localhost:3000";
            let mistake = || Error::invalid(format!("`allowed_origins`: {} is no origin {forms}", quoted(listed)));
            pattern(listed).map(|pattern| WildMatch::new(&pattern)).ok_or_else(mistake)
        };
        listed.iter().map(read).collect::<Result<_>>().map(Self)
    }

    /// A request that names no origin comes from no page, and passes.
    pub fn check(&self, origin: Option<&[u8]>) -> Result<()> {
        match origin.map(String::from_utf8_lossy) {
            Some(origin) if !self.0.is_empty() && !self.0.iter().any(|allowed| allowed.matches(&origin)) => Err(
                Error::Forbidden(format!("the origin {} is not among this site's allowed_origins", quoted(&origin))),
            ),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_matches_whole_and_a_star_stands_for_subdomains() {
        let listed = ["HTTPS://Shop.test:443/", "https://*.example.com", "capacitor://localhost"].map(String::from);
        let origins = Origins::new(&listed).unwrap();
        let allows = |origin: &str| origins.check(Some(origin.as_bytes())).is_ok();
        for origin in ["https://shop.test", "https://a.b.example.com", "capacitor://localhost"] {
            assert!(allows(origin), "{origin}");
        }
        for origin in ["http://shop.test", "https://shop.test.evil", "https://badexample.com", "null", ""] {
            assert!(!allows(origin), "{origin}");
        }
        for mistaken in ["shop.test", "localhost:3000", "https://shop.test/cart", "*", "https://shop.*"] {
            assert!(Origins::new(&[mistaken.into()]).is_err(), "{mistaken}");
        }
    }
}
