//! Making, renaming and deleting teams.

use serde_json::json;

use super::{Change, Directory, check_room};
use crate::access::audit::{Action, Entry, Resource};
use crate::access::rows::{INVITATION, KEY, MEMBER, TEAM, final_deletion};
use crate::access::site::check_name;
use crate::access::{Account, FIRST_TEAM, Principal, Role, Team};
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp, random_id};

const MAX_TEAMS_OF_PERSON: usize = 20;
const MAX_SLUG_BYTES: usize = 64;

impl Directory {
    /// With the caller's role in each.
    pub fn teams_of(&self, who: &Principal) -> Vec<(Team, Role)> {
        self.roster().teams().iter().filter_map(|team| Some((team.clone(), who.role_in(&team.id)?))).collect()
    }

    /// For a caller who has at least this role in it.
    pub fn team_for(&self, who: &Principal, id: &str, least: Role) -> Result<Team> {
        who.must_have(least, id)?;
        self.roster().team(id).cloned()
    }

    /// A person becomes its owner.
    pub async fn create_team(&self, by: &Principal, name: String, slug: Option<String>) -> Result<Team> {
        let team = new_team(name, slug)?;
        self.change(by, |by| {
            by.must_be_no_key()?;
            if let Some(person) = by.person() {
                person.must_be_unvouched()?;
                // Or whoever was removed could stay in by way of a team of their own.
                if person.roles.is_empty() && !self.is_open_to(&person.account.email) {
                    return Err(Error::Forbidden("only a member of a team can make another".into()));
                }
                check_room(by, person.roles.len(), MAX_TEAMS_OF_PERSON, "teams for a person")?;
            }
            if self.roster().teams().iter().any(|other| other.slug == team.slug) {
                return Err(Error::Conflict(format!("the slug `{}` is taken", team.slug)));
            }
            Ok(self.team_creation(&team, by.person().map(|person| &*person.account)))
        })
        .await?;
        Ok(team)
    }

    pub(super) fn team_creation(&self, team: &Team, owner: Option<&Account>) -> Change {
        let noted = json!({"name": team.name, "slug": team.slug});
        let change = Change::of(self.row(TEAM, &team.id, team), entry(team, Action::Create).noting(noted));
        owner.into_iter().fold(change, |change, owner| {
            change.and(self.joining(random_id(), &team.id, owner, Role::Owner, "founding"))
        })
    }

    pub async fn rename_team(&self, by: &Principal, id: &str, name: String) -> Result<Team> {
        self.change(by, |by| {
            let before = self.team_for(by, id, Role::Admin)?;
            check_name(&name)?;
            let team = Team { name, updated_at: Timestamp::now(), ..before.clone() };
            let entry =
                entry(&team, Action::Update).changing(&json!({"name": before.name}), &json!({"name": team.name}));
            Ok(Change::of(self.row(TEAM, id, &team), entry))
        })
        .await?;
        self.roster().team(id).cloned()
    }

    /// Refuses as `delete_team` would.
    pub fn deletable_team(&self, by: &Principal, id: &str) -> Result<Team> {
        let team = self.team_for(by, id, Role::Owner)?;
        if by.person().is_some_and(|person| person.roles.len() == 1) {
            return Err(Error::invalid("Cannot delete your only team"));
        }
        if id == FIRST_TEAM {
            return Err(Error::invalid("the first team cannot be deleted, since sites go to it by default"));
        }
        Ok(team)
    }

    /// With its sites, keys, members and invitations. The data of `erased` sites is seen to, and it may have no others.
    pub async fn delete_team(&self, by: &Principal, id: &str, erased: &[SiteId]) -> Result<()> {
        self.change(by, |by| {
            let (team, roster) = (self.deletable_team(by, id)?, self.roster());
            let sites = self.sites_of_team(id);
            if sites.iter().any(|site| !erased.contains(&site.id)) {
                return Err(Error::Conflict("the team has just got another site; try again".into()));
            }
            let of_sites = sites.iter().map(|site| self.site_deletion(site)).fold(Change::default(), Change::and);
            let mut change = of_sites.and(Change::of(final_deletion(TEAM, id), entry(&team, Action::Delete)));
            change.rows.extend(self.keys_of_team(id).iter().map(|key| final_deletion(KEY, &key.id)));
            change.rows.extend(roster.members(id).iter().map(|(member, _)| final_deletion(MEMBER, &member.id)));
            let invitations = roster.all_invitations().iter().filter(|invitation| invitation.team_id == id);
            change.rows.extend(invitations.map(|invitation| final_deletion(INVITATION, &invitation.row_id())));
            Ok(change)
        })
        .await
    }
}

/// Without a slug, one is made from the name.
pub(super) fn new_team(name: String, slug: Option<String>) -> Result<Team> {
    check_name(&name)?;
    let (id, now) = (random_id(), Timestamp::now());
    let slug = slug.unwrap_or_else(|| {
        let words = name.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let start: String = words.flat_map(|word| word.chars().chain(['-'])).take(MAX_SLUG_BYTES - 8).collect();
        start.to_ascii_lowercase() + &id[..8]
    });
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    if !(1..=MAX_SLUG_BYTES).contains(&slug.len()) || !slug.bytes().all(is_allowed) {
        return Err(Error::invalid(format!("`slug` is 1 to {MAX_SLUG_BYTES} lower-case letters, digits or `-`")));
    }
    Ok(Team { id, name, slug, created_at: now, updated_at: now })
}

fn entry(team: &Team, action: Action) -> Entry {
    Entry::new(&team.id, action, Resource::Team, &team.id, &team.name)
}
