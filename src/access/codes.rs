//! Sign-in codes and the other things that are counted across collectors.
//!
//! ClickHouse has no transaction for this. So each attempt is written first, and then judged by all that can be read:
//! of those that run at once, the last to be written sees the others.
//!
//! Nothing here knows whether an address has an account, so no answer can tell.

use std::num::NonZeroU32;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use tokio::sync::{Mutex, MutexGuard};

use super::key::digest;
use crate::error::{Error, Result};
use crate::model::{Email, Timestamp, id_hash, random_id, random_secret};
use crate::store::{Attempt, AttemptKind, Store};

pub const CODE_MINUTES: i64 = 10;
/// The right guess included.
const MAX_TRIES: usize = 5;
const MINUTE: i64 = 60 * Timestamp::SECOND;
/// Of six digits, for an address. So a day of guessing succeeds once in 9,000 times.
const MAX_TRIES_PER_DAY: usize = 100;
const LONG_CODE_BYTES: usize = 12;
/// One must have room. The second is shorter than a code's life, so whoever uses up an address's codes has just sent
/// its owner one that works.
const CODES: [Limit; 2] =
    [Limit { count: 20, within: Timestamp::DAY }, Limit { count: 1, within: (CODE_MINUTES - 1) * MINUTE }];
const INVITATIONS: [Limit; 1] = [Limit { count: 100, within: Timestamp::DAY }];
/// Of each kind, for each collector. Anybody can ask, and each request is an insert.
const REQUESTS_PER_MINUTE: NonZeroU32 = NonZeroU32::new(600).unwrap();
const WRONG: Error = Error::Unauthenticated("Invalid or expired code");

struct Limit {
    count: usize,
    within: i64,
}

/// Either form signs in, once.
pub struct Code {
    pub digits: String,
    /// Too long to guess, so a stranger's wrong guesses do not cancel it.
    pub long: String,
}

/// What a right guess does to its code.
#[derive(Clone, Copy)]
pub enum Outcome {
    Spend,
    /// For a request that will be refused for another reason, and sent again.
    Keep,
}

pub struct Codes {
    store: Store,
    /// Keys the digests, or whoever can read the table could try all codes.
    secret: String,
    sending: DefaultDirectRateLimiter,
    guessing: DefaultDirectRateLimiter,
    /// Two attempts at once may refuse each other. Through one collector they take turns instead.
    turns: [Mutex<()>; 16],
}

impl Codes {
    pub fn new(store: Store, admin_key: &str) -> Self {
        let [sending, guessing] = [(); 2].map(|()| RateLimiter::direct(Quota::per_minute(REQUESTS_PER_MINUTE)));
        Self { store, secret: admin_key.to_owned(), sending, guessing, turns: Default::default() }
    }

    pub async fn issue(&self, email: &Email) -> Result<Code> {
        admit(&self.sending)?;
        let digits = rand::random_range(100_000..1_000_000).to_string();
        let long = hex::encode(rand::random::<[u8; LONG_CODE_BYTES]>());
        let about = format!("{} {}", self.digest(email, &digits), self.digest(email, &long));
        let what = "codes were asked for this address; use the one in its latest mail";
        self.count_mail(&subject("code", email.as_str()), about, &CODES, what).await?;
        Ok(Code { digits, long })
    }

    /// So that nobody can use our mail server for bulk mail.
    pub async fn count_invitation(&self, inviter: &str) -> Result<()> {
        self.count_mail(&subject("inviter", inviter), String::new(), &INVITATIONS, "invitations were sent").await
    }

    async fn count_mail(&self, subject: &str, about: String, limits: &[Limit], what: &str) -> Result<()> {
        let _turn = self.turn(subject).await;
        let own = attempt(subject, AttemptKind::Sent, about);
        let check = |attempts: Vec<Attempt>| {
            let others = attempts.iter().filter(|other| other.kind == AttemptKind::Sent && other.id != own.id);
            let times = Vec::from_iter(others.map(|other| other.time));
            match limits.iter().map(|limit| limit.wait(&times, own.time)).min().flatten() {
                Some(wait) => Err(too_often(what, wait)),
                None => Ok(()),
            }
        };
        check(self.store.attempts(subject).await?)?;
        let verdict = check(self.write_and_read(subject, std::slice::from_ref(&own)).await?);
        if verdict.is_err() {
            self.store
                .write_attempts(&[Attempt { kind: AttemptKind::Withdrawn, time: own.time.plus(1), ..own }])
                .await?;
        }
        verdict
    }

    /// A wrong guess counts against each of the address's codes.
    pub async fn redeem(&self, email: &Email, code: &str, outcome: Outcome) -> Result<()> {
        admit(&self.guessing)?;
        let subject = subject("code", email.as_str());
        let _turn = self.turn(&subject).await;
        let (known, guess) = (self.store.attempts(&subject).await?, self.digest(email, code.trim()));
        let oldest = Timestamp::now().plus(-CODE_MINUTES * MINUTE);
        let sent = Vec::from_iter(known.iter().filter(|sent| sent.kind == AttemptKind::Sent && sent.time > oldest));
        let is_guessed = |digest: &str| bool::from(digest.as_bytes().ct_eq(guess.as_bytes()));
        let by_long = sent.iter().find(|sent| sent.about.split(' ').nth(1).is_some_and(is_guessed));
        let live = Vec::from_iter(sent.iter().filter(|sent| takes_a_try(&sent.id, &known)));
        let by_digits = || live.iter().copied().find(|sent| sent.about.split(' ').next().is_some_and(is_guessed));
        let Some(right) = by_long.filter(|sent| is_unused(&sent.id, &known)).or_else(by_digits) else {
            let tries = Vec::from_iter(live.iter().map(|sent| attempt(&subject, AttemptKind::Tried, sent.id.clone())));
            if !tries.is_empty() {
                self.write_and_read(&subject, &tries).await?;
            }
            return Err(WRONG);
        };
        let kind = match outcome {
            Outcome::Spend => AttemptKind::Used,
            Outcome::Keep => AttemptKind::Tried,
        };
        let own = attempt(&subject, kind, right.id.clone());
        let mut others = self.write_and_read(&subject, std::slice::from_ref(&own)).await?;
        others.retain(|other| other.id != own.id);
        let stands = if by_long.is_some() { is_unused } else { takes_a_try };
        if stands(&right.id, &others) { Ok(()) } else { Err(WRONG) }
    }

    /// Succeeds for at most one of those who follow a link.
    pub async fn claim_link(&self, token: &str) -> Result<()> {
        let subject = subject("link", token);
        let _turn = self.turn(&subject).await;
        let all = self.write_and_read(&subject, &[attempt(&subject, AttemptKind::Used, String::new())]).await?;
        if all.len() <= 1 { Ok(()) } else { Err(Error::Gone("that link was used; ask the team's admin for a new one")) }
    }

    async fn write_and_read(&self, subject: &str, own: &[Attempt]) -> Result<Vec<Attempt>> {
        self.store.write_attempts(own).await?;
        Ok(self.store.attempts(subject).await?)
    }

    async fn turn(&self, subject: &str) -> MutexGuard<'_, ()> {
        self.turns[id_hash(subject) as usize % self.turns.len()].lock().await
    }

    fn digest(&self, email: &Email, code: &str) -> String {
        let signed = |mac: Hmac<Sha256>| mac.chain_update(format!("code:{email}:{code}")).finalize().into_bytes();
        // HMAC takes a key of any length.
        Hmac::new_from_slice(self.secret.as_bytes()).map_or_else(|_| random_secret(), |mac| hex::encode(signed(mac)))
    }
}

impl Limit {
    /// Until there is room for one more, if there is none now.
    fn wait(&self, times: &[Timestamp], now: Timestamp) -> Option<Duration> {
        let mut ends = Vec::from_iter(times.iter().map(|time| time.plus(self.within)).filter(|end| *end > now));
        ends.sort();
        Some(Duration::from_nanos(ends.iter().nth_back(self.count - 1)?.0.abs_diff(now.0)))
    }
}

fn is_unused(code_id: &str, attempts: &[Attempt]) -> bool {
    !attempts.iter().any(|attempt| attempt.about == code_id && attempt.kind == AttemptKind::Used)
}

/// Whether the code's six digits still work.
fn takes_a_try(code_id: &str, attempts: &[Attempt]) -> bool {
    let yesterday = Timestamp::now().plus(-Timestamp::DAY);
    let tries = || attempts.iter().filter(|attempt| attempt.kind == AttemptKind::Tried && attempt.time > yesterday);
    is_unused(code_id, attempts)
        && tries().filter(|attempt| attempt.about == code_id).count() < MAX_TRIES
        && tries().count() < MAX_TRIES_PER_DAY
}

fn subject(purpose: &str, text: &str) -> String {
    digest(&format!("{purpose}:{text}"))
}

fn attempt(subject: &str, kind: AttemptKind, about: String) -> Attempt {
    Attempt { subject: subject.to_owned(), id: random_id(), kind, about, time: Timestamp::now() }
}

fn admit(limiter: &DefaultDirectRateLimiter) -> Result<()> {
    limiter.check().map_err(|_| too_often("people are signing in", Duration::ZERO))
}

fn too_often(what: &str, wait: Duration) -> Error {
    let when = match wait.as_secs().div_ceil(60) {
        0..=1 => "shortly".to_owned(),
        minutes => format!("in {minutes} minutes"),
    };
    Error::TooOften { message: format!("too many {what}; ask again {when}"), wait }
}
