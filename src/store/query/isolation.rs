//! Refusing a statement that could read beyond its site.
//!
//! A `Select` keeps its own conditions in place, but the text around it could name a table or widen the `WHERE`. So
//! each statement is checked whole before it is sent. Values are parameters, so no data changes the outcome.

use std::iter;

use super::select::OF_SITE;
use crate::store::Table;

/// Where a token stands within its parentheses.
#[derive(Clone, Copy, PartialEq)]
enum Clause {
    /// After `FROM`, where a comma joins one more table.
    Sources,
    /// The `WHERE` of a `Select`.
    OfSite,
    Other,
}

/// Passes if whatever follows a `FROM` or `JOIN` is a subquery, or a `Select` that nothing widens.
pub(super) fn check(sql: &str) -> Result<(), &'static str> {
    let words = Vec::from_iter(tokens(sql));
    let (mut clause, mut outer) = (Clause::Other, Vec::new());
    // Keywords may have any case, and nearly all tokens are something else.
    let mut buffer = [0; "SELECT".len()];
    for (index, word) in words.iter().enumerate() {
        let Some(keyword) = buffer.get_mut(..word.len()) else { continue };
        keyword.copy_from_slice(word.as_bytes());
        keyword.make_ascii_uppercase();
        let (before, rest) = (&words[..index], &words[index + 1..]);
        let inside = rest.iter().copied().find(|word| *word != "(").unwrap_or_default();
        let is_subquery = rest.first() == Some(&"(") && matches!(inside, "SELECT" | "WITH");
        clause = match &*keyword {
            b"(" | b"[" => {
                outer.push(clause);
                Clause::Other
            }
            b")" | b"]" => outer.pop().ok_or("closes a parenthesis that is not open")?,
            b"JOIN" if before.last() == Some(&"ARRAY") => Clause::Other,
            b"FROM" | b"JOIN" if is_subquery => Clause::Sources,
            b"FROM" if is_select(rest) => Clause::OfSite,
            b"FROM" | b"JOIN" => return Err("reads a table without its site"),
            b"," if clause == Clause::Sources => return Err("joins with a comma"),
            b"IN" if Table::ALL.iter().any(|table| table.name() == inside) => return Err("has a whole table after IN"),
            b"OR" | b"?" if clause == Clause::OfSite => return Err("widens the condition on its site"),
            b"AS" if rest.first() == Some(&"site_id") => return Err("hides the column of its site"),
            b"WHERE" if clause == Clause::Sources => Clause::Other,
            b"BY" | b"HAVING" | b"SELECT" => Clause::Other,
            _ => clause,
        };
    }
    Ok(())
}

/// Whether the tokens begin as a `Select` writes them.
fn is_select(words: &[&str]) -> bool {
    let ([_, "WHERE", condition @ ..] | [_, "FINAL", "WHERE", condition @ ..]) = words else { return false };
    let mut condition = condition.iter().copied();
    tokens(OF_SITE).all(|token| condition.next() == Some(token))
        && matches!(condition.next(), None | Some(")" | "AND" | "GROUP" | "HAVING" | "ORDER" | "LIMIT" | "UNION"))
}

/// Words, quoted texts, comments to the end of a line, and single signs.
fn tokens(mut sql: &str) -> impl Iterator<Item = &str> {
    let is_in_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    iter::from_fn(move || {
        sql = sql.trim_start();
        let length = match sql.chars().next()? {
            quote @ ('\'' | '"' | '`') => {
                let mut is_escaped = false;
                let is_end = |letter| {
                    let is_end = letter == quote && !is_escaped;
                    is_escaped = letter == '\\' && !is_escaped;
                    is_end
                };
                sql[1..].find(is_end).map(|end| end + 2)
            }
            '-' if sql.starts_with("--") => sql.find('\n'),
            letter if is_in_word(letter) => sql.find(|letter| !is_in_word(letter)),
            sign => Some(sign.len_utf8()),
        };
        let token;
        (token, sql) = sql.split_at(length.unwrap_or(sql.len()));
        Some(token)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::query::select::Select;

    /// `RUNS` stands for a `Select` with the condition, and `EVERY` for one without.
    fn check_with(condition: &str, sql: &str) -> Result<(), &'static str> {
        let all = Select::new("runs".to_owned());
        let runs = all.clone().deduplicated().and(condition);
        check(&sql.replace("RUNS", &runs.to_string()).replace("EVERY", &all.to_string()))
    }

    #[test]
    fn statements_that_read_through_a_select_pass() {
        for sql in [
            "SELECT now()",
            "SELECT a, b FROM EVERY",
            "SELECT a OR b FROM RUNS GROUP BY a, b HAVING a OR b",
            "SELECT a FROM RUNS UNION ALL SELECT a OR b FROM EVERY ORDER BY a OR b",
            "SELECT a FROM (SELECT * FROM RUNS) AS r LEFT JOIN (SELECT * FROM EVERY) AS s ON r.a = s.a OR r.b = s.b",
            "SELECT x FROM (WITH 1 AS b SELECT a FROM RUNS) ARRAY JOIN a AS x, [1, 2] AS y WHERE x OR y IN (1, 2)",
            r"SELECT 'FROM runs', 'it\'s FROM runs', '\\', `from` FROM RUNS -- not FROM runs",
        ] {
            assert_eq!(check_with("a OR b IN (SELECT b FROM EVERY)", sql), Ok(()), "{sql}");
        }
    }

    #[test]
    fn each_way_to_another_site_s_rows_is_refused() {
        let (unscoped, widened) = ("reads a table without its site", "widens the condition on its site");
        for (condition, sql, expected) in [
            ("a", "SELECT a FROM runs", unscoped),
            ("a", "select a from runs", unscoped),
            ("a", "SELECT a FROM (runs)", unscoped),
            ("a", "SELECT a FROM runs WHERE {site:String} != ''", unscoped),
            ("a", "SELECT a FROM merge('runs')", unscoped),
            ("a", "SELECT a FROM EVERY = false", unscoped),
            ("a", "SELECT a FROM EVERY OR a", unscoped),
            ("a", "SELECT (SELECT count() FROM spans) FROM RUNS", unscoped),
            ("a", "SELECT a FROM RUNS UNION ALL SELECT a FROM agent_runs", unscoped),
            ("a", "SELECT a FROM (SELECT * FROM RUNS) JOIN spans USING a", unscoped),
            ("a", r"SELECT '\\' FROM runs -- '", unscoped),
            ("a", "SELECT a -- it's\n FROM runs", unscoped),
            ("a IN (SELECT a FROM spans)", "SELECT a FROM RUNS", unscoped),
            ("a", "SELECT a FROM (SELECT * FROM RUNS) AS r, spans", "joins with a comma"),
            ("a IN spans", "SELECT a FROM RUNS", "has a whole table after IN"),
            ("a", "SELECT {site:String} AS site_id FROM RUNS", "hides the column of its site"),
            ("a", "SELECT a FROM RUNS OR b", widened),
            ("a", "SELECT a FROM RUNS AND b IN (SELECT b FROM EVERY) or c", widened),
            ("a", "SELECT a FROM RUNS ? 1 : 1", widened),
            ("a) OR (b", "SELECT a FROM RUNS", widened),
        ] {
            assert_eq!(check_with(condition, sql), Err(expected), "{sql}");
        }
    }
}
