//! Giving stored calls today's price.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use utoipa::ToSchema;

use super::Ingest;
use super::rewrite::weight;
use crate::access::Site;
use crate::error::Result;
use crate::model::{Facts, Record};
use crate::store::{Calls, Position, SiteStore, position_of};
use crate::{dialect, price, privacy};

/// A step takes on no further calls after this.
const STEP_TIME: Duration = Duration::from_secs(2);

#[derive(Default, Serialize, ToSchema)]
pub struct Repricing {
    /// Spans with usage and no cost of their sender's.
    pub checked: u64,
    pub changed: u64,
    /// Those among the changed that had a cost, and now have no known price.
    pub unpriced: u64,
}

/// Which of today's prices a stored call takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Apply {
    All,
    /// Nobody has asked, so the site's own prices are not applied, and no call loses its cost.
    Published,
}

impl Ingest {
    /// One step. Returns where the next begins, if any is left.
    pub async fn reprice(
        self: &Arc<Self>,
        site: &Site,
        calls: &Calls,
        apply: Apply,
        after: Option<&Position>,
    ) -> Result<(Repricing, Option<Position>)> {
        let (store, began) = (self.store.site_for_assembly(site.id.clone()), Instant::now());
        let page = store.calls_to_price(calls, after).await?;
        let (mut step, mut next) = (Repricing::default(), page.next);
        let (mut outdated, mut bytes) = (Vec::new(), 0);
        for call in &page.items {
            step.checked += 1;
            if self.cost_today(site, apply, call) != call.cost_usd {
                outdated.push(call);
                bytes += weight(call);
            }
            if bytes >= self.rewrite_bytes() {
                self.set_prices(site, apply, &store, &std::mem::take(&mut outdated), &mut step).await?;
                bytes = 0;
                if began.elapsed() >= STEP_TIME {
                    next = Some(position_of(call));
                    break;
                }
            }
        }
        self.set_prices(site, apply, &store, &outdated, &mut step).await?;
        // Keeps the next step from filling the spool.
        let _ = self.flush(&site.id).await;
        Ok((step, next))
    }

    fn cost_today(&self, site: &Site, apply: Apply, call: &Facts<'_>) -> Option<f64> {
        // It was priced by its whole names.
        if [&call.model, &call.response_model, &call.provider].into_iter().any(|name| privacy::is_redacted(name)) {
            return call.cost_usd;
        }
        let (own, list) = (&site.settings.prices, self.price_list());
        match apply {
            Apply::All => price::cost(call, own, &list),
            Apply::Published if price::own_price(call, own).is_some() => call.cost_usd,
            Apply::Published => price::cost(call, &[], &list).or(call.cost_usd),
        }
    }

    async fn set_prices(
        self: &Arc<Self>,
        site: &Site,
        apply: Apply,
        store: &SiteStore,
        calls: &[&Facts<'_>],
        step: &mut Repricing,
    ) -> Result<()> {
        let correct = &mut |Record { facts, payload }: &mut Record<'_>| {
            if facts.service_tier.is_empty() {
                facts.service_tier = dialect::stored_tier(payload).into();
            }
            let cost_usd = self.cost_today(site, apply, facts);
            if cost_usd == facts.cost_usd {
                return false;
            }
            facts.cost_usd = cost_usd;
            facts.cache_saving_usd = price::cache_saving(facts, &site.settings.prices, &self.price_list());
            step.changed += 1;
            step.unpriced += u64::from(cost_usd.is_none());
            true
        };
        self.rewrite(store, calls, correct).await
    }
}
