//! Signing in by a mailed code or a link, for the API and the pages.

use axum::http::{HeaderMap, header};

use super::App;
use crate::access::codes::{CODE_MINUTES, Code, Outcome};
use crate::access::{Arrival, Delivery};
use crate::error::{Error, Result};
use crate::model::Email;
use crate::system::mail::Letter;
use crate::system::tasks::spawn;
use crate::wire::product::client::client;

const NO_SERVER: &str = "this Spanloom has no mail server; ask an admin for a sign-in link";
const SERVER_DOWN: &str = "the mail server does not work; the collector's log says why";

/// Does the same for any address up to its answer. Only then is the mail sent, if the address may sign in.
pub async fn send_code(app: &App, email: Email) -> Result<()> {
    let mailer = app.mailer.clone().ok_or_else(|| Error::NoMail(NO_SERVER.into()))?;
    // So that an outage uses up nobody's codes.
    mailer.probe().await.map_err(|_| Error::NoMail(SERVER_DOWN.into()))?;
    let Code { digits, long } = app.codes.issue(&email).await?;
    app.directory.catch_up().await?;
    let directory = app.directory.clone();
    spawn(async move {
        if !directory.admits(&email) {
            return;
        }
        let text = format!(
            "Your code for Spanloom is\n\n    {digits}\n\nIt works once, within {CODE_MINUTES} minutes.\n\
             If wrong guesses have cancelled it, paste this one in its place:\n\n    {long}\n\n\
             If you did not ask for it, there is nothing to do. Give it to nobody.\n"
        );
        if let Err(error) = mailer.send(Letter { to: email, subject: "Your sign-in code".into(), text }).await {
            // A server may quote what it refuses.
            let cause = error.to_string().replace(&long, "…").replace(&digits, "…");
            tracing::warn!("a sign-in code was not sent: {cause}");
        }
    });
    Ok(())
}

pub async fn by_code(app: &App, headers: &HeaderMap, email: &Email, code: &str) -> Result<Arrival> {
    app.codes.redeem(email, code, Outcome::Spend).await?;
    app.directory.sign_in(email, client_name(headers)).await
}

pub async fn by_link(app: &App, headers: &HeaderMap, token: &str) -> Result<Arrival> {
    let invitation = app.directory.invitation(token).await?;
    if invitation.delivery == Delivery::Mail {
        return Err(Error::Forbidden("that invitation came by mail; sign in with a code to accept it".into()));
    }
    // Before the link is used up.
    app.directory.may_sign_in_by(&invitation)?;
    app.codes.claim_link(token).await?;
    app.directory.sign_in_by_link(&invitation, client_name(headers)).await
}

/// Only names that the parser knows, so none of the sender's own text.
fn client_name(headers: &HeaderMap) -> String {
    let found = client(headers.get(header::USER_AGENT).and_then(|value| value.to_str().ok()).unwrap_or_default());
    match (&*found.browser, &*found.os) {
        ("", _) => "A script".to_owned(),
        (browser, "") => browser.to_owned(),
        (browser, os) => format!("{browser} on {os}"),
    }
}
