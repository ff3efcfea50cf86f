//! A call's usage as columns.

use crate::model::Usage;
use crate::store::client::codec::Column;

/// The first so many of a usage's counts have columns.
const COUNT_COLUMNS: usize = 6;

/// The rest, which few calls have. Empty if all are zero.
pub(super) fn other_counts(usage: &Usage) -> Vec<u64> {
    let others = &usage.counts()[COUNT_COLUMNS..];
    if others.iter().all(|&count| count == 0) { Vec::new() } else { others.into() }
}

impl Column<'_> for Usage {
    fn write(&self, out: &mut Vec<u8>) {
        self.counts()[..COUNT_COLUMNS].iter().for_each(|count| count.write(out));
        other_counts(self).write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let mut usage = Self::default();
        let mut counts = usage.counts_mut().into_iter();
        for count in counts.by_ref().take(COUNT_COLUMNS) {
            *count = u64::read(input)?;
        }
        counts.zip(Vec::<u64>::read(input)?).for_each(|(count, stored)| *count = stored);
        Some(usage)
    }
}
