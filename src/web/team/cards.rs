//! The parts of a team's page. Each offers only what the visitor's role allows.

use maud::{Markup, html};

use crate::access::{Account, Invitation, Member, Role, Team};
use crate::edge::{App, inviting};
use crate::web::forms::{self, Filled};
use crate::web::layout::link_to_team;
use crate::web::visitor::Visitor;
use crate::web::{setup, widgets};

const ENDS: &str = "The agent keys made under this account stop working, as do sign-ins that came by its links. \
                    Its alerts are paused until an admin resumes them.";

pub struct Cards<'c> {
    pub app: &'c App,
    pub visitor: &'c Visitor,
    pub team: &'c Team,
    /// The visitor's.
    pub role: Role,
}

impl Cards<'_> {
    fn form(&self, action: &str, fields: &Markup) -> Markup {
        forms::action(self.visitor, &link_to_team("/team", self.team), action, fields)
    }

    fn entry(&self, action: &str, labels: &[(&str, &str)], fields: &dyn Fn(&Filled<'_>) -> Markup) -> Markup {
        forms::entry(self.visitor, &link_to_team("/team", self.team), action, labels, fields)
    }

    fn role_choice(&self, label: &str, chosen: Role) -> Markup {
        html! {
            select name="role" aria-label=(label) {
                @for role in Role::ALL.into_iter().filter(|role| role.giver() <= self.role) {
                    option selected[role == chosen] { (role.as_str()) }
                }
            }
        }
    }

    pub fn members(&self) -> Markup {
        let roster = self.app.directory.roster();
        let invite = |filled: &Filled<'_>| {
            let chosen = Role::ALL.into_iter().find(|role| Some(role.as_str()) == filled.value("role"));
            html! {
                (filled.input("email", "A colleague's email", "email"))
                (self.role_choice("Their role", chosen.unwrap_or(Role::Member)))
                button.primary { "Invite" }
            }
        };
        html! {
            section.card.spaced #members {
                table.roster {
                    thead { tr { th { "Members" } th.medium { "Role" } th.number.optional { "Joined" } td.medium {} } }
                    tbody {
                        @for (member, account) in roster.members(&self.team.id) { (self.member(member, account)) }
                        @for invitation in roster.pending().filter(|one| one.team_id == self.team.id) {
                            (self.invitation(invitation))
                        }
                    }
                }
                @if self.role >= Role::Admin { .footer { (self.entry("invite", &[("email", "Email")], &invite)) } }
                .footer.muted {
                    "Members read and export. Admins also manage sites, keys and members, and erase. "
                    "Owners also manage admins and owners."
                }
            }
        }
    }

    fn member(&self, member: &Member, account: &Account) -> Markup {
        let is_self = self.visitor.who.account_id() == Some(&account.id);
        let is_managed = !is_self && self.role >= member.role.manager();
        let is_last_owner = member.role == Role::Owner && self.app.directory.roster().owner_count(&self.team.id) == 1;
        let who = html! { input type="hidden" name="user_id" value=(account.id); };
        let role = html! {
            (who) (self.role_choice(&format!("Role of {}", account.email), member.role)) button.plain { "Save" }
        };
        let (removal, question) = match is_self {
            true => ("Leave", format!("Leave this team? {ENDS}")),
            false => ("Remove", format!("Remove {}? {ENDS}", account.email)),
        };
        let keys = self.app.directory.app_keys_of(&self.team.id, &account.id);
        let names = Vec::from_iter(keys.iter().map(|key| key.name.as_str())).join(", ");
        let offer = html! {
            @if !keys.is_empty() && self.role >= Role::Admin {
                label title=(names) {
                    input type="checkbox" name="revoke_app_keys"; " Revoke their server and erasing keys"
                }
            }
        };
        let remove = html! { (who) (offer) button.plain.danger data-confirm=(question) { (removal) } };
        html! {
            tr {
                td.clip {
                    bdi { (account.name) } @if is_self { " " span.pill.generic { "you" } }
                    span.second.muted.clip { (account.email) }
                }
                td { @if is_managed { (self.form("set_role", &role)) } @else { (member.role.as_str()) } }
                td.number.muted.optional { (widgets::time_in(&self.visitor.zone, member.joined_at)) }
                td {
                    .actions {
                        @if is_managed && inviting::may_hand_out_links(self.app, &self.visitor.who) {
                            (self.form("link", &html! { (who) button.plain { "Sign-in link" } }))
                        }
                        @if (is_managed || is_self) && !is_last_owner {
                            (self.form("remove", &remove))
                        }
                    }
                }
            }
        }
    }

    fn invitation(&self, invitation: &Invitation) -> Markup {
        let revoke = html! { button.plain.danger name="id" value=(invitation.id) { "Revoke" } };
        html! {
            tr {
                td.clip {
                    (invitation.email) " " span.pill.warn { "invited" }
                    span.second.muted { "until " (self.visitor.zone.format(invitation.expires_at, "%b %-d, %H:%M")) }
                }
                td { (invitation.role.as_str()) }
                td.number.optional { (widgets::absent()) }
                td { @if self.role >= Role::Admin { .actions { (self.form("revoke_invitation", &revoke)) } } }
            }
        }
    }

    pub fn sites(&self) -> Markup {
        let form =
            (self.role >= Role::Admin).then(|| setup::new_site_form(self.visitor, &link_to_team("/team", self.team)));
        setup::sites(&self.app.directory.sites_of_team(&self.team.id), None, form)
    }

    pub fn settings(&self) -> Markup {
        let rename = |filled: &Filled<'_>| {
            html! {
                input name="name" value=(filled.value("name").unwrap_or(&self.team.name)) aria-label="The team's name"
                    aria-invalid=[filled.marks("name")] required;
                button { "Rename" }
            }
        };
        html! {
            section.card.padded {
                @if self.role >= Role::Admin { h2 { "Name" } (self.entry("rename", forms::NAME, &rename)) }
                @if self.visitor.who.person().is_none_or(|person| person.must_be_unvouched().is_ok()) {
                    h2 { "Another team" }
                    (self.entry("create_team", forms::NAME, &|filled| html! {
                        (filled.input("name", "Name of a new team", "text")) button { "Make team" }
                    }))
                }
                @if self.app.directory.deletable_team(&self.visitor.who, &self.team.id).is_ok() {
                    h2 { "Delete this team, and erase its sites' data" }
                    (self.entry("delete", forms::NAME, &|filled| html! {
                        (filled.input("name", "Type the team's name", "text")) button.danger { "Delete team" }
                    }))
                }
                h2 { "Team id" }
                code { (self.team.id) }
            }
        }
    }
}
