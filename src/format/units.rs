//! Amounts as people read them, on pages and in the terminal.

pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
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
        _ => format!("{}h {}m", seconds / 3600, seconds % 3600 / 60),
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_shows_the_wrong_unit_or_a_free_call() {
        assert_eq!([999.6, 59_999.0, 3_599_900.0].map(duration), ["1.00 s", "1m 0s", "1h 0m"]);
        assert_eq!([9999.0, 999_990.0].map(compact), ["9,999", "1.00M"]);
        assert_eq!(
            [Some(4e-7), Some(0.000_46), Some(1234.999), None].map(dollars),
            ["<$0.000001", "$0.000460", "$1,235.00", "unpriced"]
        );
    }
}
