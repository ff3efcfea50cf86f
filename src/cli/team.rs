use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::{Value as Json, json};

use super::client::{Client, columns, items, segment, table, text};
use crate::access::Role;
use crate::model::Email;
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
    },
    /// Print a link that signs a member in, once and within a day
    Link { email: String },
}

pub async fn run(Args { team, command }: Args, client: &Client) -> Result<()> {
    let path = async || anyhow::Ok(format!("/v1/teams/{}", segment(&client.team_id(team.as_deref()).await?)));
    match command {
        Command::List => client.show(&client.get("/v1/auth/teams", &[]).await?, |list| {
            columns(items(&list["teams"]), &["id", "name", "slug", "role"])
        }),
        Command::Create { name, slug } => {
            let made = client.call(Method::POST, "/v1/teams", &json!({"name": name, "slug": slug})).await?;
            client.show(&made, |made| columns(std::slice::from_ref(made), &["id", "name", "slug"]))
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
        Command::Members => client.show(&client.get(&path().await?, &[]).await?, members),
        Command::Invite { email, role } => {
            let (path, body) = (format!("{}/invitations", path().await?), json!({"email": email, "role": role}));
            client.show(&client.call(Method::POST, &path, &body).await?, |made| match made["url"].as_str() {
                Some(url) => {
                    format!("Give this link to {} alone. It signs them in, once:\n{url}\n", text(&made["email"]))
                }
                None => format!("An invitation is on its way to {}.\n", text(&made["email"])),
            })
        }
        Command::Role { email, role } => {
            let member = person(client, &path().await?, email, &[MEMBERS]).await?;
            client.show(&client.call(Method::PATCH, &member, &json!({"role": role})).await?, |_| "Changed.\n".into())
        }
        Command::Remove { email, everywhere: true } => {
            let deleted =
                client.call(Method::DELETE, &format!("/v1/accounts/{}", segment(&email)), &Json::Null).await?;
            client.show(&deleted, |deleted| {
                format!(
                    "Deleted the account. These teams remain:\n{}",
                    columns(items(&deleted["teams"]), &["name", "slug"])
                )
            })
        }
        Command::Remove { email, everywhere: false } => {
            let person = person(client, &path().await?, email, &[MEMBERS, INVITED]).await?;
            client.show(&client.call(Method::DELETE, &person, &Json::Null).await?, |answer| {
                match answer["revoked_agent_keys"].as_u64() {
                    Some(count) => format!("Removed. Agent keys revoked: {count}.\n"),
                    None => "Revoked the invitation.\n".into(),
                }
            })
        }
        Command::Link { email } => {
            let links = format!("{}/sign-in-links", person(client, &path().await?, email, &[MEMBERS]).await?);
            client.show(&client.call(Method::POST, &links, &Json::Null).await?, |made| {
                format!("{}\n", text(&made["url"]))
            })
        }
    }
}

/// One of a team's lists of people.
struct List {
    key: &'static str,
    route: &'static str,
    id: &'static str,
}

const MEMBERS: List = List { key: "members", route: "members", id: "user_id" };
const INVITED: List = List { key: "pending_invitations", route: "invitations", id: "id" };

/// The path of whoever has the address in one of the lists.
async fn person(client: &Client, team_path: &str, email: String, lists: &[List]) -> Result<String> {
    let (email, team) = (Email::try_from(email)?, client.get(team_path, &[]).await?);
    let find = |list: &List| {
        let found = items(&team[list.key]).iter().find(|one| one["email"] == email.as_str())?;
        Some(format!("{team_path}/{}/{}", list.route, segment(text(&found[list.id]))))
    };
    let name = harmless(text(&team["name"]));
    lists.iter().find_map(find).with_context(|| format!("{email} is no member of `{name}`; --team picks another."))
}

fn members(team: &Json) -> String {
    let row = |one: &Json| {
        let state = match one["joined_at"].as_str() {
            Some(time) => format!("joined {time:.10}"),
            None => format!("invited until {:.10}", text(&one["expires_at"])),
        };
        [text(&one["email"]).into(), text(&one["name"]).into(), text(&one["role"]).into(), state]
    };
    let rows = [MEMBERS, INVITED].into_iter().flat_map(|list| items(&team[list.key])).map(row);
    table(["EMAIL", "NAME", "ROLE", "STATE"], rows)
}
