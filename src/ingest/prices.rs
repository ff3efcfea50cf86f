//! Keeping the published prices current, and stored calls with them.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Limited};
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;
use tokio::time::sleep;
use url::Url;

use super::pipeline::Ingest;
use super::reprice::Apply;
use crate::jobs::{Handler, payload_of};
use crate::model::{Facts, Timestamp};
use crate::price::PriceList;
use crate::store::{self, Calls, Job, JobId, JobKind, ModelUse, StoreError};
use crate::system::backoff::Backoff;
use crate::system::data_dir::DataDir;
use crate::system::delay::delay;
use crate::system::http;

const INTERVAL: i64 = Timestamp::DAY;
const RETRY: Backoff = Backoff { first: Duration::from_secs(10), longest: Duration::from_secs(3600) };
const TIMEOUT: Duration = Duration::from_secs(120);
const MAX_BYTES: usize = 32 << 20;
/// For the requests that the old list is still pricing.
const SETTLING: Duration = Duration::from_secs(10);

/// The payload of a job.
#[derive(Serialize, Deserialize)]
struct Changed {
    /// The list that changed them was current then.
    at: Timestamp,
    /// Each a `ModelUse::key`.
    models: Vec<u64>,
}

/// The last good list that was fetched, unless the built-in one is newer.
pub fn kept_price_list(data: &DataDir) -> Option<PriceList> {
    let file = data.path(DataDir::PRICES);
    let at = Timestamp::from(file.metadata().ok()?.modified().ok()?);
    let list = PriceList::from_json(&std::fs::read(&file).ok()?, at);
    let list = list.inspect_err(|problem| tracing::warn!("{} is passed over: {problem}", file.display())).ok();
    list.filter(|list| list.time() > PriceList::default().time())
}

pub struct PriceRefresher {
    pub ingest: Arc<Ingest>,
    pub data: DataDir,
    pub url: Url,
}

impl PriceRefresher {
    /// Never returns.
    pub async fn run(self) {
        let mut failures = 0;
        loop {
            let left = self.ingest.price_list().time().plus(INTERVAL).0 - Timestamp::now().0;
            let due_in = Duration::from_nanos(left.clamp(0, INTERVAL).unsigned_abs());
            sleep(due_in.max(delay(RETRY.after(failures)))).await;
            failures = match self.refresh().await {
                Ok(()) => 0,
                Err(error) if failures == 0 => {
                    tracing::warn!("the price list was not refreshed, and is asked for again: {error:#}");
                    1
                }
                Err(_) => failures + 1,
            };
        }
    }

    async fn refresh(&self) -> anyhow::Result<()> {
        let (json, old) = (self.fetch().await?, self.ingest.price_list());
        let new = block_in_place(|| PriceList::from_json(&json, Timestamp::now())).map_err(|problem| anyhow!(problem));
        let new = Arc::new(new.context("it cannot be read")?);
        let (count, before) = (new.count_models(), old.count_models());
        ensure!(count >= before / 2, "it has {count} models instead of {before}");
        *self.ingest.price_list.write() = new.clone();
        sleep(delay(SETTLING)).await;
        for failures in 1.. {
            match self.open_jobs(&old, &new).await {
                Ok(()) => break,
                Err(error) if failures == 1 => tracing::warn!("stored calls will be repriced later: {error}"),
                Err(_) => {}
            }
            sleep(delay(RETRY.after(failures))).await;
        }
        // Last, so that after a crash the two lists are compared again.
        block_in_place(|| self.data.write(DataDir::PRICES, &json))
    }

    async fn fetch(&self) -> anyhow::Result<bytes::Bytes> {
        // The request holds nothing of the user's, so it may be led elsewhere.
        let client = http::client(self.url.scheme() == "https").redirect(reqwest::redirect::Policy::limited(5));
        let answer = async { client.timeout(TIMEOUT).build()?.get(self.url.clone()).send().await?.error_for_status() };
        let answer = answer.await.map_err(|error| anyhow!(http::root_cause(&error.without_url())))?;
        let body = Limited::new(reqwest::Body::from(answer), MAX_BYTES).collect().await;
        Ok(body.map_err(|error| anyhow!(error))?.to_bytes())
    }

    /// For the sites that have called a model whose rates differ.
    async fn open_jobs(&self, old: &PriceList, new: &PriceList) -> store::Result<()> {
        let Ingest { store, directory, drain, .. } = &*self.ingest;
        for site in directory.sites() {
            self.ingest.flush(&site.id).await?;
            let used = store.site_for_assembly(site.id.clone()).models_in_use().await?;
            let has_changed =
                |one: &&ModelUse| times_between(one.first, one.last).any(|at| new.differs_from(old, &call(one, at)));
            let models = block_in_place(|| Vec::from_iter(used.iter().filter(has_changed).map(|one| one.key)));
            if !models.is_empty() {
                tracing::info!("the price list has changed for {} of the models of the site {}", models.len(), site.id);
                let changed = Changed { at: new.time(), models };
                drain.registry.jobs.submit(vec![Job::new(site.id.clone(), JobKind::Reprice, 0, &changed)]).await?;
            }
        }
        Ok(())
    }
}

/// At which to compare two lists, since a rate may hold only for some hours of the day or for some dates.
fn times_between(first: Timestamp, last: Timestamp) -> impl Iterator<Item = Timestamp> {
    const MOST: i64 = 400;
    let step = (last.0.saturating_sub(first.0) / MOST).max(900 * Timestamp::SECOND);
    (0..=MOST).map(move |index| first.plus(index * step)).take_while(move |at| *at < last).chain([last])
}

fn call(used: &ModelUse, started_at: Timestamp) -> Facts<'_> {
    let [model, response_model, provider, service_tier] =
        [&used.model, &used.response_model, &used.provider, &used.service_tier].map(|name| name.as_str().into());
    Facts { model, response_model, provider, service_tier, started_at, ..Facts::default() }
}

pub struct Repricer(pub Arc<Ingest>);

impl Handler for Repricer {
    fn run<'a>(&'a self, id: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, store::Result<()>> {
        Box::pin(async move {
            let (Self(ingest), changes) = (self, jobs.iter().map(payload_of).collect::<store::Result<Vec<Changed>>>()?);
            if changes.iter().any(|changed| changed.at > ingest.price_list().time()) {
                return Err(StoreError::NotReady("this collector has yet to fetch the newer price list".into()));
            }
            let Some(site) = ingest.directory.site(id.site.as_str()) else { return Ok(()) };
            let models = Some(changes.into_iter().flat_map(|changed| changed.models).collect());
            let (calls, mut after) = (Calls { models, ..Calls::default() }, None);
            loop {
                let step = ingest.reprice(&site, &calls, Apply::Published, after.as_ref()).await;
                after = step.map_err(|error| StoreError::NotReady(error.to_string()))?.1;
                if after.is_none() {
                    return Ok(());
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_lists_are_compared_on_each_day_and_at_each_hour() {
        let hours = |days| {
            let times = times_between(Timestamp(0), Timestamp(days * Timestamp::DAY));
            Vec::from_iter(times.map(|at| at.0 / Timestamp::SECOND / 3600))
        };
        assert_eq!(hours(0), [0]);
        for days in [1, 30, 365] {
            assert!((0..=days).all(|day| hours(days).iter().any(|hour| hour / 24 == day)));
            assert!((0..24).all(|of_day| hours(days).iter().any(|hour| hour % 24 == of_day)));
        }
    }
}
