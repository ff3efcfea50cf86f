//! Amounts as people read them, on pages and in the terminal.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    Usd,
    Ms,
    /// From 0 to 1.
    Share,
    Count,
    /// Of no unit, such as a score.
    Number,
}

impl Unit {
    pub fn show(self, amount: f64) -> String {
        match self {
            Self::Usd => dollars(Some(amount)),
            Self::Ms => duration(amount),
            Self::Share => percent(amount),
            Self::Number => decimal(amount),
            Self::Count if amount < 100.0 && amount.fract() != 0.0 => format!("{amount:.1}"),
            Self::Count => compact(amount),
        }
    }

    pub fn show_difference(self, difference: f64) -> String {
        // Equal sums may differ in their last digits.
        let difference = if difference.abs() < 1e-12 { 0.0 } else { difference };
        match self {
            Self::Share => signed_points(difference),
            _ => format!("{}{}", sign(difference), self.show(difference.abs())),
        }
    }

    /// For a round amount on an axis: `$0.60`, `400k`, `2 s`.
    pub fn tick(self, amount: f64) -> String {
        let shown = self.show(amount);
        let Some((whole, rest)) = shown.split_once('.') else { return shown };
        let (digits, unit) = rest.split_at(rest.find(|digit: char| !digit.is_ascii_digit()).unwrap_or(rest.len()));
        match digits.trim_end_matches('0') {
            "" => format!("{whole}{unit}"),
            cents if self == Self::Usd => format!("{whole}.{cents:0<2}"),
            digits => format!("{whole}.{digits}{unit}"),
        }
    }
}

pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// What to say of a list that shows only some.
pub fn capped(shown: usize, total: u64, things: &str) -> Option<String> {
    (total > shown as u64).then(|| format!("These are {} of {} {things}.", count(shown as u64), count(total)))
}

/// With up to three decimals.
pub fn decimal(number: f64) -> String {
    // Adding zero turns -0 into 0.
    ((number * 1e3).round() / 1e3 + 0.0).to_string()
}

/// `950`, `12.3k` or `4.56M`.
pub fn compact(number: f64) -> String {
    match number {
        ..10_000.0 => count(number.round() as u64),
        ..999_950.0 => format!("{:.1}k", number / 1e3),
        ..999_995_000.0 => format!("{:.2}M", number / 1e6),
        _ => format!("{:.2}B", number / 1e9),
    }
}

pub fn duration(millis: f64) -> String {
    let seconds = (millis / 1000.0).round() as u64;
    match millis {
        0.0 => "0 ms".to_owned(),
        ..9.95 => format!("{millis:.1} ms"),
        ..999.5 => format!("{millis:.0} ms"),
        ..59_995.0 => format!("{:.2} s", millis / 1000.0),
        _ if seconds < 3600 => format!("{}m {}s", seconds / 60, seconds % 60),
        _ if seconds >= 2 * 86_400 => format!("{}d {}h", seconds / 86_400, seconds % 86_400 / 3600),
        _ => format!("{}h {}m", seconds / 3600, seconds % 3600 / 60),
    }
}

/// After a tilde where some calls' cost is approximate, and before a plus where some have none.
pub fn marked_dollars(cost: Option<f64>, unpriced_calls: u64, approximate_calls: u64) -> String {
    let mark = |calls: u64, sign| if calls > 0 && cost.is_some() { sign } else { "" };
    format!("{}{}{}", mark(approximate_calls, "~"), dollars(cost), mark(unpriced_calls, "+"))
}

/// With enough digits that a cheap call does not look free.
pub fn dollars(cost: Option<f64>) -> String {
    match cost {
        None => "unpriced".to_owned(),
        Some(0.0) => "$0".to_owned(),
        Some(..0.000_001) => "<$0.000001".to_owned(),
        Some(cost @ ..0.001) => format!("${cost:.6}"),
        Some(cost @ ..1.0) => format!("${cost:.4}"),
        Some(cost) => {
            let cents = (cost * 100.0).round() as u64;
            format!("${}.{:02}", count(cents / 100), cents % 100)
        }
    }
}

pub fn signed_dollars(change: f64) -> String {
    format!("{}{}", sign(change), dollars(Some(change.abs())))
}

/// Of a share from 0 to 1. A rare thing does not look as if it never happened, nor a usual one as if it always did.
pub fn percent(share: f64) -> String {
    match share {
        0.0 => "0%".to_owned(),
        ..0.000_5 => "<0.1%".to_owned(),
        ..0.099_5 => format!("{:.1}%", 100.0 * share),
        0.999_5..1.0 => ">99.9%".to_owned(),
        ..9.995 => format!("{}%", (1000.0 * share).round() / 10.0),
        _ => format!("{}%", count((100.0 * share).round() as u64)),
    }
}

pub fn signed_percent(change: f64) -> String {
    format!("{}{}", sign(change), percent(change.abs()))
}

/// The difference of two shares.
pub fn signed_points(difference: f64) -> String {
    format!("{}{:.1} points", sign(difference), 100.0 * difference.abs())
}

/// An amount that may be below zero, such as a margin.
pub fn balance(amount: f64) -> String {
    if amount < 0.0 { signed_dollars(amount) } else { dollars(Some(amount)) }
}

fn sign(change: f64) -> &'static str {
    match change {
        0.0 => "",
        ..0.0 => "−",
        _ => "+",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_has_no_idle_zeros() {
        assert_eq!([0.6, 2.0, 0.004, 2000.0].map(|cost| Unit::Usd.tick(cost)), ["$0.60", "$2", "$0.004", "$2,000"]);
        assert_eq!([400e3, 1.5e6, 80.0].map(|count| Unit::Count.tick(count)), ["400k", "1.5M", "80"]);
        assert_eq!([2000.0, 600.0].map(|millis| Unit::Ms.tick(millis)), ["2 s", "600 ms"]);
        assert_eq!([-0.25, 0.0, 0.031, 1e-5].map(signed_percent), ["−25%", "0%", "+3.1%", "+<0.1%"]);
    }

    #[test]
    fn rounding_never_shows_the_wrong_unit_or_a_free_call() {
        assert_eq!([999.6, 59_999.0, 3_599_900.0].map(duration), ["1.00 s", "1m 0s", "1h 0m"]);
        assert_eq!([0.1, 0.104, 299.0 / 300.0, 0.9999, 1.0].map(percent), ["10%", "10.4%", "99.7%", ">99.9%", "100%"]);
        assert_eq!([9999.0, 999_990.0].map(compact), ["9,999", "1.00M"]);
        assert_eq!(
            [Some(4e-7), Some(0.000_46), Some(1234.999), None].map(dollars),
            ["<$0.000001", "$0.000460", "$1,235.00", "unpriced"]
        );
    }
}
