//! What went wrong with one file, each kind said once.

use crate::format::units::count;
use crate::wire::DecodeError;

const MAX_KINDS: usize = 10;
const PRINTED_SPAN: &str = r#""span_id": "0x"#;

#[derive(Default)]
pub struct Report {
    pub problems: Tally,
    /// About objects that hold no span. Beside spans that a program printed, they are its own output.
    pub strays: Tally,
    pub has_printed_spans: bool,
    /// The objects and protobuf requests that were found.
    pub pieces: u64,
    pub expired_rows: u64,
    skipped: Option<Skipped>,
}

/// Lines that start no object.
struct Skipped {
    example: usize,
    seems: &'static str,
    lines: u64,
    /// Whether one of them looks like a part of an object, and of a printed span.
    has_json: bool,
    has_span: bool,
}

pub struct Sentences {
    pub problems: Vec<String>,
    /// About what was left out rightly.
    pub notes: Vec<String>,
}

fn holds(bytes: &[u8], text: &str) -> bool {
    memchr::memmem::find(bytes, text.as_bytes()).is_some()
}

impl Report {
    pub fn add_invalid(&mut self, object: &[u8], mistake: &DecodeError) {
        let tally = if holds(object, PRINTED_SPAN) { &mut self.problems } else { &mut self.strays };
        tally.add("syntax", || mistake.to_string());
    }

    pub fn skip_line(&mut self, line: usize, start: &[u8]) {
        let seems = match start {
            [b'<', ..] => "HTML or XML",
            _ if [",", ";", "\t"].iter().any(|sign| holds(start, sign)) && !holds(start, ", ") => {
                "a table, such as CSV"
            }
            _ => "plain text",
        };
        let first = Skipped { example: line, seems, lines: 0, has_json: false, has_span: false };
        let skipped = self.skipped.get_or_insert(first);
        skipped.lines += 1;
        skipped.has_span |= holds(start, PRINTED_SPAN);
        if holds(start, "\":") && !std::mem::replace(&mut skipped.has_json, true) {
            skipped.example = line;
        }
    }

    pub fn is_of_empty_file(&self) -> bool {
        self.pieces == 0 && self.skipped.is_none()
    }

    /// `error` is what ended the reading.
    pub fn into_sentences(self, error: Option<anyhow::Error>) -> Sentences {
        let (mut problems, mut notes) = (self.problems.into_lines(), Vec::new());
        if self.has_printed_spans { &mut notes } else { &mut problems }.extend(self.strays.into_lines());
        match self.skipped {
            Some(Skipped { seems, has_json: false, .. }) if self.pieces == 0 => {
                problems.push(format!("this is neither OTLP JSON nor OTLP protobuf; it seems to be {seems}"));
            }
            Some(Skipped { example, lines, has_json, has_span, .. }) => {
                let is_loss = if self.has_printed_spans { has_span } else { has_json };
                let sentence = format!("lines that start no JSON object: {}, such as line {example}", count(lines));
                if is_loss { &mut problems } else { &mut notes }.push(sentence);
            }
            None => {}
        }
        if self.expired_rows > 0 {
            notes.push(format!("rows that are past the site's retention: {}", count(self.expired_rows)));
        }
        problems.extend(error.map(|error| format!("{error:#}")));
        Sentences { problems, notes }
    }
}

#[derive(Default)]
pub struct Tally {
    kinds: Vec<Kind>,
    further: u64,
}

struct Kind {
    name: String,
    first: String,
    times: u64,
}

impl Tally {
    /// Only the first `sentence` of a kind is shown.
    pub fn add(&mut self, kind: &str, sentence: impl FnOnce() -> String) {
        let has_room = self.kinds.len() < MAX_KINDS;
        match self.kinds.iter_mut().find(|known| known.name == kind) {
            Some(known) => known.times += 1,
            None if has_room => self.kinds.push(Kind { name: kind.to_owned(), first: sentence(), times: 1 }),
            None => self.further += 1,
        }
    }

    pub fn add_unnamed(&mut self, count: u64) {
        self.further += count;
    }

    fn into_lines(self) -> Vec<String> {
        let line = |Kind { first, times, .. }| match times {
            1 => first,
            _ => format!("{first} (and {} more like it)", count(times - 1)),
        };
        let further = (self.further > 0).then(|| format!("{} more could not be imported", count(self.further)));
        self.kinds.into_iter().map(line).chain(further).collect()
    }
}
