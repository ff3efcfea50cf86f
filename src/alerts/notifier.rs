//! Sending an alert's events to its webhook and its mailbox.

use std::sync::Arc;
use std::time::Duration;

use super::message;
use crate::access::{Account, Directory, Site, SiteAlert};
use crate::model::alert::{AlertEvent, Destination, EventKind, Sending};
use crate::model::{Email, Timestamp};
use crate::system::mail::Mailer;
use crate::system::webhook::{self, AllowedNetworks, Message, WebhookError};

/// For so long an event is tried again.
const PATIENCE: i64 = Timestamp::DAY;

#[derive(Clone, Copy)]
pub enum Way {
    Webhook,
    Email,
}

impl Way {
    pub const ALL: [Self; 2] = [Self::Webhook, Self::Email];

    pub fn state(self, event: &mut AlertEvent) -> &mut Sending {
        match self {
            Self::Webhook => &mut event.webhook,
            Self::Email => &mut event.email,
        }
    }
}

/// What came of one try.
pub enum Delivery {
    /// It was sent or given up on, so the next event may follow on this way.
    Done,
    Later {
        retry_after: Option<Duration>,
    },
}

struct Failure {
    reason: String,
    retry_after: Option<Duration>,
}

impl From<String> for Failure {
    fn from(reason: String) -> Self {
        Self { reason, retry_after: None }
    }
}

impl From<WebhookError> for Failure {
    fn from(error: WebhookError) -> Self {
        let retry_after = if let WebhookError::Refused { retry_after, .. } = error { retry_after } else { None };
        Self { reason: error.to_string(), retry_after }
    }
}

pub struct Notifier {
    pub directory: Arc<Directory>,
    pub mailer: Option<Arc<Mailer>>,
    pub public_url: Option<String>,
    /// For the webhooks that a team's admin names.
    pub networks_of_teams: AllowedNetworks,
}

impl Notifier {
    pub(super) fn reach(&self, webhook: &Destination<String>) -> AllowedNetworks {
        if webhook.is_trusted { AllowedNetworks::Anywhere } else { self.networks_of_teams }
    }

    /// Checked for each mail, so that alerts end for somebody who has left.
    pub(super) fn mailer_for(&self, site: &Site, email: &Destination<Email>) -> Result<&Mailer, String> {
        let is_member = self.directory.roster().role(&site.team_id, &Account::id_of(&email.address)).is_some();
        if !is_member && !email.is_trusted {
            return Err("the address is no member's of the team; any other needs the admin key".into());
        }
        self.mailer.as_deref().ok_or_else(|| "there is no mail server; start Spanloom with --smtp-url".into())
    }

    /// Tries once, and notes the outcome in the event.
    pub(super) async fn deliver(&self, of: &SiteAlert, event: &mut AlertEvent, way: Way) -> Delivery {
        let outcome = self.send(of, event, way).await;
        let is_late = event.time.plus(PATIENCE) < Timestamp::now();
        *way.state(event) = match &outcome {
            Ok(state) => *state,
            Err(_) if is_late => Sending::Failed,
            Err(_) => Sending::Pending,
        };
        let retry_after = outcome.as_ref().err().and_then(|failure| failure.retry_after);
        match outcome {
            Err(failure) => event.delivery_error = failure.reason,
            Ok(_) if !event.is_pending() && ![event.webhook, event.email].contains(&Sending::Failed) => {
                event.delivery_error.clear();
            }
            Ok(_) => {}
        }
        if *way.state(event) == Sending::Pending { Delivery::Later { retry_after } } else { Delivery::Done }
    }

    /// Tries each destination once, and returns what went wrong.
    pub(super) async fn test(&self, of: &SiteAlert) -> Vec<String> {
        let (event, mut errors) = (AlertEvent::new(&of.alert, EventKind::Test), Vec::new());
        for way in Way::ALL {
            errors.extend(self.send(of, &event, way).await.err().map(|failure| failure.reason));
        }
        errors
    }

    async fn send(&self, of: &SiteAlert, event: &AlertEvent, way: Way) -> Result<Sending, Failure> {
        let (SiteAlert { site, alert }, origin) = (of, self.public_url.as_ref().unwrap_or(&of.alert.origin));
        let url = match &*event.path {
            "" => format!("{origin}/alerts/{}?site_id={}", alert.id, site.id),
            path => format!("{origin}{path}"),
        };
        match (way, &alert.webhook, &alert.email) {
            (Way::Webhook, Some(to), _) => {
                let json = message::webhook_body(of, event, &url);
                let message = Message { id: &event.id, json, secret: &alert.signing_secret };
                webhook::post(&to.address, self.reach(to), message).await?;
            }
            (Way::Email, _, Some(to)) => {
                let sending = self.mailer_for(site, to)?.send(message::letter(of, event, &url, to.address.clone()));
                sending.await.map_err(|error| format!("the mail was not sent: {error}"))?;
            }
            _ => return Ok(Sending::None),
        }
        Ok(Sending::Sent)
    }
}
