//! Product events. The names of their fields are also those in an export, so they stay.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Timestamp;
use super::names::MAX_LABEL_BYTES;
use super::text::prefix;

/// Something that a person did in the product, whichever vendor's route it came by. Empty text means absent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Event {
    pub event_id: String,
    /// The user if one was named, and else the device.
    pub distinct_id: String,
    pub device_id: String,
    pub name: String,
    pub category: String,
    pub level: Level,
    pub session_id: String,
    pub time: Timestamp,
    /// A path without its query, or the name of a screen.
    pub page: String,
    pub touch: Touch,
    pub environment: String,
    pub client: Client,
    /// Whether money changed hands, though the amount in dollars may be unknown.
    pub is_sale: bool,
    /// Below zero for a refund.
    pub revenue_usd: Option<f64>,
    /// Marks a device assignment, which notes who uses the device from now on. No reader sees such a row.
    pub is_handover: bool,
    /// A JSON object.
    pub properties: String,
}

/// The numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    #[default]
    Info = 0,
    Debug = 1,
    Warn = 2,
    Error = 3,
}

/// Where a visit came from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Touch {
    pub source: String,
    pub medium: String,
    pub campaign: String,
    /// The rule in `docs/tracking.md` that decided, from 1. Zero if the event came from no page.
    pub rule: u8,
}

/// What a browser's user agent tells.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Client {
    pub browser: String,
    pub os: String,
    /// `desktop` or `mobile`.
    pub device_type: String,
    pub is_bot: bool,
}

impl Event {
    /// An event with this category, or with one of these names, is a page view.
    pub const NAVIGATION: &str = "navigation";
    pub const PAGE_VIEWS: [&str; 3] = ["page_view", "$pageview", "pageview"];
    /// The category of an event that is named by a logger's message.
    pub const LOG: &str = "log";
    /// The category of what a store reports, with or without a sale.
    pub const REVENUE: &str = "revenue";
    /// The environment of test purchases, which no total includes.
    pub const SANDBOX: &str = "sandbox";
    /// A property or a run's metadata key that starts so names an experiment, and holds the variant.
    pub const EXPERIMENT_PREFIX: &str = "experiment.";

    /// How the ids of a device's assignments start.
    pub fn handover_prefix(device_hash: u64) -> String {
        format!("handover-{device_hash:016x}-")
    }

    /// Makes its names fit to group by. It comes after redaction, whose rules match neither half a secret nor one in
    /// another case.
    pub fn tidy_names(&mut self) {
        let Touch { source, medium, campaign, .. } = &mut self.touch;
        (*source, *medium) = (source.to_lowercase(), medium.to_lowercase());
        for name in [source, medium, campaign, &mut self.name, &mut self.page, &mut self.environment] {
            name.truncate(prefix(name, MAX_LABEL_BYTES).len());
        }
    }
}

impl Touch {
    /// A source, and the medium of it and of the next.
    pub const DIRECT: &str = "direct";
    /// The source of a page that was reached from another of the same site.
    pub const INTERNAL: &str = "internal";
}

impl Level {
    pub const ALL: [Self; 4] = [Self::Debug, Self::Info, Self::Warn, Self::Error];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Debug => "debug",
            Self::Info => "info",
            Self::Warn => "warn",
            Self::Error => "error",
        }
    }

    /// Also by the words that loggers use.
    pub fn named(word: &str) -> Option<Self> {
        match word.to_ascii_lowercase().as_str() {
            "debug" | "trace" => Some(Self::Debug),
            "info" => Some(Self::Info),
            "warn" | "warning" => Some(Self::Warn),
            "error" | "fatal" | "critical" => Some(Self::Error),
            _ => None,
        }
    }
}
