//! Getting an invitation or a sign-in link to its person, for the API and the pages.

use super::{App, Origin};
use crate::access::{Delivery, Invitation, Invited, Offer, Principal, Role};
use crate::error::{Error, Result};
use crate::model::Email;
use crate::model::text::harmless;
use crate::system::mail::Letter;

pub const ACCEPT_PATH: &str = "/invite/accept";

pub struct Sent {
    pub invitation: Invitation,
    /// For the inviter to pass on. `None` if it went by mail.
    pub link: Option<String>,
}

pub async fn invite(
    app: &App,
    by: &Principal,
    origin: &Origin,
    team_id: &str,
    email: Email,
    role: Role,
) -> Result<Sent> {
    let team = app.directory.team_for(by, team_id, role.giver())?;
    let Some(mailer) = &app.mailer else {
        let offer = Offer { email, role, delivery: Delivery::Hand };
        return Ok(by_hand(app.directory.invite(by, team_id, offer).await?, origin));
    };
    mailer.probe().await.map_err(|error| Error::NoMail(format!("the mail server does not work: {error}")))?;
    if let Some(inviter) = by.account_id() {
        app.codes.count_invitation(inviter).await?;
    }
    let Invited { invitation, token } =
        app.directory.invite(by, team_id, Offer { email, role, delivery: Delivery::Mail }).await?;
    let inviter = by.person().map_or("The operator".to_owned(), |person| {
        format!("{} ({})", harmless(&person.account.name), person.account.email)
    });
    let text = format!(
        "{inviter} invites you to the team \"{}\" on Spanloom, with the role {}.\n\nTo join, open\n\n{}\n\n\
         and sign in with this address. The invitation ends on {}.\n",
        harmless(&team.name),
        role.as_str(),
        link(origin, &token),
        invitation.expires_at.date(),
    );
    let letter = Letter { to: invitation.email.clone(), subject: format!("Join {} on Spanloom", team.name), text };
    let unsent = |error| Error::NoMail(format!("the invitation is saved, but its mail was not sent: {error}"));
    mailer.send(letter).await.map_err(unsent)?;
    Ok(Sent { invitation, link: None })
}

/// Where people can get codes, only the operator has a need for links.
pub fn may_hand_out_links(app: &App, by: &Principal) -> bool {
    app.mailer.is_none() || by.must_be_admin().is_ok()
}

pub async fn sign_in_link(app: &App, by: &Principal, origin: &Origin, team_id: &str, account_id: &str) -> Result<Sent> {
    if !may_hand_out_links(app, by) {
        return Err(Error::Forbidden("members sign in with a mailed code; a link needs the admin key".into()));
    }
    Ok(by_hand(app.directory.make_sign_in_link(by, team_id, account_id).await?, origin))
}

fn by_hand(Invited { invitation, token }: Invited, origin: &Origin) -> Sent {
    Sent { invitation, link: Some(link(origin, &token)) }
}

fn link(origin: &Origin, token: &str) -> String {
    format!("{origin}{ACCEPT_PATH}?token={token}")
}
