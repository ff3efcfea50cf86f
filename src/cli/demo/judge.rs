//! Scores as an evaluator and a reviewer would give them.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use crate::model::id_hash;

/// The evaluator samples the runs. The reviewer reads those that a user complained of, and mostly agrees.
pub fn scores(run_id: &str, opinion: Option<&Json>) -> Vec<Json> {
    let mut random = StdRng::seed_from_u64(id_hash(run_id));
    let score = |name: &str, value: Json| json!({"run_id": run_id, "name": name, "value": value});
    let has_complaint = opinion.is_some_and(|opinion| opinion["satisfaction"] == "negative");
    let is_bad = has_complaint && random.random_bool(0.7);
    let percent = if is_bad { random.random_range(10..60) } else { random.random_range(70..=100) };
    let by_evaluator =
        (has_complaint || random.random_bool(0.2)).then(|| score("groundedness", json!(f64::from(percent) / 100.0)));
    let by_reviewer = has_complaint.then(|| score("quality", json!(if is_bad { "bad" } else { "good" })));
    by_evaluator.into_iter().chain(by_reviewer).collect()
}
