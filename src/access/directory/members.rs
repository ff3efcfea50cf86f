//! Changing members' roles, and removing them.

use std::sync::Arc;

use serde_json::json;

use super::{Change, Directory};
use crate::access::audit::{Action, Actor, Entry, Resource};
use crate::access::rows::{INVITATION, MEMBER, final_deletion};
use crate::access::{Account, Key, Member, Principal, Role};
use crate::error::{Error, Result};
use crate::model::{Timestamp, random_id};

const LAST_OWNER: &str = "a team keeps its last owner; make somebody else an owner first";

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
            if was == Role::Owner && role < was && roster.owner_count(team_id) == 1 {
                return Err(Error::invalid(LAST_OWNER));
            }
            let changed = |member: &Member| self.row(MEMBER, &member.id, &Member { role, ..member.clone() });
            let entry = entry(team_id, Action::Update, account).changing(&json!({"role": was}), &json!({"role": role}));
            Ok(Change { rows: roster.joinings(team_id, account_id).map(changed).collect(), entries: vec![entry] })
        })
        .await?;
        self.keep_an_owner(team_id, account_id, was).await
    }

    /// The keys that go with a member.
    pub fn agent_keys_of(&self, team_id: &str, account_id: &str) -> Vec<Arc<Key>> {
        self.keys_of_team(team_id).into_iter().filter(|key| key.holder() == Some(account_id)).collect()
    }

    /// Also revokes their agent keys, and the invitations and links from or for them. Returns how many keys.
    pub async fn remove_member(&self, by: &Principal, team_id: &str, account_id: &str) -> Result<usize> {
        let (mut was, mut revoked) = (Role::Member, 0);
        self.change(by, |by| {
            let is_leaving = by.account_id() == Some(account_id);
            by.must_have(if is_leaving { Role::Member } else { Role::Admin }, team_id)?;
            let roster = self.roster();
            let account;
            (was, account) = roster.member(team_id, account_id)?;
            // Leaving needs one's full role, which a link from a lower one does not give.
            by.must_have(if is_leaving { was } else { was.manager() }, team_id)?;
            if was == Role::Owner && roster.owner_count(team_id) == 1 {
                return Err(Error::invalid(LAST_OWNER));
            }
            let joinings = roster.joinings(team_id, account_id).map(|member| final_deletion(MEMBER, &member.id));
            let invitations = roster.all_invitations().iter().filter(|one| {
                let is_theirs = one.email == account.email || one.sponsors.iter().any(|sponsor| sponsor == account_id);
                one.team_id == team_id && one.is_open() && is_theirs
            });
            let change = Change {
                rows: joinings.chain(invitations.map(|one| self.deletion(INVITATION, &one.row_id()))).collect(),
                entries: vec![entry(team_id, Action::Delete, account).noting(json!({"role": was}))],
            };
            let keys = self.agent_keys_of(team_id, account_id);
            revoked = keys.len();
            Ok(keys.iter().fold(change, |change, key| change.and(self.revocation(key))))
        })
        .await?;
        self.keep_an_owner(team_id, account_id, was).await.map(|()| revoked)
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

fn entry(team_id: &str, action: Action, account: &Account) -> Entry {
    Entry::new(team_id, action, Resource::TeamMember, &account.id, account.email.as_str())
}
