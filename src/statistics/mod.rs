//! Whether a difference is more than chance. Pure.

pub mod rates;

pub use rates::Interval;
