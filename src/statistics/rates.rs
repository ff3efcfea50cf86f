//! Comparing two conversion rates.

use statrs::distribution::{ContinuousCDF, Normal};

const CONFIDENCE: f64 = 0.95;
/// The chance of finding an effect of the planned size.
const POWER: f64 = 0.8;
/// With fewer expected in any cell, the normal curve is no fair stand-in for the counts.
const MIN_EXPECTED: f64 = 5.0;

#[derive(Clone, Copy)]
pub struct Sample {
    pub converted: u64,
    pub people: u64,
}

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

fn quantile(level: f64) -> f64 {
    Normal::standard().inverse_cdf(level)
}

impl Sample {
    pub fn rate(self) -> Option<f64> {
        (self.people > 0).then(|| self.converted as f64 / self.people as f64)
    }

    /// Wilson's score interval.
    pub fn interval(self) -> Option<Interval> {
        let (rate, people, z) = (self.rate()?, self.people as f64, quantile((1.0 + CONFIDENCE) / 2.0));
        let shrink = 1.0 + z * z / people;
        let centre = (rate + z * z / (2.0 * people)) / shrink;
        let reach = z * (rate * (1.0 - rate) / people + (z / (2.0 * people)).powi(2)).sqrt() / shrink;
        Some(Interval { low: (centre - reach).max(0.0), high: (centre + reach).min(1.0) })
    }
}

fn pooled_rate(one: Sample, other: Sample) -> Option<f64> {
    Sample { converted: one.converted + other.converted, people: one.people + other.people }.rate()
}

/// Newcombe's, of the treatment's rate less the control's.
pub fn lift_interval(control: Sample, treatment: Sample) -> Option<Interval> {
    let (before, of_before) = (control.rate()?, control.interval()?);
    let (after, of_after) = (treatment.rate()?, treatment.interval()?);
    Some(Interval {
        low: after - before - (after - of_after.low).hypot(of_before.high - before),
        high: after - before + (of_after.high - after).hypot(before - of_before.low),
    })
}

/// The lift and its pooled variance. `None` if everybody converted, or nobody.
fn lift_and_variance(control: Sample, treatment: Sample) -> Option<(f64, f64)> {
    let (lift, pooled) = (treatment.rate()? - control.rate()?, pooled_rate(control, treatment)?);
    let variance = pooled * (1.0 - pooled) * (1.0 / control.people as f64 + 1.0 / treatment.people as f64);
    (variance > 0.0).then_some((lift, variance))
}

/// Of the two-sided z-test, which allows for one look.
pub fn p_value(control: Sample, treatment: Sample) -> Option<f64> {
    let (lift, variance) = lift_and_variance(control, treatment)?;
    Some(2.0 * Normal::standard().sf(lift.abs() / variance.sqrt()))
}

/// Against the true lift being `assumed`, by the mixture sequential probability ratio test, tuned to effects of about
/// `size`. However often one looks, it falls below a level by chance no more often than that level says.
pub fn sequential_p_value(control: Sample, treatment: Sample, assumed: f64, size: f64) -> Option<f64> {
    let (lift, variance) = lift_and_variance(control, treatment)?;
    let shrink = variance / (variance + size * size);
    let log_ratio = (shrink.ln() + (lift - assumed).powi(2) * (1.0 - shrink) / variance) / 2.0;
    Some((-log_ratio).exp().min(1.0))
}

pub fn is_test_sound(control: Sample, treatment: Sample) -> bool {
    let rarer = pooled_rate(control, treatment).map_or(0.0, |pooled| pooled.min(1.0 - pooled));
    rarer * control.people.min(treatment.people) as f64 >= MIN_EXPECTED
}

/// The people that each arm needs for that test to find a rise of `effect`, or a fall where no such rise fits.
pub fn required_people(baseline: f64, effect: f64, alpha: f64) -> u64 {
    let other = if baseline + effect <= 1.0 { baseline + effect } else { (baseline - effect).max(0.0) };
    let pooled = (baseline + other) / 2.0;
    let if_none = quantile(1.0 - alpha / 2.0) * (2.0 * pooled * (1.0 - pooled)).sqrt();
    let if_real = quantile(POWER) * (baseline * (1.0 - baseline) + other * (1.0 - other)).sqrt();
    ((if_none + if_real) / effect).powi(2).ceil() as u64
}

#[cfg(test)]
mod tests {
    use serde_json::Value as Json;

    use super::*;

    #[test]
    fn the_figures_are_those_of_statsmodels() {
        let cases: Vec<Json> =
            serde_json::from_str(include_str!("../../tests/fixtures/statistics/cases.json")).unwrap();
        assert!(cases.len() > 50);
        for case in cases {
            let count = |name: &str, index: usize| case[name][index].as_u64().unwrap();
            let [control, treatment] =
                ["control", "treatment"].map(|arm| Sample { converted: count(arm, 0), people: count(arm, 1) });
            let (own, lift) = (control.interval().unwrap(), lift_interval(control, treatment).unwrap());
            let required = required_people(control.rate().unwrap(), case["mde"].as_f64().unwrap(), 0.05) as f64;
            let ours = [
                Some(own.low),
                Some(own.high),
                Some(lift.low),
                Some(lift.high),
                p_value(control, treatment),
                Some(required),
            ];
            for (ours, name) in ours.iter().zip(["low", "high", "lift_low", "lift_high", "p_value", "required"]) {
                let differs = match (ours, case[name].as_f64()) {
                    (Some(ours), Some(theirs)) => (ours - theirs).abs() > 1e-9,
                    (ours, theirs) => *ours != theirs,
                };
                assert!(!differs, "{name} is {ours:?} in {case}");
            }
        }
    }
}
