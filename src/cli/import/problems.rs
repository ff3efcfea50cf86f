//! What went wrong with one file, each kind said once.

use crate::format::units::count;

const MAX_KINDS: usize = 10;

#[derive(Default)]
pub struct Problems {
    pub lines: Vec<String>,
    /// About what was left out rightly.
    pub notes: Vec<String>,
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

    pub fn into_lines(self) -> Vec<String> {
        let line = |Kind { first, times, .. }| match times {
            1 => first,
            _ => format!("{first} (and {} more like it)", count(times - 1)),
        };
        let further = (self.further > 0).then(|| format!("{} more could not be imported", count(self.further)));
        self.kinds.into_iter().map(line).chain(further).collect()
    }
}
