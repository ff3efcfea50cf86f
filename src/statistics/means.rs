//! Comparing means and quantiles over runs that come in conversations.
//!
//! The runs of one conversation are alike, so the conversation is the unit whose number says how much is known.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};
use utoipa::ToSchema;

use super::rates::Interval;

/// With fewer units on a side, nothing is claimed.
const MIN_UNITS: usize = 5;
/// The chance that a comparison claims any difference where there is none.
pub const ALPHA: f64 = 0.05;
/// The scores' share of that. A query's one mean has the same, so that the two agree.
pub const ALPHA_OF_SCORES: f64 = ALPHA / 2.0;

/// Of one unit: the sum of a figure, and over how many runs or scores.
pub type Sum = (f64, f64);

/// From the first side to the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum Verdict {
    #[serde(rename = "no clear difference")]
    Unclear,
    #[serde(rename = "higher")]
    Higher,
    #[serde(rename = "lower")]
    Lower,
}

impl Verdict {
    /// By the difference's interval.
    pub fn of(interval: Option<Interval>) -> Self {
        match interval {
            // Sums of the same numbers differ in their last digits.
            Some(Interval { low, .. }) if low > 1e-9 => Self::Higher,
            Some(Interval { high, .. }) if high < -1e-9 => Self::Lower,
            _ => Self::Unclear,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unclear => "no clear difference",
            Self::Higher => "higher",
            Self::Lower => "lower",
        }
    }
}

struct Spread {
    units: f64,
    /// What the units' counts add up to.
    count: f64,
    mean: f64,
    /// Of the mean, by the jackknife.
    variance: f64,
}

impl Spread {
    fn of(units: &[Sum]) -> Option<Self> {
        let units = Vec::from_iter(units.iter().filter(|(_, count)| *count > 0.0));
        let (total, count) = units.iter().fold((0.0, 0.0), |(total, count), unit| (total + unit.0, count + unit.1));
        let (mean, number) = (total / count, units.len() as f64);
        let squares: f64 = units.iter().map(|(sum, own)| ((total - sum) / (count - own) - mean).powi(2)).sum();
        let variance = squares * (number - 1.0) / number;
        (units.len() >= MIN_UNITS).then_some(Self { units: number, count, mean, variance })
    }

    /// A share of none or all is not known exactly, although its units agree.
    fn as_share(&self) -> f64 {
        let tempered = (self.mean * self.count + 1.0) / (self.count + 2.0);
        self.variance.max(tempered * (1.0 - tempered) / (self.count + 2.0))
    }
}

fn critical_value(units: f64, alpha: f64) -> Option<f64> {
    // Beyond that it hardly changes, and the library's search for it is slow.
    Some(StudentsT::new(0.0, 1.0, (units - 1.0).min(1000.0)).ok()?.inverse_cdf(1.0 - alpha / 2.0))
}

/// The interval around `difference`, which is the second side's mean less the first's.
pub fn interval(sides: [&[Sum]; 2], difference: f64, is_share: bool, alpha: f64) -> Option<Interval> {
    let [a, b] = [Spread::of(sides[0])?, Spread::of(sides[1])?];
    let variance = |side: &Spread| if is_share { side.as_share() } else { side.variance };
    // A small side may have missed the rare and large values that the other shows to exist.
    let squares = |side: &Spread| variance(side) * side.units * (side.units - 1.0);
    let pooled = (squares(&a) + squares(&b)) / (a.units + b.units - 2.0) * (1.0 / a.units + 1.0 / b.units);
    let reach = critical_value(a.units.min(b.units), alpha)? * pooled.max(variance(&a) + variance(&b)).sqrt();
    let limit = if is_share { 1.0 } else { f64::MAX };
    Some(Interval { low: (difference - reach).max(-limit), high: (difference + reach).min(limit) })
}

/// How far below and above the quantile its true value may lie, by Woodruff's method. `None` where it may lie beyond
/// all the values.
fn reach_of_quantile(units: &[&[f32]], level: f64, alpha: f64) -> Option<(f64, f64)> {
    let mut values = units.concat();
    values.sort_unstable_by(f32::total_cmp);
    let at = |level: f64| Some(*values.get((level * values.len() as f64) as usize).filter(|_| level >= 0.0)?);
    let quantile = at(level)?;
    let below = |unit: &&[f32]| (unit.iter().filter(|value| **value <= quantile).count() as f64, unit.len() as f64);
    let spread = Spread::of(&Vec::from_iter(units.iter().map(below)))?;
    let margin =
        critical_value(spread.units, alpha)? * spread.variance.max(level * (1.0 - level) / spread.count).sqrt();
    Some(((quantile - at(level - margin)?).into(), (at(level + margin)? - quantile).into()))
}

/// Like `interval`, for a quantile of the units' values.
pub fn quantile_interval(sides: [&[&[f32]]; 2], difference: f64, level: f64, alpha: f64) -> Option<Interval> {
    let [a, b] = sides.map(|units| reach_of_quantile(units, level, alpha));
    let ((below_a, above_a), (below_b, above_b)) = a.zip(b)?;
    Some(Interval { low: difference - below_b.hypot(above_a), high: difference + above_b.hypot(below_a) })
}
