//! What a dialect consists of.

use super::draft::Draft;
use super::field::{Family, Field};

pub(super) struct Dialect {
    /// Whole keys. For one field, the earlier key wins.
    pub keys: &'static [(&'static str, Field)],
    /// For keys that no table has whole.
    pub prefixes: &'static [(&'static str, Family)],
    /// Span names that mark the dialect by starting so.
    pub names: &'static [&'static str],
    /// Likewise for scopes. An application's other spans may share them, so they do not mark a span as an AI span.
    pub scopes: &'static [&'static str],
    /// Whether any key that ends like a span's kind shows it.
    pub reads_any_kind: bool,
    /// Keys that mean something only on spans that showed the dialect. They beat any in `keys`.
    pub own_keys: &'static [(&'static str, Field)],
    /// Runs on spans that showed the dialect, after the tables and after the dialects below it.
    pub refine: fn(&mut Draft<'_, '_>),
    /// For content keys that no table can list.
    pub is_content: fn(&str) -> bool,
}

impl Dialect {
    pub const EMPTY: Self = Self {
        keys: &[],
        prefixes: &[],
        names: &[],
        scopes: &[],
        reads_any_kind: false,
        own_keys: &[],
        refine: |_| {},
        is_content: |_| false,
    };
}
