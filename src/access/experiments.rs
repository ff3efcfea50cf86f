//! Checking and finding experiments.

use crate::catalog::Definitions;
use crate::error::{Error, Result};
use crate::model::experiment::{Experiment, Plan};
use crate::model::names::MAX_LABEL_BYTES;

const MAX_TEXT_CHARACTERS: usize = 2000;

pub(super) fn check_text(name: &str, text: Option<&String>) -> Result<()> {
    if text.is_some_and(|text| text.chars().count() > MAX_TEXT_CHARACTERS) {
        return Err(Error::invalid(format!("`{name}` may have up to {MAX_TEXT_CHARACTERS} characters")));
    }
    Ok(())
}

pub(super) fn check(plan: &Plan) -> Result<()> {
    let is_name = |name: &String| !name.is_empty() && name.trim() == name && name.len() <= MAX_LABEL_BYTES;
    let is_slug = plan.key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let [control, treatment] = &plan.variants;
    let rules = [
        (is_slug && (1..=100).contains(&plan.key.len()), "`key` is 1 to 100 letters, digits, `-` or `_`"),
        (!plan.hypothesis.trim().is_empty(), "`hypothesis` is required"),
        (is_name(&plan.target_metric), "`targetMetric` must be an event's name, run:AGENT, page:/PATH or score.NAME"),
        (plan.mde > 0.0 && plan.mde < 1.0, "`mde` must be between 0 and 1; five points are 0.05"),
        (plan.alpha >= 1e-6 && plan.alpha <= 0.5, "`alpha` must be from 0.000001 to 0.5"),
        ((1..=24 * 366).contains(&plan.conversion_window_hours), "`conversionWindowHours` must be from 1 to 8784"),
        (is_name(control) && is_name(treatment) && control != treatment, "`variants` must be two different names"),
        (plan.metadata_key.as_ref().is_none_or(is_name), "`metadataKey` must be a key of runs' metadata"),
    ];
    if let Some((_, rule)) = rules.iter().find(|(holds, _)| !holds) {
        return Err(Error::invalid(*rule));
    }
    check_text("hypothesis", Some(&plan.hypothesis)).and(check_text("prUrl", plan.pr_url.as_ref()))
}

pub fn named<'d>(definitions: &'d Definitions, key: &str) -> Result<&'d Experiment> {
    let found = definitions.experiments.iter().find(|experiment| experiment.plan.key == key).map(AsRef::as_ref);
    found.ok_or_else(|| Error::NotFound("there is no such experiment".into()))
}
