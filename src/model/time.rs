use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::civil::Date;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

static CLOCK_SHIFT: AtomicI64 = AtomicI64::new(0);

/// Nanoseconds since 1970, UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub const SECOND: i64 = 1_000_000_000;
    pub const DAY: i64 = 86_400 * Self::SECOND;
    /// 2000-01-01. An earlier time is nearly always a mistaken unit.
    pub const PLAUSIBLE_FROM: Self = Self(946_684_800 * Self::SECOND);
    /// 2100-01-01. Nothing later is stored.
    pub const MAX: Self = Self(4_102_444_800 * Self::SECOND);

    /// By ClickHouse's clock, once the collector has read that.
    pub fn now() -> Self {
        Self::from(SystemTime::now()).plus(CLOCK_SHIFT.load(Ordering::Relaxed))
    }

    /// Moves `now` for the whole process.
    pub fn shift_clock(nanos: i64) {
        CLOCK_SHIFT.fetch_add(nanos, Ordering::Relaxed);
    }

    /// Reads ISO 8601 as people write it: a date, or a date and time with or without a zone (UTC if none).
    pub fn parse(text: &str) -> Option<Self> {
        Self::parse_with(text, |as_utc| as_utc)
    }

    /// `localize` gets a time that has no zone, read as if it were in UTC.
    pub fn parse_with(text: &str, localize: impl FnOnce(Self) -> Self) -> Option<Self> {
        let says_utc = text.trim().ends_with(" UTC");
        let text = text.trim().trim_end_matches(" UTC").to_ascii_uppercase().replacen(' ', "T", 1).replace(',', ".");
        let formats = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M", "%Y-%m-%d"];
        let (fields, length) = formats.iter().find_map(|format| BrokenDownTime::parse_prefix(format, &text).ok())?;
        let at = |offset: Offset| {
            let time = offset.to_timestamp(fields.to_datetime().ok()?).ok()?;
            Self(time.as_nanosecond().try_into().ok()?).storable()
        };
        // Digits beyond the nanoseconds are left out.
        let is_excess = |sign: char| fields.subsec_nanosecond().is_some() && sign.is_ascii_digit();
        match text.get(length..)?.trim_start_matches(is_excess).trim_start() {
            "" if says_utc => at(Offset::UTC),
            "" => at(Offset::UTC).map(localize),
            zone => fields.hour().and_then(|_| at(parse_offset(zone)?)),
        }
    }

    /// Reads an epoch time in whichever of seconds, ms, µs and ns falls in this century. At most one does.
    pub fn from_epoch(number: f64) -> Option<Self> {
        [1e6, 1e3, 1.0, 1e-3]
            .into_iter()
            .map(|to_micros| Self(((number * to_micros).round() as i64).saturating_mul(1000)))
            .find(|time| (Self::PLAUSIBLE_FROM..=Self::MAX).contains(time))
    }

    pub fn storable(self) -> Option<Self> {
        (0..=Self::MAX.0).contains(&self.0).then_some(self)
    }

    /// Moves by `nanos`, staying within what can be stored.
    pub fn plus(self, nanos: i64) -> Self {
        Self(self.0.saturating_add(nanos).clamp(0, Self::MAX.0))
    }

    pub fn plus_millis(self, millis: f64) -> Self {
        self.plus((millis * 1e6).round() as i64)
    }

    pub fn millis_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e6
    }

    /// Minutes since 1970: the time bucket in sort keys.
    pub fn minute(self) -> u32 {
        (self.0.clamp(0, Self::MAX.0) / (60 * Self::SECOND)) as u32
    }

    pub fn of_minute(minute: u32) -> Self {
        Self(i64::from(minute) * 60 * Self::SECOND)
    }

    /// In UTC.
    pub fn date(self) -> Date {
        Offset::UTC.to_datetime(self.into()).date()
    }

    pub fn to_system_time(self) -> SystemTime {
        UNIX_EPOCH + Duration::from_nanos(self.0.max(0).unsigned_abs())
    }
}

/// Such as `Z`, `+01`, `+0100` or `+01:00`.
fn parse_offset(zone: &str) -> Option<Offset> {
    let numeric = || ["%:::z", "%z"].iter().find_map(|format| BrokenDownTime::parse(format, zone).ok()?.offset());
    if zone == "Z" { Some(Offset::UTC) } else { numeric() }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(0).plus(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().try_into().unwrap_or(i64::MAX))
    }
}

impl From<Timestamp> for jiff::Timestamp {
    fn from(time: Timestamp) -> Self {
        // Its range is the wider one.
        Self::from_nanosecond(time.0.into()).unwrap_or_default()
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Exports and hashed content hold this text, so the fraction keeps its groups of three digits.
        let digits = [0, 3, 6].into_iter().find(|digits| self.0 % 10_i64.pow(9 - digits) == 0).unwrap_or(9) as usize;
        write!(formatter, "{:.digits$}", jiff::Timestamp::from(*self))
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| serde::de::Error::custom("expected a time such as 2026-01-31T12:00:00Z"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOON: Timestamp = Timestamp(1_767_528_000 * Timestamp::SECOND);

    #[test]
    fn reads_times_as_people_write_them() {
        for text in [
            "2026-01-04T12:00:00Z",
            "2026-01-04t12:00:00z",
            "2026-01-04 12:00:00",
            "2026-01-04T12:00",
            "2026-01-04T13:00:00+01:00",
            "2026-01-04T13:00:00.000+0100",
            "2026-01-04 13:00:00 +0100",
            "2026-01-04 07:00:00-05",
            " 2026-01-04 12:00:00 UTC ",
            "2026-1-4 9:00-03:00",
            "2026-01-04T12:00:00,0000000009Z",
        ] {
            assert_eq!(Timestamp::parse(text), Some(NOON), "{text}");
        }
        for text in
            ["01/02/2026", "yesterday", "2026-13-01", "9999-01-01", "26-01-04", "2026-01-04-05", "2026-01-04T12", ""]
        {
            assert_eq!(Timestamp::parse(text), None, "{text}");
        }
    }

    #[test]
    fn writes_a_fraction_in_groups_of_three_digits() {
        let written = [0, 500_000_000, 1_000, 10].map(|nanos| NOON.plus(nanos).to_string());
        assert_eq!(written, ["", ".500", ".000001", ".000000010"].map(|part| format!("2026-01-04T12:00:00{part}Z")));
    }

    #[test]
    fn finds_the_unit_of_an_epoch_time() {
        for number in [1_767_528_000.0, 1_767_528_000e3, 1_767_528_000e6, 1_767_528_000e9] {
            assert_eq!(Timestamp::from_epoch(number), Some(NOON));
        }
        for number in [0.0, 20_260_104.0, -1.0, f64::NAN, 1e300] {
            assert_eq!(Timestamp::from_epoch(number), None);
        }
    }
}
