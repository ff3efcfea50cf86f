//! The write path, in the order of the data's way:
//!
//! 1. `budget`: a request reserves its memory.
//! 2. `otlp`, `batch`: its records are mapped, priced and redacted,
//! 3. `parcel`: and encoded once.
//! 4. `spool`: they are synced to disk, and `commit` acknowledges them.
//! 5. `drain`: many requests go into ClickHouse at once, with their runs, and leave the spool.
//! 6. `assembly`: what the drain could not build from the rows in hand is read back and built.
//! 7. `recheck`: what was written while a replica was absent is assembled again.
//!
//! `pipeline` joins them, for the edges. `reprice` sends stored calls down the same way once more, from step 3,
//! when somebody asks or `prices` has fetched a newer list. `devices` tells step 2 whose a device is.
//! `shared_calls` marks the calls that two runs report. `freshness` tells readers whether all of this is behind.
//! `index` makes an earlier version's runs searchable.

mod assembly;
mod batch;
mod budget;
mod check_results;
mod commit;
mod devices;
mod drain;
mod freshness;
mod index;
mod lag;
mod logged_usage;
mod otlp;
pub mod parcel;
mod pipeline;
mod prices;
mod recheck;
mod reprice;
mod results;
mod rewrite;
mod shared_calls;
pub mod spool;
mod summarizer;

pub use assembly::{Hashes, WorkKind};
pub use batch::Batch;
pub use budget::Reservation;
pub use check_results::ResultChecker;
pub use devices::{CurrentUsers, Devices};
pub use drain::Drain;
pub use freshness::Gaps;
pub use index::Indexer;
pub use otlp::{Outcome, read_otlp};
pub use pipeline::{Ack, Ingest, Options};
pub use prices::{PriceRefresher, Repricer, kept_price_list};
pub use recheck::Rechecker;
pub use reprice::{Apply, Repricing};
pub use shared_calls::CallMatcher;
pub use summarizer::Summarizer;
