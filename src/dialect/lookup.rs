//! Expressions such as `{app.tenant}|{app.user},{enduser.id}`, by which a site reads its own attributes.

use std::str::FromStr;

use crate::model::names::label;
use crate::model::{Source, Span, Text, Value};
use crate::wire::json;

const MAX_CHARACTERS: usize = 1000;
const MAX_ALTERNATIVES: usize = 32;

type Entries<'e, 'a> = &'e [(Text<'a>, Value<'a>)];

#[derive(Debug, PartialEq)]
pub struct Lookup {
    alternatives: Vec<Vec<Piece>>,
}

#[derive(Debug, PartialEq)]
enum Piece {
    Literal(String),
    Path(String),
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{problem} at position {position}")]
pub struct LookupError {
    problem: &'static str,
    /// In characters, from 1.
    pub position: usize,
}

impl FromStr for Lookup {
    type Err = LookupError;

    fn from_str(text: &str) -> Result<Self, LookupError> {
        if text.chars().count() > MAX_CHARACTERS {
            return Err(LookupError {
                problem: "the limit of 1000 characters is passed",
                position: MAX_CHARACTERS + 1,
            });
        }
        let mut alternatives = Vec::new();
        let mut start = 0;
        for expression in text.split(',') {
            let error = |problem, at: usize| LookupError { problem, position: text[..start + at].chars().count() + 1 };
            if alternatives.len() == MAX_ALTERNATIVES {
                return Err(error("the limit of 32 alternatives is passed", 0));
            }
            alternatives.push(pieces(expression).map_err(|(problem, at)| error(problem, at))?);
            start += expression.len() + 1;
        }
        Ok(Self { alternatives })
    }
}

/// One alternative, or what is wrong with it and at which byte.
fn pieces(expression: &str) -> Result<Vec<Piece>, (&'static str, usize)> {
    let mut pieces = Vec::new();
    let end = expression.trim_end().len();
    let mut rest = expression.trim();
    while let Some(open) = rest.find(['{', '}']) {
        let at = end - rest.len() + open;
        let inside = rest[open..].strip_prefix('{').ok_or(("`}` closes nothing", at))?;
        let (path, after) =
            inside.split_once('}').filter(|(path, _)| !path.contains('{')).ok_or(("`{` is never closed", at))?;
        if path.trim().split('.').any(str::is_empty) {
            return Err(("an attribute name is missing in the placeholder", at));
        }
        pieces.extend([Piece::Literal(rest[..open].to_owned()), Piece::Path(path.trim().to_owned())]);
        rest = after;
    }
    if pieces.is_empty() {
        return Err(("a placeholder such as `{user.id}` is expected", end - rest.len()));
    }
    pieces.push(Piece::Literal(rest.to_owned()));
    Ok(pieces)
}

/// What an alternative gave.
pub(super) struct Match {
    pub text: String,
    /// Zero for the best possible one: the first alternative, whole, from the span's own attributes.
    pub shortfall: u16,
}

/// Turns a value into the text that an expression gives for it.
pub(super) type Reading = fn(&Value<'_>) -> Option<String>;

pub(super) fn as_label(value: &Value<'_>) -> Option<String> {
    label(value).map(Text::into_owned)
}

impl Lookup {
    /// The first alternative that matches a span's attributes or its resource's.
    pub(super) fn resolve(&self, own: Entries<'_, '_>, resource: Entries<'_, '_>, read: Reading) -> Option<Match> {
        for (order, pieces) in (0u16..).zip(&self.alternatives) {
            let (mut text, mut missing, mut on_span, mut on_resource) = (String::new(), 0, false, false);
            for piece in pieces {
                match piece {
                    Piece::Literal(literal) => text.push_str(literal),
                    Piece::Path(path) => match (find(own, path, read), find(resource, path, read)) {
                        (Some(value), _) => (text, on_span) = (text + &value, true),
                        (None, Some(value)) => (text, on_resource) = (text + &value, true),
                        (None, None) => missing += 1,
                    },
                }
            }
            if on_span || on_resource {
                return Some(Match {
                    text,
                    shortfall: order * MAX_CHARACTERS as u16 + missing * 2 + u16::from(!on_span),
                });
            }
        }
        None
    }

    /// Across a run, an earlier alternative wins, then a fuller match, then one that used the span's own attributes.
    pub(super) fn name_user(&self, span: &mut Span<'_>, resource: Entries<'_, '_>) {
        if let Some(Match { text, shortfall }) = self.resolve(&span.attributes, resource, as_label) {
            span.facts.name_user(Some(text.into()), Source::lookup(shortfall));
        }
    }
}

/// Keys have dots of their own, so any key that starts the path may hold the rest; the longest is tried first.
fn find(entries: Entries<'_, '_>, path: &str, read: Reading) -> Option<String> {
    let splits = path.rmatch_indices('.').map(|(dot, _)| (&path[..dot], &path[dot + 1..]));
    std::iter::once((path, "")).chain(splits).find_map(|(key, rest)| {
        let (_, value) = entries.iter().find(|(name, _)| name == key)?;
        descend(value, rest, read)
    })
}

fn descend(value: &Value<'_>, path: &str, read: Reading) -> Option<String> {
    match value {
        _ if path.is_empty() => read(value),
        Value::Map(entries) => find(entries, path, read),
        Value::List(items) => {
            let (index, rest) = path.split_once('.').unwrap_or((path, ""));
            descend(items.get(index.parse::<usize>().ok()?)?, rest, read)
        }
        Value::Text(text) => match json::embedded(text) {
            Some(parsed) => descend(&parsed, path, read),
            None => {
                let query = text.split_once('?').map_or(&**text, |(_, query)| query).split('#').next()?;
                let parameters =
                    url::form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| path.starts_with(&**name));
                find(&parameters.take(16).map(|(name, value)| (name, value.into())).collect::<Vec<_>>(), path, read)
            }
        },
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const ATTRIBUTES: &str = r#"{
        "app.tenant": "acme", "app.user": 7, "enduser.id": "ada", "empty": "",
        "event_value": "{\"data\": {\"link\": \"myapp://?view=main&user=12%2034#top\"}, \"ids\": [\"x\", \"y\"]}",
        "url.query": "a=1&who=%7B%22id%22%3A5%7D"
    }"#;

    fn user(lookup: &Lookup) -> String {
        let attributes = json::parse(ATTRIBUTES.as_bytes()).unwrap().into_entries();
        let mut span = Span { attributes, ..Span::default() };
        lookup.name_user(&mut span, &[("region".into(), "eu".into())]);
        span.facts.distinct_id.into_owned()
    }

    fn check(expression: &str, expected: &str) {
        let actual = expression.parse().map_or_else(|error: LookupError| error.to_string(), |lookup| user(&lookup));
        assert_eq!(actual, expected, "{expression}");
    }

    #[test]
    fn resolves_placeholders() {
        check("{app.tenant}|{app.user},{enduser.id}", "acme|7");
        check("{none}|{empty}, {enduser.id}", "ada");
        check("{app.tenant}|{none}", "acme|");
        check("u:{region}/{enduser.id}!", "u:eu/ada!");
        check("{event_value.data.link.user}", "12 34");
        check("{event_value.ids.1}", "y");
        check("{url.query.who.id}", "5");
        check("{event_value.data}", "");
    }

    #[test]
    fn locates_mistakes() {
        check("{a},é{b", "`{` is never closed at position 6");
        check("{a{b}}", "`{` is never closed at position 1");
        check("{a}}", "`}` closes nothing at position 4");
        check("{a}, {}", "an attribute name is missing in the placeholder at position 6");
        check("{a},,{b}", "a placeholder such as `{user.id}` is expected at position 5");
        check("user.id", "a placeholder such as `{user.id}` is expected at position 1");
    }

    proptest! {
        #![proptest_config(seeded(512))]

        #[test]
        fn any_text_resolves_or_is_refused_within_its_length(text in r"([{},.| é]|enduser\.id|event_value){0,12}") {
            match text.parse::<Lookup>() {
                Ok(lookup) => {
                    let must_match = text.contains("{enduser.id}");
                    prop_assert!(!must_match || !user(&lookup).is_empty());
                }
                Err(error) => prop_assert!((1..=text.chars().count() + 1).contains(&error.position)),
            }
        }
    }
}
