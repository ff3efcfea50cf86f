use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::{Value as Json, json};

use super::client::{Client, typed};
use super::output::{table, word};
use crate::access::{Role, Team};
use crate::api::accounts::DeletedAccount;
use crate::api::invitations::{InvitationView, MemberLink};
use crate::api::teams::{KeptKey, Membership, TeamDetail, TeamList};
use crate::model::Email;
use crate::model::segment;
use crate::model::text::harmless;

#[derive(clap::Args)]
pub struct Args {
    /// The team's id, slug or name [default: that of --site, or the first]
    #[arg(long, env = "SPANLOOM_TEAM", global = true)]
    team: Option<String>,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the teams
    List,
    /// Make a team
    Create {
        name: String,
        /// [default: made from the name]
        #[arg(long)]
        slug: Option<String>,
    },
    /// Give --team another name
    Rename { name: String },
    /// Delete --team and its sites, and erase their data
    Delete {
        /// Confirm that this cannot be undone
        #[arg(long)]
        yes: bool,
    },
    /// List the members and open invitations of --team
    Members,
    /// Invite somebody by mail; without a mail server, print a link to give them
    Invite {
        email: String,
        #[arg(long, default_value = "member")]
        role: Role,
    },
    /// Change a member's role
    Role { email: String, role: Role },
    /// Remove a member and revoke their agent keys, or revoke an invitation
    Remove {
        email: String,
        /// From all teams, even as the last owner, and delete their account; needs the admin key
        #[arg(long)]
        everywhere: bool,
        /// Also revoke the server and erasing keys that they made, which apps may be using
        #[arg(long)]
        revoke_app_keys: bool,
    },
    /// Print a link that signs a member in, once and within a day
    Link { email: String },
}

pub async fn run(Args { team, command }: Args, client: &Client) -> Result<()> {
    let path = async || anyhow::Ok(format!("/v1/teams/{}", segment::encode(&client.team_id(team.as_deref()).await?)));
    match command {
        Command::List => client.show_as(&client.get("/v1/auth/teams", &[]).await?, |TeamList { teams }| {
            let row = |Membership { team, role }| [team.id, team.name, team.slug, word(role)];
            table(["ID", "NAME", "SLUG", "ROLE"], teams.into_iter().map(row))
        }),
        Command::Create { name, slug } => {
            let made = client.call(Method::POST, "/v1/teams", &json!({"name": name, "slug": slug})).await?;
            client.show_as(&made, |team: Team| table(["ID", "NAME", "SLUG"], [[team.id, team.name, team.slug]]))
        }
        Command::Rename { name } => {
            let renamed = client.call(Method::PATCH, &path().await?, &json!({"name": name})).await?;
            client.show(&renamed, |_| "Renamed.\n".into())
        }
        Command::Delete { yes } => {
            ensure!(team.is_some(), "Name the team to delete with --team.");
            let path = path().await?;
            ensure!(yes, "This erases all data of the team's sites for good; add --yes to go on.");
            let deleted = client.call(Method::DELETE, &path, &Json::Null).await?;
            client.show(&deleted, |_| "Deleted the team, its sites and their data.\n".into())
        }
        Command::Members => client.show_as(&client.get(&path().await?, &[]).await?, members),
        Command::Invite { email, role } => {
            let (path, body) = (format!("{}/invitations", path().await?), json!({"email": email, "role": role}));
            client.show_as(&client.call(Method::POST, &path, &body).await?, |made: InvitationView| match made.url {
                Some(url) => {
                    format!("Give this link to {} alone. It signs them in, once:\n{url}\n", made.email)
                }
                None => format!("An invitation is on its way to {}.\n", made.email),
            })
        }
        Command::Role { email, role } => {
            let member = person(client, &path().await?, email, Among::Members).await?;
            client.show(&client.call(Method::PATCH, &member, &json!({"role": role})).await?, |_| "Changed.\n".into())
        }
        Command::Remove { email, everywhere: true, revoke_app_keys } => {
            let path = format!("/v1/accounts/{}?revoke_app_keys={revoke_app_keys}", segment::encode(&email));
            let deleted = client.call(Method::DELETE, &path, &Json::Null).await?;
            client.show_as(&deleted, |DeletedAccount { teams, .. }| {
                let teams = table(["NAME", "SLUG"], teams.into_iter().map(|team| [team.name, team.slug]));
                format!("Deleted the account. These teams remain:\n{teams}")
            })
        }
        Command::Remove { email, everywhere: false, revoke_app_keys } => {
            let person = person(client, &path().await?, email, Among::MembersAndInvited).await?;
            let revoking = if revoke_app_keys && person.contains("/members/") { "?revoke_app_keys=true" } else { "" };
            client.show(&client.call(Method::DELETE, &format!("{person}{revoking}"), &Json::Null).await?, |answer| {
                let offer = |KeptKey { id, name }| {
                    format!(
                        "Their key {} can still read or erase: `spanloom key revoke {id}` ends it.\n",
                        harmless(&name)
                    )
                };
                let offers = String::from_iter(typed::<Vec<_>>(&answer["kept_keys"]).into_iter().flatten().map(offer));
                let others = answer["revoked_app_keys"].as_u64().filter(|count| *count > 0);
                let others = others.map(|count| format!(" Other keys revoked: {count}.")).unwrap_or_default();
                match answer["revoked_agent_keys"].as_u64() {
                    Some(count) => format!("Removed. Agent keys revoked: {count}.{others}\n{offers}"),
                    None => "Revoked the invitation.\n".into(),
                }
            })
        }
        Command::Link { email } => {
            let links = format!("{}/sign-in-links", person(client, &path().await?, email, Among::Members).await?);
            client.show_as(&client.call(Method::POST, &links, &Json::Null).await?, |made: MemberLink| {
                format!("{}\n", made.url.unwrap_or_default())
            })
        }
    }
}

#[derive(PartialEq, Eq)]
enum Among {
    Members,
    MembersAndInvited,
}

/// The path of whoever has the address.
async fn person(client: &Client, team_path: &str, email: String, among: Among) -> Result<String> {
    let email = Email::try_from(email)?;
    let TeamDetail { team, members, pending_invitations } = typed(&client.get(team_path, &[]).await?)?;
    let members = members.into_iter().map(|one| (one.email, "members", one.user_id));
    let invited = pending_invitations.into_iter().map(|one| (one.email, "invitations", one.id));
    let mut people = members.chain(invited.filter(|_| among == Among::MembersAndInvited));
    let (_, route, id) = people
        .find(|(address, ..)| address == email.as_str())
        .with_context(|| format!("{email} is no member of `{}`; --team picks another.", harmless(&team.name)))?;
    Ok(format!("{team_path}/{route}/{}", segment::encode(&id)))
}

fn members(TeamDetail { members, pending_invitations, .. }: TeamDetail) -> String {
    let members = members
        .into_iter()
        .map(|one| [one.email, one.name, word(one.role), format!("joined {:.10}", one.joined_at.to_string())]);
    let invited = pending_invitations.into_iter().map(|one| {
        [one.email, String::new(), word(one.role), format!("invited until {:.10}", one.expires_at.to_string())]
    });
    table(["EMAIL", "NAME", "ROLE", "STATE"], members.chain(invited))
}
