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

impl Zone {
    /// By a name such as `Europe/Berlin`.
    pub fn named(name: &str) -> Option<Self> {
        TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).map(Self)
    }

    /// This machine's.
    pub fn local() -> Self {
        Self(TimeZone::system())
    }

    pub fn name(&self) -> &str {
        self.0.iana_name().unwrap_or("UTC")
    }

    /// With the codes of `strftime`.
    pub fn format(&self, at: Timestamp, format: &str) -> String {
        jiff::fmt::strtime::format(format, &jiff::Timestamp::from(at).to_zoned_datetime(self.0.clone()))
            .unwrap_or_default()
    }

    /// What the clock shows, as if it were in UTC. On that scale all days are equally long.
    pub fn to_clock(&self, at: Timestamp) -> Timestamp {
        Timestamp(at.0 + i64::from(self.0.to_offset(at.into()).seconds()) * Timestamp::SECOND)
    }

    /// When the clock first shows that, or skips it.
    pub fn at_clock(&self, clock: Timestamp) -> Timestamp {
        let at = self.0.to_timestamp(TimeZone::UTC.to_datetime(clock.into())).unwrap_or_default();
        Timestamp(0).plus(at.as_nanosecond().try_into().unwrap_or(i64::MAX))
    }
}
