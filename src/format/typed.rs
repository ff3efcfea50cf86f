//! Amounts as people type them.

/// With a point or a comma before its decimals. `1,000` could be either, and is none.
pub fn number(text: &str) -> Option<f64> {
    let text = text.trim();
    let plain = match (text.rsplit_once(','), text.rfind('.')) {
        (None, _) => text.to_owned(),
        (Some((whole, _)), Some(point)) if point > whole.len() => text.replace(',', ""),
        (Some((whole, decimals)), _) if decimals.len() != 3 || whole.contains('.') || ["", "0"].contains(&whole) => {
            format!("{}.{decimals}", whole.replace('.', ""))
        }
        _ => return None,
    };
    plain.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}

/// Likewise, and it may be negative.
pub fn signed(text: &str) -> Option<f64> {
    text.trim().strip_prefix(['-', '−']).map_or_else(|| number(text), |amount| Some(-number(amount)?))
}

/// `units` has each unit's words, and its size.
fn in_units(text: &str, units: &[(&[&str], f64)]) -> Option<f64> {
    let text = text.trim().to_lowercase();
    let amount = text.trim_end_matches(|sign: char| !sign.is_ascii_digit());
    let (_, size) = units.iter().find(|(words, _)| words.contains(&text[amount.len()..].trim()))?;
    Some(number(amount)? * size).filter(|amount| amount.is_finite())
}

pub fn dollars(text: &str) -> Option<f64> {
    let units: [(&[&str], _); 2] = [(&["", "$", "usd", "dollar", "dollars"], 1.0), (&["¢", "cent", "cents"], 0.01)];
    in_units(text.trim().trim_start_matches('$'), &units)
}

pub fn millis(text: &str) -> Option<f64> {
    let units: [(&[&str], _); 4] = [
        (&["", "ms", "msec", "millisecond", "milliseconds"], 1.0),
        (&["s", "sec", "secs", "second", "seconds"], 1e3),
        (&["m", "min", "mins", "minute", "minutes"], 60e3),
        (&["h", "hr", "hrs", "hour", "hours"], 3600e3),
    ];
    in_units(text, &units)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_what_is_plainly_meant_and_nothing_in_doubt() {
        for text in ["0.05", "0,05", " $0,050", "0.05 USD", "5 cents", "5e-2", ",05"] {
            assert_eq!(dollars(text), Some(0.05), "{text}");
        }
        assert_eq!(["1,234.5", "1.234,5"].map(dollars), [Some(1234.5); 2]);
        assert_eq!(["-0,5", "2,5", "1,000"].map(signed), [Some(-0.5), Some(2.5), None]);
        for text in ["5000", "5 sec", "5S", "5,0 seconds"] {
            assert_eq!(millis(text), Some(5000.0), "{text}");
        }
        for text in ["1,000", "-1", "", "five", "5 EUR", "1,2,3", "inf", "1e999"] {
            assert_eq!([dollars(text), millis(text)], [None; 2], "{text}");
        }
    }
}
