//! A mail address, in the one form in which it is compared and mailed.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Email(String);

#[derive(Debug, thiserror::Error)]
#[error("that is no mail address such as ada@example.com")]
pub struct InvalidEmail;

impl Email {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn local_part(&self) -> &str {
        self.0.split_once('@').map_or("", |(local, _)| local)
    }

    pub fn domain(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, domain)| domain)
    }
}

/// Lower case, and ASCII as mail servers take it. Quotes, `%` and `!` are refused, since a server may read them as a
/// route to another domain.
impl TryFrom<String> for Email {
    type Error = InvalidEmail;

    fn try_from(text: String) -> Result<Self, InvalidEmail> {
        let (local, domain) = text.trim().split_once('@').ok_or(InvalidEmail)?;
        let domain = mail_domain(domain).ok_or(InvalidEmail)?;
        let is_word = |word: &str| {
            !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-_'=#&~".contains(&byte))
        };
        let fits = local.len() <= 64 && local.len() + domain.len() < 254 && local.split('.').all(is_word);
        if fits { Ok(Self(format!("{}@{domain}", local.to_ascii_lowercase()))) } else { Err(InvalidEmail) }
    }
}

/// As it stands in an `Email`.
pub fn mail_domain(text: &str) -> Option<String> {
    let Ok(url::Host::Domain(domain)) = url::Host::parse(text) else { return None };
    let is_label = |label: &str| {
        (1..64).contains(&label.len()) && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    (domain.split('.').all(is_label) && !text.contains('%')).then_some(domain)
}

impl fmt::Display for Email {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_one_form_and_one_domain() {
        let read = |text: &str| Email::try_from(text.to_owned()).ok().map(|email| email.0);
        assert_eq!(read(" Ada.O'Neil+ops@Example.COM\n").unwrap(), "ada.o'neil+ops@example.com");
        assert_eq!(read("jo@bücher.test").unwrap(), "jo@xn--bcher-kva.test");
        let refused = [
            "ada",
            "@example.com",
            "ada@",
            "ada@example.com.",
            "a..b@example.com",
            "a@b.test@example.com",
            "a%b.test@example.com",
            "b.test!a@example.com",
            "\"a\"@example.com",
            "Ada <ada@example.com>",
            "a@example.com\r\nBcc: b@example.com",
            "a@ex%61mple.com",
            "a@127.0.0.1",
            "\u{212a}im@example.com",
        ];
        for text in refused {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
