//! All dialects' tables, merged. A dialect is known here by its number.

use foldhash::HashMap;

use super::field::{Family, Field};
use crate::model::text::after;

#[derive(Clone, Copy)]
pub(super) struct Rule {
    pub field: Field,
    /// Lower wins.
    pub rank: u16,
    pub dialect: u8,
}

#[derive(Default)]
pub(super) struct Rules {
    pub keys: HashMap<&'static str, Rule>,
    /// Indexed by first byte, which rules out nearly every prefix at once.
    pub prefixes: Vec<Vec<(&'static str, Family, u8)>>,
    pub names: Vec<(&'static str, u8)>,
    pub scopes: Vec<(&'static str, u8)>,
    /// The bit of the dialect whose keys any application uses.
    pub common: u64,
    /// That of the one which reads any sender's kinds.
    pub by_kind: u64,
}

impl Rules {
    pub fn family<'k>(&self, key: &'k str) -> Option<(&'k str, Family, u8)> {
        let candidates = &self.prefixes[usize::from(*key.as_bytes().first()?)];
        candidates.iter().find_map(|&(prefix, family, dialect)| Some((after(key, prefix)?, family, dialect)))
    }
}

/// One bit for each dialect that has a start of `text` among `starts`.
pub(super) fn dialects_starting(text: &str, starts: &[(&str, u8)]) -> u64 {
    let first = text.as_bytes().first();
    let matching = starts.iter().filter(|(start, _)| start.as_bytes().first() == first && text.starts_with(start));
    matching.fold(0, |bits, (_, dialect)| bits | 1 << dialect)
}
