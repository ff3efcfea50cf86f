//! Forms that change something. One that is refused comes back as it was filled, and none takes effect twice.

use std::collections::HashMap;
use std::sync::atomic::Ordering;

use maud::{Markup, html};

use super::problem::{self, Problem};
use super::visitor::{Refusal, Visitor};
use crate::model::random_id;

/// The labels of a form that asks for a name.
pub const NAME: &[(&str, &str)] = &[("name", "Name")];

/// What one form holds: nothing, or what it was refused with.
pub struct Filled<'f> {
    fields: Option<&'f HashMap<String, String>>,
    problem: Option<Problem>,
}

impl Filled<'_> {
    pub fn value(&self, name: &str) -> Option<&str> {
        self.fields?.get(name).map(String::as_str)
    }

    /// A field that is named by its placeholder.
    pub fn input(&self, name: &str, label: &str, input_type: &str) -> Markup {
        html! {
            input type=(input_type) name=(name) value=[self.value(name)] placeholder=(label) aria-label=(label)
                aria-invalid=[self.marks(name)] autofocus[self.marks(name).is_some()] required;
        }
    }

    pub fn marks(&self, name: &str) -> Option<&'static str> {
        Problem::marks(self.problem.as_ref(), name)
    }
}

pub fn token(visitor: &Visitor) -> Markup {
    html! { input type="hidden" name="form_token" value=(visitor.form_token); }
}

/// One with only buttons and choices.
pub fn action(visitor: &Visitor, address: &str, name: &str, fields: &Markup) -> Markup {
    html! {
        form.inline.once method="post" action=(address) {
            (token(visitor))
            input type="hidden" name="form_id" value=(random_id());
            input type="hidden" name="action" value=(name);
            (fields)
        }
    }
}

/// One that is typed into. `labels` are those of its fields, of which the first is blamed in doubt.
pub fn entry(
    visitor: &Visitor,
    address: &str,
    name: &str,
    labels: &[(&str, &str)],
    fields: &dyn Fn(&Filled<'_>) -> Markup,
) -> Markup {
    let refusal = visitor.refusal.as_ref().filter(|one| one.fields.get("action").is_some_and(|sent| sent == name));
    let problem = refusal.map(|Refusal { error, is_shown, .. }| {
        is_shown.store(true, Ordering::Relaxed);
        let Problem { field, message } = Problem::of(error, labels);
        Problem { field: field.or(labels.first().map(|(first, _)| (*first).to_owned())), message }
    });
    let filled = Filled { fields: refusal.map(|refusal| &refusal.fields), problem };
    let problem = filled.problem.as_ref();
    let shown = Problem::at(problem, problem.and_then(|problem| problem.field.as_deref()));
    action(visitor, address, name, &html! { (fields(&filled)) (shown) })
}

/// For the top of a page whose content has been made: a refusal that none of its forms shows.
pub fn other_refusal(visitor: &Visitor) -> Markup {
    let unshown = visitor.refusal.as_ref().filter(|refusal| !refusal.is_shown.load(Ordering::Relaxed));
    html! { @if let Some(refusal) = unshown { (problem::notice(&refusal.error)) } }
}
