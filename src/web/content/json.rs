//! JSON as a tree that folds.

use maud::{Markup, html};
use serde_json::Value as Json;

use crate::format::units::count;
use crate::model::text::prefix;

/// Something shorter stands on one line.
const INLINE_BYTES: usize = 60;
const OPEN_DEPTH: usize = 2;
/// A longer list or object starts folded.
const OPEN_MEMBERS: usize = 20;
/// For the whole tree. The span's JSON has the rest.
const SHOWN_BYTES: usize = 100_000;
/// What a value's own markup takes of that.
const VALUE_BYTES: usize = 20;

/// A number beyond 64 bits would be shown rounded.
pub fn may_lose_digits(source: &str) -> bool {
    source.split([':', ',', '[']).any(|value| value.trim_start().bytes().take_while(u8::is_ascii_digit).count() >= 20)
}

pub fn tree(json: &Json) -> Markup {
    html! { .json { (Tree { left: SHOWN_BYTES }.node(None, json, 0)) } }
}

struct Tree {
    left: usize,
}

impl Tree {
    fn cut(&mut self, text: &str) -> Markup {
        let shown = prefix(text, self.left);
        self.left = self.left.saturating_sub(shown.len() + VALUE_BYTES);
        html! { (shown) @if shown.len() < text.len() { em.muted { "…" } } }
    }

    /// serde_json bounds the depth.
    fn node(&mut self, key: Option<&str>, value: &Json, depth: usize) -> Markup {
        let label = html! { @if let Some(key) = key { span.key { (self.cut(key)) ": " } } };
        let (members, [open, close]): (Vec<_>, _) = match value {
            Json::Array(items) => (items.iter().map(|item| (None, item)).collect(), ["[", "]"]),
            Json::Object(members) => (members.iter().map(|(key, one)| (Some(&**key), one)).collect(), ["{", "}"]),
            Json::String(text) => return html! { div { (label) bdi.string { "\"" (self.cut(text)) "\"" } } },
            other => return html! { div { (label) (self.cut(&other.to_string())) } },
        };
        if let Some(line) = on_one_line(value, &members) {
            return html! { div { (label) (self.cut(&line)) } };
        }
        html! {
            details open[depth < OPEN_DEPTH && members.len() <= OPEN_MEMBERS] {
                summary { (label) span.muted { (open) (count(members.len() as u64)) (close) } }
                @for (index, (key, member)) in members.iter().enumerate() {
                    @if self.left > 0 {
                        (self.node(*key, member, depth + 1))
                    } @else if index + 1 == members.len() {
                        div.muted { "…" }
                    }
                }
            }
        }
    }
}

fn on_one_line(value: &Json, members: &[(Option<&str>, &Json)]) -> Option<String> {
    let is_small = |member: &Json| !member.is_array() && !member.is_object();
    (members.len() < 8 && members.iter().all(|(_, member)| is_small(member)))
        .then(|| value.to_string())
        .filter(|line| line.len() <= INLINE_BYTES)
}
