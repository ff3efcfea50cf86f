//! Rows of users' text as CSV, Markdown or terminal columns. In each, the text stays text.

use serde_json::Value as Json;
use unicode_width::UnicodeWidthStr;

use crate::model::text::harmless;

#[derive(Debug, Default)]
pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Json>>,
}

fn text(cell: &Json) -> String {
    match cell {
        Json::Null => String::new(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// One CSV line. Text that a spreadsheet would run as a formula gets an apostrophe before it.
pub fn csv_line<'c>(cells: impl IntoIterator<Item = &'c Json>) -> Vec<u8> {
    let safe = |cell: &Json| {
        let text = text(cell);
        let is_formula = text.starts_with(['\t', '\r'])
            || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        if cell.is_string() && is_formula { format!("'{text}") } else { text }
    };
    // Every text is quoted, since some locales split cells at semicolons.
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    // Writing to memory cannot fail.
    let _ = writer.write_record(cells.into_iter().map(safe));
    writer.into_inner().unwrap_or_default()
}

impl Table {
    pub fn new(columns: &[&str], rows: impl IntoIterator<Item = Vec<Json>>) -> Self {
        Self { columns: columns.iter().map(|&column| column.to_owned()).collect(), rows: rows.into_iter().collect() }
    }

    fn heading(&self) -> Vec<Json> {
        self.columns.iter().map(|column| column.as_str().into()).collect()
    }

    pub fn to_csv(&self) -> Vec<u8> {
        std::iter::once(&self.heading()).chain(&self.rows).flat_map(csv_line).collect()
    }

    pub fn to_markdown(&self) -> String {
        let cell = |cell: &Json| {
            harmless(&text(cell))
                .chars()
                .flat_map(|character| "\\|<[`".contains(character).then_some('\\').into_iter().chain([character]))
                .collect::<String>()
        };
        let line = |row: &Vec<Json>| format!("| {} |\n", row.iter().map(cell).collect::<Vec<_>>().join(" | "));
        let rule = format!("|{}\n", " --- |".repeat(self.columns.len()));
        [line(&self.heading()), rule].into_iter().chain(self.rows.iter().map(line)).collect()
    }

    pub fn to_terminal(&self) -> String {
        let heading = self.heading();
        let lines: Vec<Vec<String>> = std::iter::once(&heading)
            .chain(&self.rows)
            .map(|row| row.iter().map(|cell| harmless(&text(cell))).collect())
            .collect();
        let widths: Vec<_> = (0..heading.len())
            .map(|column| lines.iter().filter_map(|line| line.get(column)).map(|cell| cell.width()).max().unwrap_or(0))
            .collect();
        let padded = |(cell, width): (&String, &usize)| format!("{cell}{}", " ".repeat(width - cell.width() + 2));
        lines
            .iter()
            .map(|line| line.iter().zip(&widths).map(padded).collect::<String>().trim_end().to_owned() + "\n")
            .collect()
    }

    pub fn to_objects(&self) -> Vec<serde_json::Map<String, Json>> {
        self.rows.iter().map(|row| self.columns.iter().cloned().zip(row.iter().cloned()).collect()).collect()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn hostile_text_stays_text() {
        let table =
            Table::new(&["a", "n"], [vec![json!("=1+1;@x"), json!(-2)], vec![json!("x|<b>\u{1b}[31m\ny"), Json::Null]]);
        assert_eq!(table.to_csv(), b"\"a\",\"n\"\r\n\"'=1+1;@x\",-2\r\n\"x|<b>\x1b[31m\ny\",\"\"\r\n");
        assert_eq!(
            table.to_markdown(),
            "| a | n |\n| --- | --- |\n| =1+1;@x | -2 |\n| x\\|\\<b>\u{fffd}\\[31m y |  |\n"
        );
        assert_eq!(table.to_terminal(), "a             n\n=1+1;@x       -2\nx|<b>\u{fffd}[31m y\n");
    }
}
