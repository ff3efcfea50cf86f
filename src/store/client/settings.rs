//! The settings that go with statements, fitted to the server's version and to the constraints on its user.

use std::collections::HashMap;

use clickhouse::Client;
use serde::Deserialize;

use crate::store::{Result, StoreError};

/// What we rely on, whatever the user's profile says.
const REQUIRED: &[(&str, &str)] = &[
    // An insert that is answered is stored, with all its rows.
    ("readonly", "0"),
    ("async_insert", "0"),
    ("distributed_foreground_insert", "1"),
    ("materialized_views_ignore_errors", "0"),
    ("optimize_on_insert", "0"),
    // A run's row is written again after an erasure has deleted it. From 26.2 on, the second overrides the first.
    ("insert_deduplicate", "0"),
    ("deduplicate_insert", "disable"),
    // A query that is answered is current and whole.
    ("use_query_cache", "0"),
    ("skip_unavailable_shards", "0"),
    ("limit", "0"),
    ("timeout_overflow_mode", "throw"),
    ("read_overflow_mode", "throw"),
    ("result_overflow_mode", "throw"),
    ("group_by_overflow_mode", "throw"),
    ("do_not_merge_across_partitions_select_final", "0"),
    // The dialect in which our SQL is written.
    ("enable_analyzer", "1"),
    ("allow_experimental_analyzer", "1"),
    ("distributed_product_mode", "global"),
    ("prefer_global_in_and_join", "1"),
    ("prefer_column_name_to_alias", "0"),
    ("join_use_nulls", "0"),
    ("aggregate_functions_null_for_empty", "0"),
    ("data_type_default_nullable", "0"),
    ("max_query_size", "8000000"),
];

/// Sent only to a server that is known to have them. 25.8 lacks the first, and shows constraints on the analyzer only
/// under the second, its old name.
const OF_SOME_VERSIONS: [&str; 2] = ["deduplicate_insert", "allow_experimental_analyzer"];

#[derive(Clone, Debug, PartialEq)]
pub struct Setting {
    pub name: &'static str,
    pub value: String,
}

impl Setting {
    pub fn new(name: &'static str, value: impl ToString) -> Self {
        Self { name, value: value.to_string() }
    }
}

pub fn with_settings(client: Client, settings: Vec<Setting>) -> Client {
    settings.into_iter().fold(client, |client, Setting { name, value }| client.with_setting(name, value))
}

/// A setting as the server has it for our user.
#[derive(Debug, Default, Deserialize, clickhouse::Row)]
pub(super) struct Offer {
    name: String,
    value: String,
    min: Option<String>,
    max: Option<String>,
    is_fixed: bool,
}

impl Offer {
    /// The value nearest to `wanted` that the server accepts. As a limit, 0 means none.
    fn nearest<'v>(&'v self, wanted: &'v str) -> &'v str {
        let size = |text: &str| text.parse().map(|number| if number == 0.0 { f64::INFINITY } else { number }).ok();
        match (&self.min, &self.max) {
            _ if self.is_fixed || self.value == wanted => &self.value,
            (_, Some(max)) if size(wanted) > size(max) => max,
            (Some(min), _) if wanted.parse::<f64>().ok() < min.parse().ok() => min,
            _ => wanted,
        }
    }
}

/// The settings that the server has, by name. Empty until it has been asked.
#[derive(Default)]
pub struct Profile(HashMap<String, Offer>);

impl Profile {
    pub(super) fn of(offers: Vec<Offer>) -> Self {
        Self(offers.into_iter().map(|offer| (offer.name.clone(), offer)).collect())
    }

    pub fn is_cloud(&self) -> bool {
        self.0.get("cloud_mode").is_some_and(|offer| offer.value == "1")
    }

    /// The required settings and the `wished` ones, as far as the server has and allows them.
    pub fn settings(&self, wished: Vec<Setting>) -> Vec<Setting> {
        let required = REQUIRED.iter().filter(|(name, _)| wished.iter().all(|wish| wish.name != *name));
        let mut settings: Vec<_> = required.map(|(name, value)| Setting::new(name, value)).collect();
        settings.extend(wished);
        // There any replica may answer, and this makes it catch up first.
        settings.extend(self.is_cloud().then(|| Setting::new("select_sequential_consistency", 1)));
        let fitted = |setting: Setting| match self.0.get(setting.name) {
            Some(offer) => Some(Setting::new(setting.name, offer.nearest(&setting.value))),
            None => (!OF_SOME_VERSIONS.contains(&setting.name)).then_some(setting),
        };
        settings.into_iter().filter_map(fitted).collect()
    }

    /// Fails unless the required settings, and `also` these, can be had exactly.
    pub fn check(&self, also: Vec<Setting>) -> Result<()> {
        let is_barred =
            |Setting { name, value }: &Setting| self.0.get(*name).is_some_and(|offer| offer.nearest(value) != value);
        let barred = REQUIRED.iter().map(|(name, value)| Setting::new(name, value)).chain(also).filter(is_barred);
        let barred: Vec<_> = barred.map(|Setting { name, value }| format!("{name} = {value}")).collect();
        if barred.is_empty() {
            return Ok(());
        }
        Err(StoreError::Setup(format!(
            "ClickHouse does not let this user set {}; allow that in the user's settings profile.",
            barred.join(", ")
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_brought_within_the_constraints() {
        let cases = [
            (None, None, "20", "20"),
            (None, Some("5"), "20", "5"),
            (None, Some("30"), "20", "20"),
            (None, Some("30"), "0", "30"),
            (Some("60"), None, "20", "60"),
            (Some("1"), None, "0", "1"),
        ];
        for (min, max, wanted, expected) in cases {
            let offer = Offer { min: min.map(Into::into), max: max.map(Into::into), ..Offer::default() };
            assert_eq!(offer.nearest(wanted), expected, "{offer:?}, {wanted}");
        }
    }

    #[test]
    fn only_the_cloud_is_asked_for_sequential_reads() {
        for (cloud_mode, expected) in [("0", false), ("1", true)] {
            let profile =
                Profile([("cloud_mode".into(), Offer { value: cloud_mode.into(), ..Offer::default() })].into());
            assert_eq!(
                profile.settings(Vec::new()).contains(&Setting::new("select_sequential_consistency", 1)),
                expected
            );
        }
    }
}
