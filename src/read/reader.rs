//! Who is reading.

use std::sync::Arc;

use crate::access::Site;
use crate::catalog::Definitions;
use crate::error::Result;
use crate::model::canonical_run_id;
use crate::store::{SiteStore, history};

/// Somebody who may read one site.
#[derive(Clone)]
pub struct Reader {
    pub site: Arc<Site>,
    pub store: SiteStore,
    pub definitions: Arc<Definitions>,
}

impl Reader {
    /// The id under which a run is stored: its pseudonym if it holds a secret, unless it came before the site's rule.
    pub(super) async fn run_id(&self, sent: &str) -> Result<String> {
        let run_id = canonical_run_id(sent);
        match self.site.redactor.as_ref().and_then(|redactor| redactor.record_id(&run_id)) {
            Some(pseudonym) if !self.store.has_records_of(&run_id).await? => Ok(pseudonym),
            _ => Ok(run_id),
        }
    }

    pub(super) async fn run_id_if_sent(&self, sent: Option<String>) -> Result<Option<String>> {
        let Some(sent) = sent else { return Ok(None) };
        self.run_id(&sent).await.map(Some)
    }

    /// Every id of the user that `distinct_id` names.
    pub(super) async fn user_ids(&self, distinct_id: Option<String>) -> Result<Option<Vec<String>>> {
        let Some(id) = distinct_id else { return Ok(None) };
        Ok(Some(history::ids(&self.store, &id).await?))
    }
}
