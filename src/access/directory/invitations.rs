//! Inviting, and accepting an invitation.

use serde_json::json;

use super::{Change, Directory, check_room};
use crate::access::audit::{Action, Entry, Resource};
use crate::access::key::digest;
use crate::access::rows::INVITATION;
use crate::access::{Account, Delivery, Invitation, Person, Principal, Role};
use crate::error::{Error, Result};
use crate::model::{Email, Timestamp, random_id};

const INVITATION_DAYS: i64 = 7;
const LINK_DAYS: i64 = 1;
const MAX_PENDING_OF_TEAM: usize = 200;

pub struct Offer {
    pub email: Email,
    pub role: Role,
    pub delivery: Delivery,
}

pub struct Invited {
    pub invitation: Invitation,
    /// Kept nowhere.
    pub token: String,
}

impl Directory {
    /// Replaces the address's earlier invitation, whose id it keeps.
    pub async fn invite(&self, by: &Principal, team_id: &str, offer: Offer) -> Result<Invited> {
        let mut invited = generate(by, team_id, offer, INVITATION_DAYS);
        let invitation = &mut invited.invitation;
        self.change(by, |by| {
            self.team_for(by, team_id, invitation.role.giver())?;
            let roster = self.roster();
            if roster.role(team_id, &Account::id_of(&invitation.email)).is_some() {
                return Err(Error::Conflict("that address is already a member's".into()));
            }
            let pending = Vec::from_iter(roster.pending().filter(|other| other.team_id == team_id));
            match pending.iter().find(|other| other.email == invitation.email) {
                Some(earlier) => invitation.id.clone_from(&earlier.id),
                None => check_room(by, pending.len(), MAX_PENDING_OF_TEAM, "open invitations in a team")?,
            }
            let noted = json!({"email": invitation.email, "role": invitation.role, "by": invitation.delivery});
            let row = self.row(INVITATION, &invitation.row_id(), invitation);
            Ok(Change::of(row, entry(invitation, Action::Create).noting(noted)))
        })
        .await?;
        Ok(invited)
    }

    /// A link that signs a member in. It replaces their earlier one.
    pub async fn make_sign_in_link(&self, by: &Principal, team_id: &str, account_id: &str) -> Result<Invited> {
        let mut made = None;
        self.change(by, |by| {
            self.team_for(by, team_id, Role::Admin)?;
            let roster = self.roster();
            let (role, account) = roster.member(team_id, account_id)?;
            by.must_have(if by.account_id() == Some(account_id) { role } else { role.manager() }, team_id)?;
            let offer = Offer { email: account.email.clone(), role, delivery: Delivery::Hand };
            let invitation = &made.insert(generate(by, team_id, offer, LINK_DAYS)).invitation;
            let entry = Entry::new(team_id, Action::Create, Resource::SignInLink, account_id, account.email.as_str());
            Ok(Change::of(self.row(INVITATION, &invitation.row_id(), invitation), entry))
        })
        .await?;
        made.ok_or(Error::Storage)
    }

    pub async fn revoke_invitation(&self, by: &Principal, team_id: &str, id: &str) -> Result<()> {
        self.change(by, |by| {
            self.team_for(by, team_id, Role::Admin)?;
            let roster = self.roster();
            let invitation =
                roster.pending().find(|one| one.team_id == team_id && one.id == id).ok_or_else(not_found)?;
            Ok(self.withdrawal(invitation))
        })
        .await
    }

    pub(super) fn withdrawal(&self, invitation: &Invitation) -> Change {
        Change::of(self.deletion(INVITATION, &invitation.row_id()), entry(invitation, Action::Delete))
    }

    /// One that stands. It may just have been made through another collector.
    pub async fn invitation(&self, token: &str) -> Result<Invitation> {
        self.catch_up().await?;
        self.roster().invitation(token).cloned()
    }

    /// Those that a person can accept without their token, having shown that the address is theirs.
    pub fn invitations_for(&self, person: &Person) -> Vec<Invitation> {
        let roster = self.roster();
        let own = roster.pending().filter(|invitation| invitation.email == person.account.email);
        own.filter(|_| person.sign_in.voucher.is_none()).cloned().collect()
    }

    /// Returns the role that they then have.
    pub async fn accept(&self, by: &Principal, invitation: &Invitation) -> Result<Role> {
        self.change(by, |by| {
            let person = by.must_be_person()?;
            if person.account.email != invitation.email {
                return Err(Error::Forbidden("that invitation is for another address than you signed in with".into()));
            }
            person.must_be_unvouched()?;
            self.acceptance(&person.account, invitation)
        })
        .await?;
        Ok(self.roster().member(&invitation.team_id, &Account::id_of(&invitation.email))?.0)
    }

    /// A member keeps their role.
    pub(super) fn acceptance(&self, account: &Account, invitation: &Invitation) -> Result<Change> {
        let (roster, team_id) = (self.roster(), &invitation.team_id);
        let current = roster.all_invitations().iter().find(|one| one.sha256 == invitation.sha256);
        if !current.is_some_and(|current| roster.stands(current)) {
            return Err(not_found());
        }
        let accepted = Invitation { accepted_at: Some(Timestamp::now()), ..invitation.clone() };
        let row = self.row(INVITATION, &accepted.row_id(), &accepted);
        if roster.role(team_id, &account.id).is_some() {
            return Ok(Change { rows: vec![row], ..Change::default() });
        }
        let entry =
            entry(invitation, Action::Update).changing(&json!({}), &json!({"accepted_at": accepted.accepted_at}));
        // The same through any collector, so that a removal covers a second acceptance that is still on its way.
        let joining = self.joining(digest(&invitation.sha256), team_id, account, invitation.role, "invitation");
        Ok(Change::of(row, entry).and(joining))
    }
}

fn generate(by: &Principal, team_id: &str, Offer { email, role, delivery }: Offer, days: i64) -> Invited {
    let (token, created_at) = (random_id(), Timestamp::now());
    let invitation = Invitation {
        id: random_id(),
        team_id: team_id.into(),
        email,
        role,
        sha256: digest(&token),
        delivery,
        sponsors: by.sponsors(),
        created_at,
        expires_at: created_at.plus(days * Timestamp::DAY),
        accepted_at: None,
    };
    Invited { invitation, token }
}

fn not_found() -> Error {
    Error::NotFound("there is no such invitation".into())
}

fn entry(invitation: &Invitation, action: Action) -> Entry {
    Entry::new(&invitation.team_id, action, Resource::Invitation, &invitation.id, invitation.email.as_str())
}
