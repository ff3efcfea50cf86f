//! Letting people in, and ending their sign-ins.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value as Json, json};
use utoipa::ToSchema;

use super::teams::new_team;
use super::{Change, Directory};
use crate::access::audit::{Action, Actor, Entry, Resource};
use crate::access::rows::{ACCOUNT, SIGN_IN};
use crate::access::site::check_name;
use crate::access::{Account, Invitation, Person, Principal, SignIn, Voucher};
use crate::error::{Error, Result};
use crate::model::{Email, Timestamp};
use crate::store::AccessRow;

/// One more ends the oldest.
const MAX_SIGN_INS: usize = 50;
const MAX_PREFERENCES_BYTES: usize = 4096;

/// Somebody who has just signed in.
pub struct Arrival {
    pub principal: Principal,
    pub token: String,
    pub is_new: bool,
}

/// Which of a person's own sign-ins.
#[derive(Clone, Copy)]
pub enum Ending<'e> {
    One(&'e str),
    Current,
    Others,
    All,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AccountChange {
    pub name: Option<String>,
    #[schema(value_type = Option<Object>)]
    pub preferences: Option<Map<String, Json>>,
}

impl Directory {
    pub(super) fn is_open_to(&self, email: &Email) -> bool {
        self.open_domains.iter().any(|domain| domain == email.domain())
    }

    /// Whether the address may sign in by code.
    pub fn admits(&self, email: &Email) -> bool {
        let roster = self.roster();
        !roster.teams_of(&Account::id_of(email)).is_empty() || roster.is_invited(email) || self.is_open_to(email)
    }

    /// Whether the address would come new and uninvited.
    pub fn would_found_team(&self, email: &Email) -> bool {
        let roster = self.roster();
        self.is_open_to(email) && roster.account(&Account::id_of(email)).is_none() && !roster.is_invited(email)
    }

    /// For an address that has given its code. Makes the account if there is none, and for somebody who came uninvited
    /// also a team. Returns whether the account is new.
    pub async fn admit(&self, email: &Email) -> Result<(Arc<Account>, bool)> {
        let (account, mut is_new) = (Account::new(email.clone()), false);
        self.commit((&account).into(), || {
            if !self.admits(email) {
                return Err(Error::Forbidden("that address is no longer invited, or in a team".into()));
            }
            let mut change = self.account_creation(&account);
            is_new = !change.rows.is_empty();
            if self.would_found_team(email) {
                let team = new_team(format!("{}'s Team", account.name), None)?;
                change.entries.push(entry(&team.id, Action::Create, &account));
                change = change.and(self.team_creation(&team, Some(&account)));
            }
            Ok(change)
        })
        .await?;
        Ok((self.roster().account(&account.id).cloned().ok_or(Error::Storage)?, is_new))
    }

    /// Nothing if it exists. The version lets a name stand that was changed on a replica which we did not read.
    fn account_creation(&self, account: &Account) -> Change {
        let version = self.snapshot().version_of(ACCOUNT, &account.id).map_or(1, |deleted| deleted + 1);
        let row = AccessRow { version, ..self.row(ACCOUNT, &account.id, account) };
        Change { rows: self.roster().account(&account.id).map_or(vec![row], |_| Vec::new()), ..Change::default() }
    }

    /// For an address that has given its code.
    pub async fn sign_in(&self, email: &Email, client: String) -> Result<Arrival> {
        let (account, is_new) = self.admit(email).await?;
        let (sign_in, token) = SignIn::generate(account.id.clone(), client, None);
        self.commit((&*account).into(), || Ok(self.beginning(&sign_in))).await?;
        Ok(Arrival { principal: self.authenticate(&token).await?, token, is_new })
    }

    /// Whoever made a link could follow it, so a team's own link opens no account that has a life outside the team.
    pub fn may_sign_in_by(&self, invitation: &Invitation) -> Result<()> {
        let (roster, blank) = (self.roster(), Account::new(invitation.email.clone()));
        let is_in_use = |account: &Arc<Account>| {
            !roster.teams_of(&account.id).is_empty() || account.name != blank.name || !account.preferences.is_empty()
        };
        let is_outsider = roster.role(&invitation.team_id, &blank.id).is_none();
        if !invitation.sponsors.is_empty() && is_outsider && roster.account(&blank.id).is_some_and(is_in_use) {
            let remedy = "sign in as the invited address and open this link again, or ask the operator for a link";
            return Err(Error::Forbidden(remedy.into()));
        }
        Ok(())
    }

    /// For whoever was the first to follow an invitation that was handed out.
    pub async fn sign_in_by_link(&self, invitation: &Invitation, client: String) -> Result<Arrival> {
        let (account, mut is_new) = (Account::new(invitation.email.clone()), false);
        let voucher = Voucher { team_id: invitation.team_id.clone(), sponsors: invitation.sponsors.clone() };
        let voucher = Some(voucher).filter(|voucher| !voucher.sponsors.is_empty());
        let (sign_in, token) = SignIn::generate(account.id.clone(), client, voucher);
        self.commit(Actor::of_person(&account, sign_in.sponsors(), &self.roster()), || {
            self.may_sign_in_by(invitation)?;
            let creation = self.account_creation(&account);
            is_new = match sign_in.team_id() {
                Some(team_id) => self.roster().role(team_id, &account.id).is_none(),
                None => !creation.rows.is_empty(),
            };
            Ok(creation.and(self.acceptance(&account, invitation)?).and(self.beginning(&sign_in)))
        })
        .await?;
        Ok(Arrival { principal: self.authenticate(&token).await?, token, is_new })
    }

    fn beginning(&self, sign_in: &SignIn) -> Change {
        let row = AccessRow { version: sign_in.expires_at.0.unsigned_abs(), ..self.row(SIGN_IN, &sign_in.id, sign_in) };
        // Only among its like, or a team's admin could push out somebody's other sign-ins with links.
        let mut earlier = self.roster().sign_ins(&sign_in.account_id);
        earlier.retain(|other| other.team_id() == sign_in.team_id());
        let surplus = earlier.iter().rev().skip(MAX_SIGN_INS - 1).map(|oldest| oldest.ending());
        Change { rows: surplus.chain([row]).collect(), ..Change::default() }
    }

    /// Oldest first. One that is for a single team sees only its like.
    pub fn sign_ins_of(&self, person: &Person) -> Vec<Arc<SignIn>> {
        let mut all = self.roster().sign_ins(&person.account.id);
        all.retain(|other| person.sign_in.team_id().is_none_or(|own| other.team_id() == Some(own)));
        all
    }

    /// Returns how many it ended.
    pub async fn end_sign_ins(&self, by: &Principal, which: Ending<'_>) -> Result<usize> {
        let mut ended = 0;
        self.change(by, |by| {
            let person = by.must_be_person()?;
            let mut own = self.sign_ins_of(person);
            own.retain(|sign_in| match which {
                Ending::One(id) => sign_in.id == id,
                Ending::Current => sign_in.id == person.sign_in.id,
                Ending::Others => sign_in.id != person.sign_in.id,
                Ending::All => true,
            });
            ended = own.len();
            let change = Change { rows: own.iter().map(|sign_in| sign_in.ending()).collect(), ..Change::default() };
            // An unused link would be a way back in.
            let (roster, ends_links) = (self.roster(), matches!(which, Ending::Others | Ending::All));
            let links = roster.all_invitations().iter().filter(|one| {
                ends_links
                    && one.is_open()
                    && one.email == person.account.email
                    && person.roles.contains_key(&one.team_id)
            });
            Ok(links.map(|link| self.withdrawal(link)).fold(change, Change::and))
        })
        .await?;
        Ok(ended)
    }

    pub async fn update_account(&self, by: &Principal, change: AccountChange) -> Result<Principal> {
        self.change(by, |by| {
            let person = by.must_be_person()?;
            let (before, roster) = (&person.account, self.roster());
            let teams = roster.teams_of(&before.id);
            person.must_be_unvouched()?;
            let account = changed(before, change)?;
            let [was, is] = [&before.name, &account.name].map(|name| json!({"name": name}));
            let entries = teams.iter().map(|(team, _)| entry(&team.id, Action::Update, &account).changing(&was, &is));
            let rows = vec![self.row(ACCOUNT, &account.id, &account)];
            Ok(Change { rows, entries: entries.collect(), ..Change::default() })
        })
        .await?;
        self.renew(by)
    }
}

fn changed(before: &Account, AccountChange { name, preferences }: AccountChange) -> Result<Account> {
    if name.is_none() && preferences.is_none() {
        return Err(Error::invalid("give `name` or `preferences`"));
    }
    let name = name.unwrap_or_else(|| before.name.clone());
    check_name(&name)?;
    let preferences = preferences.unwrap_or_else(|| before.preferences.clone());
    if json!(preferences).to_string().len() > MAX_PREFERENCES_BYTES {
        return Err(Error::invalid(format!("`preferences` may have up to {MAX_PREFERENCES_BYTES} bytes")));
    }
    Ok(Account { name, preferences, updated_at: Timestamp::now(), ..before.clone() })
}

fn entry(team_id: &str, action: Action, account: &Account) -> Entry {
    Entry::new(team_id, action, Resource::User, &account.id, account.email.as_str())
}
