//! The settings that go with statements.

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Setting {
    pub name: &'static str,
    pub value: String,
}

impl Setting {
    pub fn new(name: &'static str, value: impl ToString) -> Self {
        Self { name, value: value.to_string() }
    }
}

const REQUIRED: &[(&str, &str)] = &[
    // An answer must mean stored, whatever the server's defaults are.
    ("async_insert", "0"),
    ("distributed_foreground_insert", "1"),
    ("insert_deduplicate", "0"),
    ("optimize_on_insert", "0"),
    ("distributed_product_mode", "global"),
    ("prefer_global_in_and_join", "1"),
    ("join_use_nulls", "0"),
    ("max_query_size", "8000000"),
];

pub(super) fn required() -> Vec<Setting> {
    REQUIRED.iter().map(|(name, value)| Setting::new(name, value)).collect()
}
