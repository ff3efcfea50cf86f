//! A site's experiments. They are kept with the sites and keys, so that a browser's poll for flags costs no query.

use std::collections::HashMap;
use std::sync::Arc;

use super::Site;
use crate::error::{Error, Result};
use crate::model::experiment::{Experiment, Plan};
use crate::model::names::MAX_LABEL_BYTES;
use crate::store::AccessRow;

pub(super) const KIND: &str = "experiment";
const MAX_TEXT_CHARACTERS: usize = 2000;

/// Newest first.
pub type Experiments = Arc<[Experiment]>;

/// A site's id may be used again after its deletion, which no row outranks.
pub(super) fn owner(site: &Site) -> String {
    format!("{}/{}", site.id, site.created_at.0)
}

fn owner_of(row: &AccessRow) -> Option<&str> {
    Some(row.id.rsplit_once('/').filter(|_| row.kind == KIND)?.0)
}

pub(super) fn by_owner(rows: &[AccessRow]) -> HashMap<String, Experiments> {
    let mut all: HashMap<String, Vec<Experiment>> = HashMap::new();
    for (row, owner) in rows.iter().filter_map(|row| Some((row, owner_of(row)?))) {
        all.entry(owner.to_owned()).or_default().extend(serde_json::from_str(&row.body));
    }
    all.values_mut().for_each(|list| list.sort_by_key(|experiment| std::cmp::Reverse(experiment.created_at)));
    all.into_iter().map(|(owner, list)| (owner, list.into())).collect()
}

pub(super) fn deletions(rows: &[AccessRow], site: &Site) -> Vec<AccessRow> {
    let own = rows.iter().filter(|row| owner_of(row) == Some(&owner(site)));
    own.map(|row| AccessRow { version: u64::MAX, body: String::new(), ..row.clone() }).collect()
}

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
        (is_name(&plan.target_metric), "`targetMetric` must be an event's name, run:AGENT or page:/PATH"),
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

pub fn named<'e>(experiments: &'e Experiments, key: &str) -> Result<&'e Experiment> {
    let found = experiments.iter().find(|experiment| experiment.plan.key == key);
    found.ok_or_else(|| Error::NotFound("there is no such experiment".into()))
}
