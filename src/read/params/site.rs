//! Which site a request is about.

use super::declare::{Parameters, parameters};
use super::param::{Param, TEXT};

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
