//! Other vendors' read routes. Each asks one of our own questions, and gives the answer in that vendor's form.

pub mod agent_analytics;
pub mod arial;
pub mod millimetric;
pub mod whyops;
