//! Plain types that every other module shares. Nothing here does I/O or knows a wire format.

pub mod alert;
mod caveat;
mod email;
pub mod error_pattern;
mod event;
pub mod experiment;
mod ids;
mod media;
pub mod names;
mod people;
mod run;
mod score;
pub mod segment;
mod span;
pub mod text;
mod time;
mod usage;
mod value;
mod version;

pub use caveat::Caveat;
pub use email::{Email, mail_domain};
pub use event::{Client, Event, Level, Touch};
pub use ids::{SiteId, canonical_run_id, derived_id, id_hash, random_id, random_secret};
pub use media::{MAX_MEDIA_BYTES, Media};
pub use people::{Change, Credential, Membership, Operation, Profile, Subject, Tie};
pub use run::{Finding, FindingKind, Run, RunError, RunStatus, SharedCall, WITHOUT_MESSAGE};
pub use score::Score;
pub use span::{Facts, Origin, Part, Payload, Record, Role, Source, Span, Status, USAGE_KEY, kind};
pub use time::Timestamp;
pub use usage::{Medium, Usage};
pub use value::{Attributes, Text, Value, write_json_map};
pub use version::{ERASURE_MARK, GENERATION_SHIFT, Version};
