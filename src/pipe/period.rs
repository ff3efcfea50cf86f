//! Ranges of time, and the calendar's periods in a time zone.

use jiff::civil::Date;

use crate::format::zone::Zone;
use crate::model::Timestamp;

const HOUR: i64 = 3600 * Timestamp::SECOND;
/// 1970 began on a Thursday, and weeks begin on Monday.
const DAYS_SINCE_MONDAY: i64 = 3;

/// When and where a query is asked.
#[derive(Clone, Debug)]
pub struct Clock {
    pub now: Timestamp,
    pub zone: Zone,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Range {
    pub from: Option<Timestamp>,
    /// Exclusive.
    pub to: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    /// Of UTC, as all others are of the zone.
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
}

impl Range {
    pub fn narrow(&mut self, Self { from, to }: Self) {
        self.from = self.from.max(from);
        self.to = self.to.into_iter().chain(to).min();
    }
}

impl Period {
    pub const ALL: [Self; 6] = [Self::Hour, Self::Day, Self::Week, Self::Month, Self::Quarter, Self::Year];

    pub fn word(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
            Self::Quarter => "quarter",
            Self::Year => "year",
        }
    }

    /// In each, for those that are made of months.
    pub fn months(self) -> Option<i64> {
        match self {
            Self::Hour | Self::Day | Self::Week => None,
            Self::Month => Some(1),
            Self::Quarter => Some(3),
            Self::Year => Some(12),
        }
    }

    /// Numbers the periods in a row. `store::pipe` numbers them alike.
    pub fn number(self, at: Timestamp, zone: &Zone) -> i64 {
        let clock = zone.to_clock(at);
        let (day, date) = (clock.0.div_euclid(Timestamp::DAY), clock.date());
        match (self, self.months()) {
            (_, Some(months)) => (i64::from(date.year()) * 12 + i64::from(date.month() - 1)) / months,
            (Self::Hour, _) => at.0 / HOUR,
            (Self::Week, _) => (day + DAYS_SINCE_MONDAY).div_euclid(7),
            _ => day,
        }
    }

    pub fn start(self, number: i64, zone: &Zone) -> Timestamp {
        let clock = match (self, self.months()) {
            (_, Some(months)) => {
                let first_day = || {
                    let date = Date::new((number * months / 12).try_into().ok()?, (number * months % 12) as i8 + 1, 1);
                    date.ok()?.duration_since(Timestamp(0).date()).as_nanos().try_into().ok()
                };
                first_day().unwrap_or(0)
            }
            (Self::Hour, _) => return Timestamp(number * HOUR),
            (Self::Week, _) => (number * 7 - DAYS_SINCE_MONDAY) * Timestamp::DAY,
            _ => number * Timestamp::DAY,
        };
        zone.at_clock(Timestamp(clock))
    }

    /// The one that `at` lies in.
    pub fn around(self, at: Timestamp, zone: &Zone) -> Range {
        let number = self.number(at, zone);
        Range { from: Some(self.start(number, zone)), to: Some(self.start(number + 1, zone)) }
    }

    /// As a query's answer writes it.
    pub fn label(self, number: i64, zone: &Zone) -> String {
        let start = self.start(number, zone);
        match self {
            Self::Hour => start.to_string(),
            Self::Day | Self::Week => zone.format(start, "%F"),
            Self::Month => zone.format(start, "%Y-%m"),
            Self::Quarter => zone.format(start, "%Y-Q%q"),
            Self::Year => zone.format(start, "%Y"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_follow_the_zone_s_calendar() {
        // The night in which clocks there go forward, which is still the day before in UTC.
        let (at, zone) = (Timestamp::parse("2026-03-28T23:30:00Z").unwrap(), Zone::named("Europe/Berlin").unwrap());
        let labels = Period::ALL.map(|period| period.label(period.number(at, &zone), &zone));
        assert_eq!(labels, ["2026-03-28T23:00:00Z", "2026-03-29", "2026-03-23", "2026-03", "2026-Q1", "2026"]);
        let Range { from, to } = Period::Day.around(at, &zone);
        assert_eq!(to.unwrap().0 - from.unwrap().0, 23 * HOUR);
    }
}
