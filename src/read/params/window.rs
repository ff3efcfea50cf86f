//! A range of time, in a time zone.

use super::declare::{Parameters, parameters};
use super::param::{Param, Parser};
use crate::error::{Error, Result};
use crate::format::zone::Zone;
use crate::model::Timestamp;
use crate::pipe::{self, Range};

const MOMENTS: &str = "a date such as 2026-01-31 or a time such as 2026-01-31T12:00:00Z";

pub const ZONE: Parser<Zone> = Parser::text("a time zone such as Europe/Berlin", Zone::named).or("UTC");
pub const WINDOW: &[Param] = Window::OWN;

parameters! {
    pub struct Window {
        /// A date or a time; in `tz` unless it has a zone
        from: Option<Moment> = Parser::text(MOMENTS, Moment::parse),
        /// A time, which is left out, or a date, which is included
        to: Option<Moment> = Parser::text(MOMENTS, Moment::parse_end),
        /// Instead of `from`: a length of time such as 90m, 24h, 7d or 4w
        last: Option<i64> = Parser::text("a length of time such as 90m, 24h, 7d or 4w", pipe::duration),
        /// The time zone of dates and days, such as Europe/Berlin
        tz: Zone = ZONE,
    }
}

#[derive(Clone, Copy)]
pub enum Moment {
    At(Timestamp),
    /// Without a zone, and read as if it were in UTC.
    OnClock(Timestamp),
}

impl Moment {
    fn parse(text: &str) -> Option<Self> {
        let parse = |text: &str| {
            let mut on_clock = None;
            let at = Timestamp::parse_with(text, |clock| *on_clock.insert(clock))?;
            Some(on_clock.map_or(Self::At(at), Self::OnClock))
        };
        // An unencoded `+` before the zone arrives as a space.
        parse(text).or_else(|| parse(&text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"))?))
    }

    fn parse_end(text: &str) -> Option<Self> {
        Self::parse(text).map(|moment| match moment {
            Self::OnClock(date) if !text.contains(':') => Self::OnClock(date.plus(Timestamp::DAY)),
            time => time,
        })
    }
}

impl Window {
    pub fn range(&self) -> Result<Range> {
        let resolve = |moment| match moment {
            Moment::At(at) => at,
            Moment::OnClock(clock) => self.tz.at_clock(clock),
        };
        let to = self.to.map(resolve);
        let from = self.from.map(resolve).or(self.last.map(|last| to.unwrap_or_else(Timestamp::now).plus(-last)));
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Error::invalid("`from` must not be after `to`"));
        }
        Ok(Range { from, to })
    }
}
