//! The caps on names. They are listed and grouped, and ClickHouse keeps all sites' in shared dictionaries.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::text::prefix;
use super::{Facts, Span, Text, Value};

/// Bytes in an id or a name that serves as a key.
pub const MAX_LABEL_BYTES: usize = 1024;
/// The attribute that holds a span's name where that was cut.
pub const WHOLE_NAME: &str = "spanloom.name";
const WHOLE_SCOPE: &str = "spanloom.scope";
/// Different models, and different tools, that one run names.
const MAX_PER_RUN: usize = 256;
/// Further and longer ones stay mere attributes.
pub const MAX_TAGS: usize = 50;
const MAX_TAG_BYTES: usize = 200;
const OTHER: &str = "(other)";
/// What Logfire sends in place of any value under a key such as `session.id`, on other libraries' spans too.
const SCRUBBED: &str = "[Scrubbed due to ";
const ELLIPSIS: char = '…';

/// Text too long to be a name or an id stays a mere attribute.
pub fn label<'a>(value: &Value<'a>) -> Option<Text<'a>> {
    value.as_label().filter(|label| label.len() <= MAX_LABEL_BYTES)
}

/// What a program makes of a value that it does not have. As an id, it would be shared by strangers. In another case it
/// may be somebody's name.
pub fn is_placeholder(id: &str) -> bool {
    ["undefined", "null", "NULL", "None", "nil", "<nil>", "NaN", "[object Object]"].contains(&id)
}

/// A user's or a conversation's.
pub fn id<'a>(value: &Value<'a>) -> Option<Text<'a>> {
    label(value).filter(|id| is_id(id))
}

pub fn is_id(text: &str) -> bool {
    !text.is_empty() && !is_placeholder(text) && !text.starts_with(SCRUBBED)
}

/// One text, a list, or a list as JSON text.
pub fn tags(value: &Value<'_>) -> Vec<String> {
    let given = || value.items().iter().chain([value]).filter_map(Value::as_label).map(String::from).collect();
    let mut tags: Vec<String> = value.as_str().and_then(|text| serde_json::from_str(text).ok()).unwrap_or_else(given);
    tags.retain(|tag| (1..=MAX_TAG_BYTES).contains(&tag.len()));
    tags.truncate(MAX_TAGS);
    tags
}

impl Span<'_> {
    /// Keeps a long name and scope among the attributes. The other names come from those or from attributes.
    pub fn keep_whole_names(&mut self) {
        for (key, name) in [(WHOLE_NAME, &self.facts.name), (WHOLE_SCOPE, &self.facts.scope)] {
            if name.len() > MAX_LABEL_BYTES {
                self.attributes.insert(0, (key.into(), name.clone().into()));
            }
        }
    }
}

impl Facts<'_> {
    pub fn cut_names(&mut self) {
        let Self { name, scope, service, model, response_model, provider, tool_name, agent_name, call_id, .. } = self;
        let names = [name, scope, service, model, response_model, provider, tool_name, agent_name, call_id];
        let labels = [&mut self.environment, &mut self.prompt_name, &mut self.prompt_version, &mut self.release];
        for name in names.into_iter().chain(labels).chain([&mut self.input_key, &mut self.output_key]) {
            if name.len() > MAX_LABEL_BYTES {
                *name = Text::Owned(format!("{}{ELLIPSIS}", prefix(name, MAX_LABEL_BYTES - ELLIPSIS.len_utf8())));
            }
        }
    }

    pub fn may_have_cut_name(&self) -> bool {
        self.name.ends_with(ELLIPSIS)
    }
}

/// Gives the name under which a run lists each of `names`: its own if it is among the most frequent.
pub fn listed_as<'n>(names: impl ExactSizeIterator<Item = &'n str>) -> impl Fn(&'n str) -> &'n str {
    let mut counts: HashMap<&str, usize> = HashMap::default();
    if names.len() > MAX_PER_RUN {
        names.for_each(|name| *counts.entry(name).or_default() += 1);
    }
    let mut by_frequency: Vec<_> = counts.into_iter().collect();
    by_frequency.sort_unstable_by_key(|&(name, count)| (Reverse(count), name));
    let rare: HashSet<_> = by_frequency.into_iter().skip(MAX_PER_RUN).map(|(name, _)| name).collect();
    move |name| if rare.contains(name) { OTHER } else { name }
}
