//! Parameters: as they are sent, and as the typed structs that `parameters!` declares.

mod declare;
mod list;
mod paging;
mod param;
mod window;

pub(crate) use declare::parameters;
pub use declare::{ByKey, Field, Parameters, presence};
pub use list::Params;
pub use paging::{CURSOR, Cursor, Paging, SORTED_CURSOR, next_cursor};
pub(crate) use param::one_of;
pub use param::{CONTENT, FLAG, Kind, Param, Parser, Presence, TEXT, WHOLE, count, flag};
pub use window::{Moment, WINDOW, Window, ZONE};

parameters! {
    pub struct SiteChoice {
        /// The site to read, for a credential that sees several
        site_id: Option<String> = TEXT,
        /// Another name for site_id, or a team that has one site
        team_id: Option<String> = TEXT,
    }
}

pub const SITE: &[Param] = SiteChoice::OWN;

impl SiteChoice {
    pub fn named(&self) -> Option<&str> {
        self.site_id.as_deref().or(self.team_id.as_deref())
    }
}
