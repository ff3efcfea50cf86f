//! Who is in which team, at one moment.

use std::collections::HashMap;
use std::sync::Arc;

use super::key::digest;
use super::rows::{ACCOUNT, INVITATION, MEMBER, SIGN_IN, TEAM, of_kind};
use super::{Account, FIRST_TEAM, Invitation, Member, Person, Role, SignIn, Team};
use crate::error::{Error, Result};
use crate::model::{Email, Timestamp};
use crate::store::AccessRow;

#[derive(Default)]
pub struct Roster {
    /// Oldest first, as are the members and invitations.
    teams: Vec<Team>,
    accounts: HashMap<String, Arc<Account>>,
    members: Vec<Member>,
    invitations: Vec<Invitation>,
    /// By the SHA-256 of the token.
    sign_ins: HashMap<String, Arc<SignIn>>,
}

impl Roster {
    /// `founded_at` is the first team's date, until it has a row.
    pub(super) fn new(rows: &[AccessRow], founded_at: Timestamp) -> Self {
        let mut teams: Vec<Team> = of_kind(rows, TEAM).collect();
        if teams.iter().all(|team| team.id != FIRST_TEAM) {
            let (name, slug) = ("Default".to_owned(), "default".to_owned());
            teams.push(Team { id: FIRST_TEAM.into(), name, slug, created_at: founded_at, updated_at: founded_at });
        }
        teams.sort_by_key(|team| (team.id != FIRST_TEAM, team.created_at));
        let exists = |team_id: &str| teams.iter().any(|team| team.id == team_id);
        let mut members: Vec<Member> = of_kind(rows, MEMBER).collect();
        members.retain(|member| exists(&member.team_id));
        members.sort_by_key(|member| member.joined_at);
        let mut invitations: Vec<Invitation> = of_kind(rows, INVITATION).collect();
        invitations.retain(|invitation| exists(&invitation.team_id));
        invitations.sort_by_key(|invitation| invitation.created_at);
        let accounts = of_kind(rows, ACCOUNT).map(|account: Account| (account.id.clone(), Arc::new(account))).collect();
        let sign_ins = of_kind(rows, SIGN_IN).map(|one: SignIn| (one.sha256.clone(), Arc::new(one))).collect();
        Self { teams, accounts, members, invitations, sign_ins }
    }

    /// Whether anybody has gone beyond one team without members.
    pub fn is_in_use(&self) -> bool {
        self.teams.len() > 1 || !self.members.is_empty() || self.invitations.iter().any(Invitation::is_open)
    }

    pub fn teams(&self) -> &[Team] {
        &self.teams
    }

    pub fn team(&self, id: &str) -> Result<&Team> {
        self.teams.iter().find(|team| team.id == id).ok_or_else(|| Error::NotFound("there is no such team".into()))
    }

    pub fn account(&self, id: &str) -> Option<&Arc<Account>> {
        self.accounts.get(id)
    }

    /// Somebody who joined through two collectors at once has two.
    pub(super) fn joinings(&self, team_id: &str, account_id: &str) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(move |member| member.team_id == team_id && member.account_id == account_id)
    }

    pub fn role(&self, team_id: &str, account_id: &str) -> Option<Role> {
        self.joinings(team_id, account_id).next().map(|member| member.role)
    }

    pub fn members(&self, team_id: &str) -> Vec<(&Member, &Arc<Account>)> {
        let is_first = |member: &Member| {
            self.joinings(team_id, &member.account_id).next().is_some_and(|first| first.id == member.id)
        };
        let members = self.members.iter().filter(|member| member.team_id == team_id && is_first(member));
        members.filter_map(|member| Some((member, self.account(&member.account_id)?))).collect()
    }

    pub fn member(&self, team_id: &str, account_id: &str) -> Result<(Role, &Arc<Account>)> {
        let found = self.role(team_id, account_id).zip(self.account(account_id));
        found.ok_or_else(|| Error::NotFound("there is no such member".into()))
    }

    pub fn teams_of(&self, account_id: &str) -> Vec<(&Team, Role)> {
        let own = Vec::from_iter(self.members.iter().filter(|member| member.account_id == account_id));
        let role = |team: &Team| Some(own.iter().find(|member| member.team_id == team.id)?.role);
        self.teams.iter().filter_map(|team| Some((team, role(team)?))).collect()
    }

    pub fn owner_count(&self, team_id: &str) -> usize {
        self.members(team_id).iter().filter(|(member, _)| member.role == Role::Owner).count()
    }

    /// The lowest of the sponsors' roles, or `None` if one has left.
    pub(super) fn authority(&self, team_id: &str, sponsors: &[String]) -> Option<Role> {
        sponsors.iter().try_fold(Role::Owner, |least, sponsor| Some(least.min(self.role(team_id, sponsor)?)))
    }

    pub(super) fn all_invitations(&self) -> &[Invitation] {
        &self.invitations
    }

    /// An invitation lapses when its inviter could no longer make it.
    pub(super) fn stands(&self, invitation: &Invitation) -> bool {
        invitation.is_open()
            && self.authority(&invitation.team_id, &invitation.sponsors) >= Some(invitation.role.giver())
    }

    /// Those that stand, and are not a member's sign-in link.
    pub fn pending(&self) -> impl Iterator<Item = &Invitation> {
        let is_member = |one: &Invitation| self.role(&one.team_id, &Account::id_of(&one.email)).is_some();
        self.invitations.iter().filter(move |one| self.stands(one) && !is_member(one))
    }

    /// `None` for the admin key.
    pub fn inviter(&self, invitation: &Invitation) -> Option<&Arc<Account>> {
        self.account(invitation.sponsors.first()?)
    }

    pub fn is_invited(&self, email: &Email) -> bool {
        self.pending().any(|invitation| invitation.email == *email)
    }

    pub fn invitation(&self, token: &str) -> Result<&Invitation> {
        let sha256 = digest(token);
        match self.invitations.iter().find(|invitation| invitation.sha256 == sha256) {
            Some(invitation) if self.stands(invitation) => Ok(invitation),
            Some(_) => Err(Error::Gone("that link was used or has expired; ask the team's admin for a new one")),
            None => Err(Error::NotFound("there is no such invitation; it may have been revoked or replaced".into())),
        }
    }

    /// Oldest first.
    pub fn sign_ins(&self, account_id: &str) -> Vec<Arc<SignIn>> {
        let own = self.sign_ins.values().filter(|one| one.account_id == account_id);
        let mut own = Vec::from_iter(own.filter(|one| one.expires_at > Timestamp::now()).cloned());
        own.sort_by_key(|sign_in| sign_in.created_at);
        own
    }

    pub(super) fn all_sign_ins(&self) -> impl Iterator<Item = &Arc<SignIn>> {
        self.sign_ins.values()
    }

    /// Whoever has the token with this digest.
    pub(super) fn person(&self, sha256: &str) -> Option<Person> {
        let sign_in = self.sign_ins.get(sha256).filter(|sign_in| sign_in.expires_at > Timestamp::now())?.clone();
        let limited = |(team, role): (&Team, Role)| {
            let limit = match &sign_in.voucher {
                None => Role::Owner,
                Some(voucher) if voucher.team_id == team.id => self.authority(&team.id, &voucher.sponsors)?,
                Some(_) => return None,
            };
            Some((team.id.clone(), role.min(limit)))
        };
        let roles = self.teams_of(&sign_in.account_id).into_iter().filter_map(limited).collect();
        Some(Person { account: self.account(&sign_in.account_id)?.clone(), sign_in, roles })
    }
}
