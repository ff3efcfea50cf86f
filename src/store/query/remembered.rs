//! What a `SiteStore` keeps in mind from one statement of a request to the next.

use std::sync::atomic::AtomicBool;

use tokio::sync::OnceCell;

use crate::store::client::codec::{Column, tuple};

#[derive(Default)]
pub(super) struct Remembered {
    /// These two decide an answer's warnings.
    pub read_cost: AtomicBool,
    pub searched: AtomicBool,
    pub contents: OnceCell<Contents>,
    pub summed_hours: OnceCell<Vec<SummedHour>>,
}

#[derive(Clone, Copy)]
pub(super) struct Contents {
    pub has_scores: bool,
    pub has_runless: bool,
    /// Whether `run_totals` may spare a statement enough runs to be worth reading.
    pub has_large_sums: bool,
}

#[derive(Clone, Copy)]
pub struct SummedHour {
    pub hour: u32,
    pub row: u64,
    pub runs: u64,
}
tuple!(SummedHour { hour, row, runs });
