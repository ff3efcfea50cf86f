//! Some of one site's rows of a table: what follows `FROM`, up to the end of its `WHERE`.

use std::fmt;

/// Every `Query` binds this parameter.
pub(super) const OF_SITE: &str = "site_id = {site:String}";
/// The condition that every row meets.
pub(super) const ANY: &str = "true";

/// It starts as all rows of the site and can only be narrowed. The rest of a statement is plain text:
/// `format!("SELECT name, count() FROM {events} GROUP BY name")`.
#[derive(Clone)]
#[must_use]
pub struct Select {
    table: String,
    is_final: bool,
    condition: String,
}

impl Select {
    pub(super) fn new(table: String) -> Self {
        Self { table, is_final: false, condition: OF_SITE.to_owned() }
    }

    /// Gives each row once, in its latest version, with `FINAL`.
    pub fn deduplicated(self) -> Self {
        Self { is_final: true, ..self }
    }

    /// The condition gets parentheses, so an `OR` in it reaches no further.
    pub fn and(mut self, condition: impl AsRef<str>) -> Self {
        if condition.as_ref() != ANY {
            self.condition.extend([" AND (", condition.as_ref(), ")"]);
        }
        self
    }

    pub fn and_all(self, conditions: impl IntoIterator<Item = String>) -> Self {
        conditions.into_iter().fold(self, Self::and)
    }

    /// For `IN` or `JOIN`.
    pub fn subquery(&self, columns: &str) -> String {
        format!("(SELECT {columns} FROM {self})")
    }

    /// All that follows `WHERE`. It has the parameter `site`.
    pub fn condition(&self) -> &str {
        &self.condition
    }
}

impl fmt::Display for Select {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{} WHERE {}", self.table, if self.is_final { " FINAL" } else { "" }, self.condition())
    }
}
