//! Giving stored spans today's mapping, and stored calls today's price.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use utoipa::ToSchema;

use super::batch::measure;
use super::rewrite::weight;
use super::{Ingest, results};
use crate::access::Site;
use crate::error::Result;
use crate::model::{Facts, Payload, Record, Usage};
use crate::store::{Calls, Position, SiteStore, position_of};
use crate::{dialect, price, privacy};

/// A step takes on no further calls after this.
const STEP_TIME: Duration = Duration::from_secs(2);

#[derive(Default, Serialize, ToSchema)]
pub struct Repricing {
    /// All that were gone through.
    pub spans: u64,
    /// Those in which today's rules or lookups found something new.
    pub remapped: u64,
    /// Spans with usage and no cost of their sender's.
    pub checked: u64,
    pub changed: u64,
    /// Those among the changed that had a cost, and now have no known price.
    pub unpriced: u64,
}

/// Which of today's prices a stored call takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Apply {
    /// And every span is mapped again.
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
            step.spans += 1;
            step.checked += u64::from(!call.cost_stated && !call.usage.is_empty());
            if apply == Apply::All || self.cost_today(site, apply, call) != call.cost_usd {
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
        if is_redacted(call) {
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
        let correct = &mut |stored: &mut Record<'_>| {
            let before = stored.clone();
            if apply == Apply::All {
                *stored = remapped(site, &before);
            }
            let Record { facts, payload } = stored;
            if facts.service_tier.is_empty() && !facts.usage.is_empty() {
                facts.service_tier = dialect::stored_tier(payload).into();
            }
            let cost_usd = self.cost_today(site, apply, facts);
            if !is_redacted(facts) {
                price::apply(facts, cost_usd, &site.settings.prices, &self.price_list());
            }
            let has_other_cost = cost_usd != before.facts.cost_usd;
            step.changed += u64::from(has_other_cost);
            step.unpriced += u64::from(has_other_cost && cost_usd.is_none());
            let Facts { cost_usd, cache_saving_usd, .. } = before.facts;
            let is_remapped = Facts { cost_usd, cache_saving_usd, ..facts.clone() } != before.facts;
            step.remapped += u64::from(is_remapped);
            is_remapped || *facts != before.facts
        };
        self.rewrite(store, calls, correct).await
    }
}

/// It was priced by its whole names.
fn is_redacted(call: &Facts<'_>) -> bool {
    [&call.model, &call.response_model, &call.provider].into_iter().any(|name| privacy::is_redacted(name))
}

fn remapped(site: &Site, stored: &Record<'_>) -> Record<'static> {
    let Record { mut facts, mut payload } = dialect::remap(stored, &site.lookups, privacy::is_redacted);
    // What the site keeps as an attribute stays one.
    if site.settings.drop_content {
        payload = Payload { error_message: payload.error_message, ..stored.payload.clone().into_owned() };
        (facts.input_key, facts.output_key) = Default::default();
    }
    if facts.role != stored.facts.role || payload != stored.payload {
        if !payload.output.is_empty() {
            let failure = results::failure(site, &facts, &payload.output);
            results::set_outcome(&mut facts, &mut payload.error_message, failure);
        }
        measure(&mut facts, &payload);
    }
    facts.cut_names();
    if facts.usage.counts().iter().any(|&count| count > Usage::MAX_TOKENS) {
        facts.usage = stored.facts.usage;
    }
    Record { facts, payload }
}
