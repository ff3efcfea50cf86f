//! Lists that a library spread over numbered keys, such as `llm.input_messages.0.message.role`.

use std::collections::BTreeMap;

use super::Side;
use super::draft::Draft;
use crate::model::text::after;
use crate::model::{Text, Value};
use crate::wire::json;

/// Segments beyond these stay joined in the last one, which bounds the depth of the result.
const MAX_SEGMENTS: usize = 12;
/// OpenInference wraps each list item in one of these.
const WRAPPERS: [&str; 5] = ["message", "message_content", "tool_call", "document", "completion"];

/// Numbers sort before names, and as numbers.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Segment {
    Index(u32),
    Name(String),
}

#[derive(Default)]
struct Node<'a> {
    value: Option<Value<'a>>,
    children: BTreeMap<Segment, Node<'a>>,
}

/// Moves the attributes `<prefix>N.…` into one JSON list, unless that side is already filled.
pub(super) fn move_list(draft: &mut Draft<'_, '_>, side: Side, prefix: &'static str) {
    if !draft.has_lists || !draft.content(side).is_empty() {
        return;
    }
    let mut root = Node::default();
    for index in 0..draft.span.attributes.len() {
        let path = after(&draft.span.attributes[index].0, prefix);
        let Some(path) = path.filter(|path| path.starts_with(|first: char| first.is_ascii_digit())) else { continue };
        let mut node = &mut root;
        let mut after_index = false;
        for segment in path.splitn(MAX_SEGMENTS, '.') {
            if !(after_index && WRAPPERS.contains(&segment)) {
                let key = segment.parse().map_or_else(|_| Segment::Name(segment.to_owned()), Segment::Index);
                node = node.children.entry(key).or_default();
            }
            after_index = segment.parse::<u32>().is_ok();
        }
        if node.value.is_none() {
            node.value = Some(draft.take(index));
        }
    }
    // Past its limit on attributes, an SDK drops those of the first messages or those of the last.
    let has_dropped = draft.span.otel.iter().any(|(key, _)| key == "dropped_attributes_count");
    draft.span.facts.truncated |= has_dropped && side == Side::Input && root.children.contains_key(&Segment::Index(0));
    if !root.children.is_empty() {
        *side.key_of(draft.span) = prefix.into();
        *draft.content(side) = root.into_value().into_text();
    }
}

/// The entries whose keys start with `prefix`, as the object that they were spread from.
pub(super) fn nest<'a>(entries: &[(Text<'a>, Value<'a>)], prefix: &str) -> Value<'a> {
    let mut root = Node::default();
    for (path, value) in entries.iter().filter_map(|(key, value)| Some((key.strip_prefix(prefix)?, value))) {
        let names = path.splitn(MAX_SEGMENTS, '.').map(|name| Segment::Name(name.to_owned()));
        let node = names.fold(&mut root, |node, name| node.children.entry(name).or_default());
        // Lists are left as JSON text.
        let list = value.as_str().and_then(json::embedded).map(Value::into_owned);
        node.value = Some(list.unwrap_or_else(|| value.clone()));
    }
    root.into_value()
}

impl<'a> Node<'a> {
    fn into_value(self) -> Value<'a> {
        let is_list = self.children.keys().all(|key| matches!(key, Segment::Index(_)));
        match self.value {
            Some(value) if self.children.is_empty() => value,
            None if is_list => Value::List(self.children.into_values().map(Node::into_value).collect()),
            own => {
                let children = self.children.into_iter().map(|(key, node)| match key {
                    Segment::Index(index) => (index.to_string().into(), node.into_value()),
                    Segment::Name(name) => (name.into(), node.into_value()),
                });
                Value::Map(own.map(|value| ("value".into(), value)).into_iter().chain(children).collect())
            }
        }
    }
}
