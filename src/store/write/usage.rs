//! A call's usage as columns.

use crate::model::Usage;
use crate::store::client::codec::Column;

/// As much of a count as its column of 32 bits holds.
pub(super) fn narrow(count: u64) -> u32 {
    count.try_into().unwrap_or(u32::MAX)
}

/// The first so many of a usage's counts have columns.
const COUNT_COLUMNS: usize = 6;

/// What each count has beyond its column, or all of it where it has none. Empty if that is nothing.
pub(super) fn excess(usage: &Usage) -> Vec<u64> {
    let mut excess = usage.counts();
    excess[..COUNT_COLUMNS].iter_mut().for_each(|count| *count -= u64::from(narrow(*count)));
    if excess.iter().all(|&count| count == 0) { Vec::new() } else { excess.into() }
}

impl Column<'_> for Usage {
    fn write(&self, out: &mut Vec<u8>) {
        self.counts()[..COUNT_COLUMNS].iter().for_each(|&count| narrow(count).write(out));
        excess(self).write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let mut usage = Self::default();
        for count in usage.counts_mut().into_iter().take(COUNT_COLUMNS) {
            *count = u32::read(input)?.into();
        }
        usage.counts_mut().into_iter().zip(Vec::<u64>::read(input)?).for_each(|(count, excess)| *count += excess);
        Some(usage)
    }
}
