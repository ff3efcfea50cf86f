//! Whether a difference is more than chance: between two conversion `rates`, or between `means` over conversations.
//! Pure.

pub mod means;
pub mod rates;

pub use rates::Interval;
