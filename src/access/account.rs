//! A person's account and their sign-ins, as stored.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::key::digest;
use super::rows::SIGN_IN;
use crate::model::{Email, Timestamp, random_id, random_secret};
use crate::store::AccessRow;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = AccountUser)]
pub struct Account {
    pub id: String,
    #[schema(value_type = String)]
    pub email: Email,
    pub name: String,
    /// Kept for clients, and not read by Spanloom.
    #[schema(value_type = Object)]
    pub preferences: Map<String, Json>,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    #[schema(value_type = String)]
    pub updated_at: Timestamp,
}

impl Account {
    /// It follows from the address, so that two collectors cannot make two accounts for one.
    pub fn id_of(email: &Email) -> String {
        let mut bytes = [0; 16];
        bytes.copy_from_slice(&Sha256::digest(email.as_str())[..16]);
        uuid::Builder::from_random_bytes(bytes).into_uuid().to_string()
    }

    pub fn new(email: Email) -> Self {
        let (initial, rest) = email.local_part().split_at_checked(1).unwrap_or_default();
        let (name, now) = (initial.to_uppercase() + rest, Timestamp::now());
        Self { id: Self::id_of(&email), email, name, preferences: Map::new(), created_at: now, updated_at: now }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SignIn {
    pub id: String,
    /// Of its token.
    pub sha256: String,
    pub account_id: String,
    /// Such as `Firefox on Linux`, to recognise it by.
    pub client: String,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub voucher: Option<Voucher>,
}

/// A team's admin who hands out a link could follow it themself. So its sign-in holds in that team alone, and may do no
/// more there than each of its sponsors still may.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Voucher {
    pub team_id: String,
    pub sponsors: Vec<String>,
}

impl SignIn {
    pub const TOKEN_PREFIX: &str = "sl_user_";
    pub const SECONDS: i64 = 30 * 86_400;

    /// The only team in which it holds, if it is so limited.
    pub fn team_id(&self) -> Option<&str> {
        self.voucher.as_ref().map(|voucher| voucher.team_id.as_str())
    }

    pub fn sponsors(&self) -> &[String] {
        self.voucher.as_ref().map_or(&[], |voucher| &voucher.sponsors)
    }

    /// Its row's version is the time at which it ends anyway, and this outranks that.
    pub(super) fn ending(&self) -> AccessRow {
        let version = self.expires_at.0.unsigned_abs() + 1;
        AccessRow { kind: SIGN_IN.into(), id: self.id.clone(), version, body: String::new() }
    }

    /// A sign-in, and its token.
    pub fn generate(account_id: String, client: String, voucher: Option<Voucher>) -> (Self, String) {
        let (token, created_at) = (format!("{}{}", Self::TOKEN_PREFIX, random_secret()), Timestamp::now());
        let expires_at = created_at.plus(Self::SECONDS * Timestamp::SECOND);
        (Self { id: random_id(), sha256: digest(&token), account_id, client, created_at, expires_at, voucher }, token)
    }
}
