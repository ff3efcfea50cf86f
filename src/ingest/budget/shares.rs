//! Who holds how much of the budget, and who may have more. Pure.
//!
//! A site's share is a multiple of what is still free. So one site alone gets much, each further one gets less, and
//! some room is always left for a site that holds little.

use foldhash::HashMap;

use crate::model::SiteId;

/// Of all sites together, as many as there are connections.
const MAX_REQUESTS: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// A body that is arriving, which takes as long as its sender likes.
    Upload,
    /// The one upload of a site that may pass its share. Otherwise many large ones could all stop halfway.
    LeadingUpload,
    /// A request that is decoded and stored.
    Work,
    /// The drain or assembly.
    Background,
}

#[derive(Clone, Debug)]
pub struct Holding {
    /// `None` in the background.
    pub site: Option<SiteId>,
    pub stage: Stage,
    pub bytes: usize,
}

#[derive(Clone, Copy)]
pub enum Need {
    Arrived,
    /// A whole body is to be worked on.
    Admission,
    Growth,
    /// A request that is being decoded, and cannot wait.
    GrowthAtOnce,
}

pub struct Shares {
    budget: usize,
    all: Tally,
    by_site: HashMap<SiteId, Tally>,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    requests: usize,
    leading_uploads: usize,
    upload_bytes: usize,
    work_bytes: usize,
    background_bytes: usize,
}

/// Requests fill the budget no further, and none that can wait goes on while it is this full.
pub fn request_limit(budget: usize) -> usize {
    budget / 16 * 12
}

impl Tally {
    fn request_bytes(&self) -> usize {
        self.upload_bytes + self.work_bytes
    }

    fn count(&mut self, holding: &Holding, change: fn(usize, usize) -> usize) {
        let bytes = match holding.stage {
            Stage::Upload | Stage::LeadingUpload => &mut self.upload_bytes,
            Stage::Work => &mut self.work_bytes,
            Stage::Background => &mut self.background_bytes,
        };
        *bytes = change(*bytes, holding.bytes);
        self.requests = change(self.requests, holding.site.is_some().into());
        self.leading_uploads = change(self.leading_uploads, (holding.stage == Stage::LeadingUpload).into());
    }
}

impl Shares {
    pub fn new(budget: usize) -> Self {
        Self { budget, all: Tally::default(), by_site: HashMap::default() }
    }

    pub fn bytes(&self) -> usize {
        self.all.request_bytes() + self.all.background_bytes
    }

    pub fn add(&mut self, holding: &Holding) {
        self.count(holding, usize::saturating_add);
    }

    pub fn remove(&mut self, holding: &Holding) {
        self.count(holding, usize::saturating_sub);
    }

    fn count(&mut self, holding: &Holding, change: fn(usize, usize) -> usize) {
        self.all.count(holding, change);
        if let Some(site) = &holding.site {
            self.by_site.entry(site.clone()).or_default().count(holding, change);
        }
    }

    fn of(&self, site: Option<&SiteId>) -> Tally {
        site.and_then(|site| self.by_site.get(site)).copied().unwrap_or_default()
    }

    pub fn takes_request_of(&self, site: &SiteId) -> bool {
        self.of(Some(site)).requests < MAX_REQUESTS.saturating_sub(self.all.requests)
    }

    /// The stage in which `holding` may have `bytes`, if it may now.
    pub fn grant(&self, holding: &Holding, bytes: usize, need: Need) -> Option<Stage> {
        let (own, more) = (self.of(holding.site.as_ref()), bytes.saturating_sub(holding.bytes));
        let (limit, sixteenth) = (request_limit(self.budget), self.budget / 16);
        let is_modest = holding.site.is_some() && own.request_bytes() + more <= sixteenth;
        // Above the requests' limit comes room for the drain, and for sites that hold little. Then that for decoding.
        // The rest is the allocator's slack and connections.
        let total_limit = match need {
            Need::GrowthAtOnce => limit + 2 * sixteenth,
            _ if is_modest || holding.stage == Stage::Background => limit + sixteenth,
            _ => limit,
        };
        if more > 0 && self.bytes() + more > total_limit {
            return None;
        }
        match need {
            Need::Arrived => {
                let free = limit.saturating_sub(self.all.upload_bytes + more);
                if is_modest || own.upload_bytes + more <= free / 5 || holding.stage == Stage::LeadingUpload {
                    return Some(holding.stage);
                }
                // While the site has much work under way, memory is about to be freed.
                (own.leading_uploads == 0 && own.work_bytes <= limit / 8).then_some(Stage::LeadingUpload)
            }
            // What is left lets admitted work grow and finish. Large requests get less, and never shut out the others.
            Need::Admission => {
                let ceiling = if bytes > limit / 32 { limit / 8 * 4 } else { limit / 8 * 5 };
                (is_modest || self.all.work_bytes + bytes <= ceiling).then_some(Stage::Work)
            }
            Need::Growth => Some(holding.stage),
            Need::GrowthAtOnce => (is_modest || self.all.request_bytes() + more <= limit).then_some(holding.stage),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn upload(site: &str) -> Holding {
        Holding { site: site.to_owned().try_into().ok(), stage: Stage::Upload, bytes: 0 }
    }

    /// Returns how many more of the site's requests get `bytes`.
    fn flood(shares: &mut Shares, site: &str, bytes: usize, need: Need) -> usize {
        let next = || {
            let stage = shares.grant(&upload(site), bytes, need)?;
            shares.add(&Holding { stage, bytes, ..upload(site) });
            Some(())
        };
        std::iter::from_fn(next).count()
    }

    #[test]
    fn a_site_s_uploads_get_a_sixth_and_one_more() {
        let mut shares = Shares::new(512 * MIB);
        assert_eq!(flood(&mut shares, "first", 8 * MIB, Need::Arrived), 8 + 1);
        assert_eq!(flood(&mut shares, "second", 8 * MIB, Need::Arrived), 6 + 1);
    }

    #[test]
    fn floods_leave_room_for_a_site_that_holds_little() {
        let mut shares = Shares::new(512 * MIB);
        flood(&mut shares, "flood", 8 * MIB, Need::Arrived);
        flood(&mut shares, "flood", MIB, Need::Admission);
        flood(&mut shares, "flood", MIB, Need::Growth);
        assert_eq!(shares.bytes(), 384 * MIB);
        assert_eq!(flood(&mut shares, "modest", 4 * MIB, Need::Admission), 8);
    }

    #[test]
    fn a_site_gets_half_of_the_requests_that_others_leave() {
        let mut shares = Shares::new(512 * MIB);
        for (site, expected) in [("first", 1024), ("second", 512)] {
            let next = || shares.takes_request_of(&upload(site).site?).then(|| shares.add(&upload(site)));
            assert_eq!(std::iter::from_fn(next).count(), expected);
        }
    }
}
