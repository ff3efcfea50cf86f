//! What the commands print.

use std::io::Write;

use anyhow::Result;
use serde_json::Value as Json;

use crate::format::table::Table;
use crate::format::units::duration;
use crate::model::Timestamp;
use crate::model::text::shorten;

/// Unlike `print!`, does not panic when the reader has gone.
pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = std::io::stdout().lock();
    out.write_all(text.as_ref())?;
    Ok(out.flush()?)
}

/// A line of JSON. JSON escapes the ASCII controls, but not the others that a terminal obeys.
pub fn safe_json(json: &str) -> String {
    let escape = |character: char| {
        if matches!(character, '\u{7f}'..='\u{9f}') {
            format!("\\u{:04x}", u32::from(character))
        } else {
            character.into()
        }
    };
    json.chars().map(escape).chain(["\n".to_owned()]).collect()
}

/// To the second, in UTC.
pub fn time(at: Timestamp) -> String {
    format!("{:.19}", at.to_string().replace('T', " "))
}

/// Empty if it is unknown.
pub fn millis(millis: Option<f64>) -> String {
    millis.map(duration).unwrap_or_default()
}

/// Empty if there is none.
pub fn cut(text: &Option<String>, max_chars: usize) -> String {
    shorten(text.as_deref().unwrap_or_default(), max_chars)
}

/// The API's word for a variant.
pub fn word(variant: impl serde::Serialize) -> String {
    serde_json::to_value(variant).unwrap_or_default().as_str().unwrap_or_default().to_owned()
}

pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    Table::new(&headings, rows.into_iter().map(|row| row.map(Json::from).to_vec())).to_terminal()
}
