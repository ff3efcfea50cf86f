//! Times as a clock somewhere shows them.

use jiff::tz::TimeZone;

use crate::model::Timestamp;

/// UTC by default.
#[derive(Clone, Debug)]
pub struct Zone(TimeZone);

impl Default for Zone {
    fn default() -> Self {
        Self(TimeZone::UTC)
    }
}

fn instant(at: Timestamp) -> jiff::Timestamp {
    jiff::Timestamp::from_nanosecond(at.0.into()).unwrap_or_default()
}

impl Zone {
    /// By a name such as `Europe/Berlin`.
    pub fn named(name: &str) -> Option<Self> {
        TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).map(Self)
    }

    pub fn name(&self) -> &str {
        self.0.iana_name().unwrap_or("UTC")
    }

    /// With the codes of `strftime`.
    pub fn format(&self, at: Timestamp, format: &str) -> String {
        jiff::fmt::strtime::format(format, &instant(at).to_zoned_datetime(self.0.clone())).unwrap_or_default()
    }

    /// What the clock shows, as if it were in UTC. On that scale all days are equally long.
    pub fn to_clock(&self, at: Timestamp) -> Timestamp {
        Timestamp(at.0 + i64::from(self.0.to_offset(instant(at)).seconds()) * Timestamp::SECOND)
    }

    /// When the clock first shows that, or skips it.
    pub fn at_clock(&self, clock: Timestamp) -> Timestamp {
        let at = self.0.to_timestamp(TimeZone::UTC.to_datetime(instant(clock))).unwrap_or_default();
        Timestamp(0).plus(at.as_nanosecond().try_into().unwrap_or(i64::MAX))
    }
}
