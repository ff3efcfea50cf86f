//! A session that is started with a key is a cookie signed with the admin key, so any collector accepts it. Only
//! its end is stored.

use std::collections::{HashMap, VecDeque};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::access::Directory;
use crate::model::{Timestamp, id_hash, random_secret};

pub const ADMIN: &str = "admin";
const SESSION_SECONDS: i64 = 7 * 86_400;
const REMEMBERED_FORMS: usize = 10_000;
const LINK_LIFE: i64 = 3600 * Timestamp::SECOND;

pub struct Sessions {
    admin_key: String,
    /// Unused one-time tokens, and when each expires.
    links: Mutex<HashMap<String, Timestamp>>,
    /// The hashes of the latest forms' ids.
    used_forms: Mutex<VecDeque<u64>>,
}

/// One that we started, and that has not ended.
pub struct Session<'c> {
    pub cookie: &'c str,
    /// `ADMIN` or a key's id.
    pub who: &'c str,
    pub expires_at: Timestamp,
}

impl Sessions {
    pub fn new(admin_key: &str) -> Self {
        Self { admin_key: admin_key.to_owned(), links: Mutex::default(), used_forms: Mutex::default() }
    }

    /// Signs in as the admin, once, within an hour, on this collector.
    pub fn one_time_path(&self) -> String {
        let (token, now, mut links) = (random_secret(), Timestamp::now(), self.links.lock());
        links.retain(|_, expiry| *expiry > now);
        links.insert(token.clone(), now.plus(LINK_LIFE));
        format!("/login?token={token}")
    }

    /// Whether the token of a one-time link was still good.
    pub fn redeem(&self, token: &str) -> bool {
        self.links.lock().remove(token).is_some_and(|expiry| expiry > Timestamp::now())
    }

    /// The cookie's value. `who` is `ADMIN` or a key's id.
    pub fn start(&self, who: &str) -> String {
        let claim = format!("{who}.{}", Timestamp::now().plus(SESSION_SECONDS * Timestamp::SECOND).0);
        format!("{claim}.{}", self.sign("session:", &claim))
    }

    pub fn resume<'c>(&self, cookie: &'c str, directory: &Directory) -> Option<Session<'c>> {
        let (claim, signature) = cookie.rsplit_once('.')?;
        let (who, expiry) = claim.split_once('.')?;
        let expires_at = Timestamp(expiry.parse().ok()?);
        let has_ended = expires_at <= Timestamp::now() || directory.is_signed_out(cookie);
        (same(signature, &self.sign("session:", claim)) && !has_ended).then_some(Session { cookie, who, expires_at })
    }

    /// For any session's cookie, a person's too.
    pub fn form_token(&self, cookie: &str) -> String {
        self.sign("form:", cookie)
    }

    /// Whether this collector has not had the form with this id lately.
    pub fn is_first_use(&self, form_id: &str) -> bool {
        let (hash, mut used) = (id_hash(form_id), self.used_forms.lock());
        let is_first = !used.contains(&hash);
        used.truncate(REMEMBERED_FORMS - 1);
        used.push_front(hash);
        is_first
    }

    /// Text that says `claim` to any collector until `expires_at`, for an address that is used with no credential.
    pub fn seal(&self, purpose: &str, claim: &impl Serialize, expires_at: Timestamp) -> String {
        let sealed = BASE64_URL_SAFE_NO_PAD.encode(serde_json::json!([expires_at, claim]).to_string());
        format!("{sealed}.{}", self.sign(purpose, &sealed))
    }

    pub fn unseal<T: DeserializeOwned>(&self, purpose: &str, text: &str) -> Option<T> {
        let (sealed, _) =
            text.split_once('.').filter(|(sealed, signature)| same(signature, &self.sign(purpose, sealed)))?;
        let (expires_at, claim): (Timestamp, T) =
            serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(sealed).ok()?).ok()?;
        (expires_at > Timestamp::now()).then_some(claim)
    }

    fn sign(&self, purpose: &str, text: &str) -> String {
        let mac = Hmac::<Sha256>::new_from_slice(self.admin_key.as_bytes());
        // HMAC takes a key of any length.
        mac.map_or_else(
            |_| random_secret(),
            |mac| hex::encode(mac.chain_update(purpose).chain_update(text).finalize().into_bytes()),
        )
    }
}

/// In constant time.
pub fn same(one: &str, other: &str) -> bool {
    one.as_bytes().ct_eq(other.as_bytes()).into()
}
