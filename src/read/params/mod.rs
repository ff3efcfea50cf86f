//! Parameters: as they are sent, and as the typed structs that `parameters!` declares.

mod declare;
mod list;
mod paging;
mod param;
mod site;
mod window;

pub(crate) use declare::parameters;
pub use declare::{ByKey, Field, Parameters, presence};
pub use list::Params;
pub use paging::{CURSOR, Cursor, ORDER, Paging, SORTED_CURSOR, next_cursor};
pub(crate) use param::one_of;
pub use param::{CONTENT, FLAG, Kind, Param, Parser, Presence, TEXT, WHOLE, count, flag};
pub use site::{SITE, SiteChoice};
pub use window::{Moment, WINDOW, Window, ZONE};
