//! Erasing a user, a group, a conversation or a site, and what is past a site's retention.
//!
//! A `request` is one row in the job queue, so it is carried out however the collector ends. Its job is a `pass` that
//! can be repeated. Each collector sees to its own `files`. The `eraser` does all three while its caller waits.

mod eraser;
mod files;
mod pass;
mod request;
mod retention;

pub use eraser::Eraser;
pub use files::Files;
pub use pass::Pass;
pub use request::Subject;
pub use retention::Retention;
