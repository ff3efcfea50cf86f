//! Changing members' roles, and removing them.

use std::sync::Arc;

use serde_json::json;

use super::{Change, Directory};
use crate::access::audit::{Action, Actor, Entry, Resource};
use crate::access::rows::{ACCOUNT, MEMBER, final_deletion};
use crate::access::{Account, Key, Member, Permission, Principal, Role, Team};
use crate::error::{Error, Result};
use crate::model::{Email, Timestamp, random_id};

const LAST_OWNER: &str = "a team keeps its last owner; make somebody else an owner first";

/// What becomes of a leaver's `app_keys_of`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AppKeys {
    Keep,
    Revoke,
}

/// The keys that a member had made.
#[derive(Default)]
pub struct Removed {
    pub agent_keys: usize,
    pub app_keys: Vec<Arc<Key>>,
}

impl AppKeys {
    pub fn revoked_if(is_asked: bool) -> Self {
        if is_asked { Self::Revoke } else { Self::Keep }
    }
}

impl Directory {
    pub(super) fn joining(&self, id: String, team_id: &str, account: &Account, role: Role, via: &str) -> Change {
        let member =
            Member { id, team_id: team_id.into(), account_id: account.id.clone(), role, joined_at: Timestamp::now() };
        let entry = entry(team_id, Action::Create, account).noting(json!({"role": role, "via": via}));
        Change::of(self.row(MEMBER, &member.id, &member), entry)
    }

    pub async fn set_role(&self, by: &Principal, team_id: &str, account_id: &str, role: Role) -> Result<()> {
        let mut was = role;
        self.change(by, |by| {
            by.must_have(Role::Admin, team_id)?;
            if by.account_id() == Some(account_id) {
                return Err(Error::invalid("nobody changes their own role; ask an owner"));
            }
            let roster = self.roster();
            let account;
            (was, account) = roster.member(team_id, account_id)?;
            by.must_have(was.manager().max(role.giver()), team_id)?;
            check_is_no_sponsor(by, account_id)?;
            if was == Role::Owner && role < was && roster.owner_count(team_id) == 1 {
                return Err(Error::invalid(LAST_OWNER));
            }
            let changed = |member: &Member| self.row(MEMBER, &member.id, &Member { role, ..member.clone() });
            let entry = entry(team_id, Action::Update, account).changing(&json!({"role": was}), &json!({"role": role}));
            let rows = roster.joinings(team_id, account_id).map(changed).collect();
            Ok(Change { rows, entries: vec![entry], ..Change::default() })
        })
        .await?;
        self.keep_an_owner(team_id, account_id, was).await
    }

    /// The keys that go with a member.
    pub fn agent_keys_of(&self, team_id: &str, account_id: &str) -> Vec<Arc<Key>> {
        self.keys_of_team(team_id)
            .into_iter()
            .filter(|key| key.holders().iter().any(|holder| holder == account_id))
            .collect()
    }

    /// A member's other keys that can read or erase. Apps may depend on them, so they go only on request.
    pub fn app_keys_of(&self, team_id: &str, account_id: &str) -> Vec<Arc<Key>> {
        let is_theirs = |key: &Arc<Key>| key.holders().is_empty() && key.sponsors.iter().any(|one| one == account_id);
        let does_more_than_write = |key: &Arc<Key>| key.permissions != [Permission::EventsWrite];
        self.keys_of_team(team_id).into_iter().filter(is_theirs).filter(does_more_than_write).collect()
    }

    pub async fn remove_member(
        &self,
        by: &Principal,
        team_id: &str,
        account_id: &str,
        keys: AppKeys,
    ) -> Result<Removed> {
        let (mut was, mut removed) = (Role::Member, Removed::default());
        self.change(by, |by| {
            let is_leaving = by.account_id() == Some(account_id);
            by.must_have(if is_leaving { Role::Member } else { Role::Admin }, team_id)?;
            let roster = self.roster();
            let account;
            (was, account) = roster.member(team_id, account_id)?;
            if !is_leaving {
                check_is_no_sponsor(by, account_id)?;
            }
            // Leaving needs one's full role, which a link from a lower one does not give.
            by.must_have(if is_leaving { was } else { was.manager() }, team_id)?;
            if was == Role::Owner && roster.owner_count(team_id) == 1 {
                return Err(Error::invalid(LAST_OWNER));
            }
            if keys == AppKeys::Revoke {
                by.must_have(Role::Admin, team_id)?;
            }
            let agent_keys = self.agent_keys_of(team_id, account_id).len();
            removed = Removed { agent_keys, app_keys: self.app_keys_of(team_id, account_id) };
            Ok(self.removal(team_id, account, was, keys))
        })
        .await?;
        self.keep_an_owner(team_id, account_id, was).await.map(|()| removed)
    }

    /// With the keys, invitations, links and sign-ins that stand on the member's role.
    fn removal(&self, team_id: &str, account: &Account, role: Role, app_keys: AppKeys) -> Change {
        let roster = self.roster();
        let joinings = roster.joinings(team_id, &account.id).map(|member| final_deletion(MEMBER, &member.id));
        let sign_ins = roster.all_sign_ins().filter(|one| {
            one.team_id() == Some(team_id) && (one.account_id == account.id || one.sponsors().contains(&account.id))
        });
        let invitations = roster.all_invitations().iter().filter(|one| {
            one.team_id == team_id
                && one.is_open()
                && (one.email == account.email || one.sponsors.contains(&account.id))
        });
        let change = Change {
            edits: Vec::new(),
            rows: joinings.chain(sign_ins.map(|sign_in| sign_in.ending())).collect(),
            entries: vec![entry(team_id, Action::Delete, account).noting(json!({"role": role}))],
        };
        let mut keys = self.agent_keys_of(team_id, &account.id);
        keys.extend(self.app_keys_of(team_id, &account.id).into_iter().filter(|_| app_keys == AppKeys::Revoke));
        let revocations = keys.iter().map(|key| self.revocation(key));
        revocations.chain(invitations.map(|invitation| self.withdrawal(invitation))).fold(change, Change::and)
    }

    /// Takes a person out of all teams, even as the last owner, and deletes their account. Returns those teams.
    pub async fn remove_everywhere(&self, by: &Principal, email: &Email, keys: AppKeys) -> Result<Vec<Team>> {
        let mut left = Vec::new();
        self.change(by, |by| {
            by.must_be_admin()?;
            let roster = self.roster();
            let account = roster.account(&Account::id_of(email));
            let account = account.ok_or_else(|| Error::NotFound("that address has no account".into()))?;
            let mut change = Change { rows: vec![self.deletion(ACCOUNT, &account.id)], ..Change::default() };
            change.rows.extend(roster.sign_ins(&account.id).iter().map(|sign_in| sign_in.ending()));
            for (team, role) in roster.teams_of(&account.id) {
                change = change.and(self.removal(&team.id, account, role, keys));
                left.push(team.clone());
            }
            Ok(roster
                .pending()
                .filter(|one| one.email == *email)
                .map(|one| self.withdrawal(one))
                .fold(change, Change::and))
        })
        .await?;
        Ok(left)
    }

    /// The last two owners may step down through two collectors at once. At least one sees that, and is put back.
    async fn keep_an_owner(&self, team_id: &str, account_id: &str, was: Role) -> Result<()> {
        let is_ownerless = || self.roster().team(team_id).is_ok() && self.roster().owner_count(team_id) == 0;
        if was != Role::Owner || self.refresh().await.map(|()| !is_ownerless())? {
            return Ok(());
        }
        self.commit(Actor::system(), || {
            let roster = self.roster();
            let account = roster.account(account_id).ok_or(Error::Storage)?;
            let mut change = self.joining(random_id(), team_id, account, Role::Owner, "being the last owner");
            change.rows.extend(roster.joinings(team_id, account_id).map(|member| final_deletion(MEMBER, &member.id)));
            Ok(change)
        })
        .await?;
        Err(Error::invalid(LAST_OWNER))
    }
}

/// The caller would lock themself out.
fn check_is_no_sponsor(by: &Principal, account_id: &str) -> Result<()> {
    let refusal = "you signed in by their link, which holds only with their role; first get one from the operator";
    if by.sponsors().iter().any(|sponsor| sponsor == account_id) { Err(Error::invalid(refusal)) } else { Ok(()) }
}

fn entry(team_id: &str, action: Action, account: &Account) -> Entry {
    Entry::new(team_id, action, Resource::TeamMember, &account.id, account.email.as_str())
}
