//! Users and groups. Every change to one is kept, and a profile is what folding those changes gives. Pure.

pub mod fold;
mod groups;
mod kin;
mod links;
mod properties;
#[cfg(test)]
mod tests;

pub use kin::Kin;
