//! Writing for whoever started the command.

use std::io::Write;

use crate::model::text::harmless;

/// A line on standard error. Unlike `eprintln!`, it does not panic when the reader has gone.
pub fn say(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", harmless(line));
}
