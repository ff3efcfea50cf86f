//! What the unit tests share.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value as Json;

use crate::dialect::{self, Resource};
use crate::model::{Span, Value};
use crate::wire::json;

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(20_260_104),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub fn any_json() -> impl Strategy<Value = Json> {
    let leaf = prop_oneof![
        Just(Json::Null),
        any::<bool>().prop_map(Json::from),
        any::<i64>().prop_map(Json::from),
        prop::num::f64::NORMAL.prop_map(Json::from),
        prop::collection::vec(any::<char>(), 0..20).prop_map(|text| String::from_iter(text).into()),
    ];
    leaf.prop_recursive(4, 24, 4, |inner| {
        let object = prop::collection::btree_map(".{0,6}", inner.clone(), 0..4)
            .prop_map(|members| members.into_iter().collect());
        prop_oneof![prop::collection::vec(inner, 0..4).prop_map(Json::from), object]
    })
}

pub fn value(json: &Json) -> Value<'static> {
    json::parse(json.to_string().as_bytes()).unwrap().into_owned()
}

pub fn sent(scope: &str, name: &str, attributes: &Json) -> Span<'static> {
    let mut span = Span { attributes: value(attributes).into_entries(), ..Span::default() };
    (span.facts.scope, span.facts.name) = (scope.to_owned().into(), name.to_owned().into());
    span.facts.started_at = crate::model::Timestamp::parse("2026-01-04").unwrap();
    span
}

pub fn map_and_price(mut span: Span<'static>) -> Span<'static> {
    dialect::map(&mut span, &Resource::default(), &Default::default());
    span.facts.cost_usd = crate::price::cost(&span.facts, &[], &Default::default());
    span
}

/// A span with these attributes, mapped and priced.
pub fn mapped(name: &str, attributes: &Json) -> Span<'static> {
    map_and_price(sent("", name, attributes))
}

/// Compares the members that `expected` has.
#[track_caller]
pub fn assert_has(actual: &Json, expected: &Json) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(key), Some(value), "`{key}` of {actual}");
    }
}
