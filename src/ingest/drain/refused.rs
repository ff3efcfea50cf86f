//! Whose rows lie in the folder for what ClickHouse refused.

use super::backlog;
use super::state::Drain;
use crate::ingest::spool::Stretch;
use crate::model::SiteId;

/// The folder is listed each time, since the operator may empty it, and each file is read once.
#[derive(Default)]
pub struct RefusedSites(Vec<(Stretch, Vec<SiteId>)>);

impl RefusedSites {
    pub async fn of(&mut self, drain: &Drain) -> Vec<SiteId> {
        let files = drain.spool.set_aside_stretches().unwrap_or_default();
        self.0.retain(|(known, _)| files.contains(known));
        for file in files {
            if self.0.iter().all(|(known, _)| *known != file)
                && let Ok((contents, _memory)) = backlog::read(drain, &file).await
            {
                self.0.push((file, contents.parcels.iter().map(|parcel| parcel.site.clone()).collect()));
            }
        }
        let mut sites = Vec::from_iter(self.0.iter().flat_map(|(_, sites)| sites).cloned());
        sites.sort();
        sites.dedup();
        sites
    }
}
