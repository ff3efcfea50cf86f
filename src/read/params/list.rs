//! Parameters as they are sent.

use serde_json::json;

use super::param::{FLAG, Param, Parser};
use crate::error::{Error, Result};
use crate::model::text::quoted;

/// Empty values are left out: that is how a form sends a field that was not filled in.
#[derive(Clone, Debug, Default)]
pub struct Params(pub Vec<(String, String)>);

impl Params {
    pub fn parse(query: &str) -> Self {
        Self(
            url::form_urlencoded::parse(query.as_bytes())
                .into_owned()
                .filter(|(_, value)| !value.trim().is_empty())
                .collect(),
        )
    }

    pub fn to_query(&self) -> String {
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }

    pub fn check(&self, allowed: &[Param]) -> Result<()> {
        if self.0.len() > 64 {
            return Err(Error::invalid("there are more than the limit of 64 parameters"));
        }
        for (index, (name, _)) in self.0.iter().enumerate() {
            if !allowed.iter().any(|param| param.covers(name)) {
                let names: Vec<_> = allowed.iter().map(Param::pattern).collect();
                let list = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
                return Err(Error::invalid_with(
                    format!("{} is not a parameter here; allowed: {list}", quoted(name)),
                    json!({"parameter": name, "allowed": names}),
                ));
            }
            if self.0[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Error::invalid(format!("{} is given twice", quoted(name))));
            }
        }
        Ok(())
    }

    /// These with `name` set, or removed if `value` is empty.
    pub fn with(&self, name: &str, value: impl ToString) -> Self {
        self.with_text(name, value.to_string())
    }

    fn with_text(&self, name: &str, value: String) -> Self {
        let mut params = self.without(&[name]);
        params.0.extend((!value.is_empty()).then(|| (name.to_owned(), value)));
        params
    }

    /// These with `name` set, unless it is already.
    pub fn or(&self, name: &str, value: impl ToString) -> Self {
        if self.text(name).is_some() { self.clone() } else { self.with(name, value) }
    }

    pub fn without(&self, names: &[&str]) -> Self {
        Self(self.0.iter().filter(|(name, _)| !names.contains(&name.as_str())).cloned().collect())
    }

    pub fn among(&self, kept: &[Param]) -> Self {
        Self(self.0.iter().filter(|(name, _)| kept.iter().any(|param| param.covers(name))).cloned().collect())
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    pub fn get<T>(&self, name: &str, Parser { syntax, parse }: &Parser<T>) -> Result<Option<T>> {
        let Some(text) = self.text(name).or(syntax.default) else { return Ok(None) };
        match parse(text) {
            Some(value) => Ok(Some(value)),
            None => Err(syntax.kind.refuse(name, text)),
        }
    }

    pub fn flag(&self, name: &str) -> Result<Option<bool>> {
        self.get(name, &FLAG)
    }
}
