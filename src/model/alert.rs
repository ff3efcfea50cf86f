//! An alert, and what happens to it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Email, Timestamp};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Alert {
    pub id: String,
    pub name: String,
    pub query: String,
    pub threshold: Threshold,
    pub every_seconds: u32,
    /// So long a group must stay across the threshold, or back, before that is told.
    #[serde(default)]
    pub for_seconds: u32,
    /// By so much of the threshold a group must come back to recover.
    #[serde(default)]
    pub recovery_margin_percent: f64,
    pub paused: bool,
    /// Whether it is paused because somebody who named a destination has left the team.
    #[serde(skip)]
    pub is_orphaned: bool,
    pub webhook: Option<Destination<String>>,
    pub email: Option<Destination<Email>>,
    pub signing_secret: String,
    /// Where its maker reached us, for links if there is no public URL.
    pub origin: String,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    pub query_changed_at: Timestamp,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Destination<T> {
    pub address: T,
    /// Whether the admin key named it. Only then may it be in our own network, or a stranger's mailbox.
    pub is_trusted: bool,
    /// The accounts on whose authority it was named. Empty for the admin key.
    #[serde(default)]
    pub sponsors: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Threshold {
    Above(f64),
    Below(f64),
}

impl Threshold {
    pub fn is_crossed_by(self, value: f64) -> bool {
        match self {
            Self::Above(limit) => value > limit,
            Self::Below(limit) => value < limit,
        }
    }

    /// What a group that fires must no longer cross. A count's margin is rounded down, or one run would not end
    /// "below 1".
    pub fn with_margin(self, percent: f64, is_count: bool) -> Self {
        let margin =
            |limit: f64| if is_count { (limit.abs() * percent / 100.0).floor() } else { limit.abs() * percent / 100.0 };
        match self {
            Self::Above(limit) => Self::Above(limit - margin(limit)),
            Self::Below(limit) => Self::Below(limit + margin(limit)),
        }
    }
}

impl std::fmt::Display for Threshold {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Above(limit) => write!(formatter, "above {limit}"),
            Self::Below(limit) => write!(formatter, "below {limit}"),
        }
    }
}

/// The numbers of this enum and the next are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = AlertEventKind)]
pub enum EventKind {
    Firing = 0,
    Recovered = 1,
    /// It cannot be evaluated.
    Failing = 2,
    /// It can again.
    Working = 3,
    /// No news: an alert has one such row, with the time of a recent evaluation.
    Checked = 4,
    /// Sent on request, and not stored.
    Test = 5,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Sending {
    /// The alert has no such destination.
    None = 0,
    Pending = 1,
    Sent = 2,
    /// Given up on.
    Failed = 3,
}

/// Empty text means absent.
#[derive(Clone, Debug)]
pub struct AlertEvent {
    pub alert_id: String,
    pub id: String,
    pub time: Timestamp,
    pub kind: EventKind,
    /// The values of the query's `by`, as a JSON object. Erasure and retention take them, and `path` with them.
    pub group: String,
    /// Of `group`, or zero. It stays, so that the alert keeps its state.
    pub group_hash: u64,
    pub value: Option<f64>,
    /// Why the alert cannot be evaluated.
    pub problem: String,
    /// Of the page that shows what was counted.
    pub path: String,
    pub webhook: Sending,
    pub email: Sending,
    /// Why the latest try to send it failed.
    pub delivery_error: String,
}

impl AlertEvent {
    /// To be sent to each of the alert's destinations.
    pub fn new(alert: &Alert, kind: EventKind) -> Self {
        let sending = |has: bool| if has && kind != EventKind::Checked { Sending::Pending } else { Sending::None };
        Self {
            alert_id: alert.id.clone(),
            id: if kind == EventKind::Checked { "checked".into() } else { super::random_id() },
            time: Timestamp::now(),
            kind,
            group: String::new(),
            group_hash: 0,
            value: None,
            problem: String::new(),
            path: String::new(),
            webhook: sending(alert.webhook.is_some()),
            email: sending(alert.email.is_some()),
            delivery_error: String::new(),
        }
    }

    pub fn has_lost_its_group(&self) -> bool {
        self.group.is_empty() && self.group_hash != 0
    }

    pub fn is_pending(&self) -> bool {
        [self.webhook, self.email].contains(&Sending::Pending)
    }
}

#[cfg(test)]
mod tests {
    use super::Threshold::{Above, Below};

    #[test]
    fn a_margin_widens_the_threshold_and_leaves_a_small_count_alone() {
        assert_eq!([Above(10.0), Below(-10.0)].map(|one| one.with_margin(10.0, false)), [Above(9.0), Below(-9.0)]);
        assert_eq!([Below(1.0), Above(25.0)].map(|one| one.with_margin(10.0, true)), [Below(1.0), Above(23.0)]);
    }
}
