//! Sending plain text through the operator's mail server.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use lettre::message::{Mailbox, SinglePart};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use percent_encoding::percent_decode_str;
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use crate::model::text::harmless;
use crate::model::{Email, random_id};

const FORM: &str = "--smtp-url must be smtp(s)://[user:password@]host[:port][?tls=required|none]";
/// For a whole conversation with the server.
const TIMEOUT: Duration = Duration::from_secs(15);
/// For so long the outcome of a probe stands, so that no stranger can make us flood the server.
const PROBE_LIFE: Duration = Duration::from_secs(2);

pub struct Letter {
    pub to: Email,
    pub subject: String,
    pub text: String,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct MailError(String);

struct Probe {
    at: Instant,
    outcome: Result<(), MailError>,
}

pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    last_probe: Mutex<Option<Probe>>,
}

impl Mailer {
    /// No error repeats the URL, which may hold a password.
    pub fn new(url: &str, from: &str) -> Result<Self> {
        let from: Mailbox = from.trim().parse().ok().context("--mail-from must be an address, or `Name <address>`")?;
        let url = Url::parse(url.trim()).ok().context(FORM)?;
        ensure!(matches!(url.path(), "" | "/") && url.fragment().is_none(), "{FORM}; percent-encode the password");
        let host = url.host_str().context(FORM)?.trim_matches(['[', ']']);
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
            .port(url.port().unwrap_or(if url.scheme() == "smtps" { 465 } else { 587 }))
            .hello_name(ClientId::Domain(from.email.domain().to_owned()))
            .tls(tls(&url, host)?);
        if !url.username().is_empty() {
            let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
            let password = url.password().context(FORM)?;
            builder = builder.credentials(Credentials::new(decoded(url.username()), decoded(password)));
        }
        Ok(Self { transport: builder.build(), from, last_probe: Mutex::default() })
    }

    /// Whether the server answers, and takes our password.
    pub async fn probe(&self) -> Result<(), MailError> {
        let mut last = self.last_probe.lock().await;
        if let Some(probe) = last.as_ref().filter(|probe| probe.at.elapsed() < PROBE_LIFE) {
            return probe.outcome.clone();
        }
        let outcome = in_time(self.transport.test_connection()).await.map(drop);
        if let Err(error) = &outcome {
            tracing::warn!("the mail server does not work: {error}");
        }
        last.insert(Probe { at: Instant::now(), outcome }).outcome.clone()
    }

    pub async fn send(&self, Letter { to, subject, text }: Letter) -> Result<(), MailError> {
        let message = Message::builder()
            .from(self.from.clone())
            .to(to.as_str().parse().map_err(failure)?)
            .message_id(Some(format!("<{}@{}>", random_id(), self.from.email.domain())))
            .subject(harmless(&subject))
            .singlepart(SinglePart::plain(text));
        in_time(self.transport.send(message.map_err(failure)?)).await.map(drop)
    }
}

/// A password crosses no network in the clear, unless the operator says so.
fn tls(url: &Url, host: &str) -> Result<Tls> {
    let parameters = |is_checked: bool| {
        let builder = TlsParameters::builder(host.to_owned()).dangerous_accept_invalid_certs(!is_checked);
        builder.build().map_err(|error| anyhow!("TLS for --smtp-url cannot be set up: {error}"))
    };
    let is_local = host == "localhost" || host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback());
    Ok(match (url.scheme(), url.query()) {
        ("smtps", None) => Tls::Wrapper(parameters(true)?),
        // Whoever could forge a certificate here could also hide STARTTLS, so a check would only stop honest servers.
        ("smtp", None) if url.password().is_none() || is_local => Tls::Opportunistic(parameters(false)?),
        ("smtp", None | Some("tls=required")) => Tls::Required(parameters(true)?),
        ("smtp", Some("tls=none")) => Tls::None,
        _ => bail!(FORM),
    })
}

async fn in_time<T>(work: impl Future<Output = Result<T, lettre::transport::smtp::Error>>) -> Result<T, MailError> {
    let outcome = tokio::time::timeout(TIMEOUT, work).await;
    outcome.map_err(|_| MailError(format!("no answer within {} seconds", TIMEOUT.as_secs())))?.map_err(failure)
}

fn failure(error: impl ToString) -> MailError {
    MailError(harmless(&error.to_string()))
}
