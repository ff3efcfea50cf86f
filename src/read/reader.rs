//! Who is reading, and what they asked for.

use std::sync::Arc;

use super::params::Params;
use crate::access::Site;
use crate::access::experiments::Experiments;
use crate::error::Result;
use crate::model::canonical_run_id;
use crate::store::SiteStore;

/// Somebody who may read one site, and what they asked for.
#[derive(Clone)]
pub struct Reader {
    pub site: Arc<Site>,
    pub store: SiteStore,
    pub experiments: Experiments,
    pub params: Params,
}

impl Reader {
    /// The id under which a run is stored: its pseudonym if it holds a secret, unless it came before the site's rule.
    pub async fn run_id(&self, sent: &str) -> Result<String> {
        let run_id = canonical_run_id(sent);
        match self.site.redactor.as_ref().and_then(|redactor| redactor.record_id(&run_id)) {
            Some(pseudonym) if !self.store.has_records_of(&run_id).await? => Ok(pseudonym),
            _ => Ok(run_id),
        }
    }
}
