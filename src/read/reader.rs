//! Who is reading.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::access::Site;
use crate::catalog::Definitions;
use crate::error::Result;
use crate::ingest::Gaps;
use crate::model::{Timestamp, canonical_run_id};
use crate::store::{SiteStore, history};

/// Somebody who may read one site.
#[derive(Clone)]
pub struct Reader {
    pub site: Arc<Site>,
    pub store: SiteStore,
    pub definitions: Arc<Definitions>,
    pub gaps: Gaps,
    pub is_indexing: bool,
    /// The time of the price list, if it is old.
    pub stale_prices: Option<Timestamp>,
}

/// Why an answer may be wrong.
#[derive(Serialize, ToSchema)]
pub struct Warning {
    /// `incomplete`, `set_aside`, `silent_collector`, `indexing` or `stale_prices`.
    pub code: &'static str,
    pub message: String,
}

impl Warning {
    pub const STALE_PRICES: &str = "stale_prices";
}

impl Reader {
    /// For what has been read so far.
    pub fn warnings(&self) -> Vec<Warning> {
        let gaps = [
            (self.gaps.is_behind, "incomplete", "some data that was accepted is still waiting to be stored"),
            (self.gaps.has_set_aside, "set_aside", "some data could not be stored or assembled; the log says why"),
            (self.gaps.has_silent_collector, "silent_collector", "a collector is gone, and may hold data in its spool"),
            (self.is_indexing && self.store.has_searched(), "indexing", "earlier runs are still being made searchable"),
        ];
        let gaps = gaps.into_iter().filter(|(holds, ..)| *holds);
        let gaps = gaps.map(|(_, code, why)| Warning { code, message: format!("This may be incomplete: {why}.") });
        let stale = self.stale_prices.filter(|_| self.store.has_read_cost()).map(|time| Warning {
            code: Warning::STALE_PRICES,
            message: format!(
                "Costs may be out of date: the price list is of {}. A collector that can reach its publisher, and has \
                 neither --prices nor --refresh-prices false, refreshes it daily.",
                time.date()
            ),
        });
        gaps.chain(stale).collect()
    }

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
