//! Why what was typed into a form was refused, in that form's words.

use maud::{Markup, html};

use crate::error::Error;

#[derive(Clone)]
pub struct Problem {
    /// The name of the field that it is about, if the form has that.
    pub field: Option<String>,
    pub message: String,
}

pub fn sentence(message: impl ToString) -> String {
    let message = message.to_string();
    let mut characters = message.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect()
}

pub fn notice(message: impl ToString) -> Markup {
    html! { p.notice.bad role="alert" { (sentence(message)) } }
}

impl Problem {
    /// `labels` are those of the form's fields, by the names that the API's errors give them.
    pub fn of(error: &Error, labels: &[(&str, &str)]) -> Self {
        let message = error.to_string();
        let named = labels.iter().find(|(name, _)| message.starts_with(&format!("`{name}`")));
        let message = named.map_or(message.clone(), |(name, label)| format!("“{label}”{}", &message[name.len() + 2..]));
        // The rest of such pairs holds what was typed.
        let mut marks = ['“', '”'].into_iter().cycle();
        let message =
            message.chars().map(|sign| if sign == '`' { marks.next().unwrap_or(sign) } else { sign }).collect();
        Self { field: named.map(|(name, _)| (*name).to_owned()), message }
    }

    /// For the attribute `aria-invalid`.
    pub fn marks(problem: Option<&Self>, name: &str) -> Option<&'static str> {
        problem.filter(|problem| problem.field.as_deref() == Some(name)).map(|_| "true")
    }

    /// To follow the field with this name. With none, for a problem that is no one field's.
    pub fn at(problem: Option<&Self>, name: Option<&str>) -> Markup {
        let own = problem.filter(|problem| problem.field.as_deref() == name);
        html! { @if let Some(problem) = own { span.problem role="alert" { (sentence(&problem.message)) } } }
    }
}
