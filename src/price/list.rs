//! Published prices, in the form of `genai-prices`.

use genai_prices::{Calculator, PriceRequest, UsageKey};

use super::feed;
use super::seller::{self, Seller};
use crate::model::{Facts, Medium, Role, Timestamp, Usage, kind};

/// When the bundled list was published. The list itself does not say.
pub(super) const BUNDLED_ON: &str = "2026-10-30";
/// An older list is named wherever cost is read.
const STALE_AFTER: i64 = 31 * Timestamp::DAY;
/// Up to here no model has its rates for long prompts.
const SHORT_PROMPT: u64 = 32_000;
/// What a model may be billed by instead of tokens. Spans do not report these.
const OTHER_UNITS: [UsageKey; 5] = [
    UsageKey::AUDIO_SECONDS,
    UsageKey::INPUT_AUDIO_SECONDS,
    UsageKey::INPUT_CHARACTERS,
    UsageKey::INPUT_DOCUMENT_PAGES,
    UsageKey::INPUT_TEXT_MESSAGES,
];

/// What Anthropic's fast mode multiplies a model's rates by, which the list does not have.
const FAST_MODE: [(&str, f64); 4] = [("opus-4-6", 6.0), ("opus-4-7", 6.0), ("opus-4-8", 2.0), ("opus-5", 2.0)];

/// The bundled list by default.
#[derive(Default)]
pub struct PriceList {
    loaded: Option<Loaded>,
}

struct Loaded {
    calculator: Calculator,
    /// A list has no date of its own, so this is when it was fetched, or its file last changed.
    at: Timestamp,
}

impl PriceList {
    pub fn from_json(json: &[u8], at: Timestamp) -> Result<Self, String> {
        let list = Self { loaded: Some(Loaded { calculator: feed::read(json)?, at }) };
        if list.count_models() == 0 { Err("it names no model".into()) } else { Ok(list) }
    }

    pub fn count_models(&self) -> usize {
        self.calculator().providers().map(|provider| provider.models().count()).sum()
    }

    /// When it was last known to be current.
    pub fn time(&self) -> Timestamp {
        self.loaded.as_ref().map_or_else(|| Timestamp::parse(BUNDLED_ON).unwrap_or_default(), |loaded| loaded.at)
    }

    pub fn is_stale(&self) -> bool {
        self.time().plus(STALE_AFTER) < Timestamp::now()
    }

    /// Whether any rate differs for calls like this one.
    pub fn differs_from(&self, other: &Self, call: &Facts<'_>) -> bool {
        let plain = Usage { input: 1000, output: 1000, ..Usage::default() };
        let medium = Medium { input: 130, cache_read: 70, output: 110 };
        let all_units = |input| Usage {
            input,
            cache_read: 500,
            cache_write: 300,
            cache_write_1h: 100,
            web_searches: 1,
            audio: medium,
            image: medium,
            video: medium,
            ..plain
        };
        // Long prompts have rates of their own.
        [plain, Usage { input: 1_000_000, ..plain }, all_units(2000), all_units(1_000_000)].into_iter().any(|usage| {
            let probe = Facts { usage, ..call.clone() };
            self.cost(&probe) != other.cost(&probe)
        })
    }

    pub fn is_bundled(&self) -> bool {
        self.loaded.is_none()
    }

    /// Decodes the list now, so that the first request does not wait for it.
    pub fn prepare(&self) {
        self.calculator();
    }

    fn calculator(&self) -> &Calculator {
        self.loaded.as_ref().map_or_else(|| Calculator::bundled(), |loaded| &loaded.calculator)
    }

    /// The calculator gives the usual price for a tier that it does not know.
    pub(super) fn knows_tier(&self, facts: &Facts<'_>) -> bool {
        facts.any_model().ends_with(&*facts.service_tier) || self.cost(facts) != self.listed_cost(&without_tier(facts))
    }

    pub(super) fn cost(&self, facts: &Facts<'_>) -> Option<f64> {
        let cost = self.listed_cost(facts)?;
        let factor = fast_mode_factor(facts).filter(|_| self.listed_cost(&without_tier(facts)) == Some(cost));
        Some(factor.map_or(cost, |factor| {
            let fee = self.search_fee(facts).unwrap_or(0.0);
            (cost - fee) * factor + fee
        }))
    }

    fn listed_cost(&self, facts: &Facts<'_>) -> Option<f64> {
        // An agent's counts are the sum of many calls, and must not be taken for one long prompt.
        let is_sum = facts.role == Role::Wrapper && facts.kind == kind::AGENT;
        let shares = if is_sum { facts.usage.input.div_ceil(SHORT_PROMPT).max(1) as f64 } else { 1.0 };
        let cost = self.calculate(facts, &units(as_billed(facts), shares))? * shares;
        let has_other_unit = || {
            let one_of_each = genai_prices::Usage::from(OTHER_UNITS.map(|unit| (unit, 1.0)));
            self.calculate(facts, &one_of_each) != Some(0.0)
        };
        (cost > 0.0 || !has_other_unit()).then_some(cost)
    }

    pub(super) fn search_fee(&self, facts: &Facts<'_>) -> Option<f64> {
        let searches = Usage { web_searches: facts.usage.web_searches, ..Usage::default() };
        (searches.web_searches > 0).then(|| self.calculate(facts, &units(searches, 1.0))).flatten()
    }

    fn calculate(&self, facts: &Facts<'_>, usage: &genai_prices::Usage) -> Option<f64> {
        let calculator = self.calculator();
        let named = seller::provider_id(&facts.provider, calculator);
        let seller = Seller::of(facts, named)?;
        let found = seller::candidates(facts, named, calculator).find_map(|(provider, model)| {
            let mut request = PriceRequest::new(model, usage).with_timestamp(facts.started_at.to_system_time());
            request.provider_id = provider;
            match &*facts.service_tier {
                "" => {}
                "batch" => request = request.with_price_context("processing", "batch"),
                tier => request = request.with_price_context("service_tier", tier),
            }
            calculator.calculate(&request).ok().filter(|price| seller.charges_as(&price.provider_id, model))
        });
        // A newer list may price a model in a unit that this version does not know.
        found.filter(|price| price.total_price > 0.0 || price.warnings.is_empty()).map(|price| price.total_price)
    }
}

fn without_tier<'a>(facts: &Facts<'a>) -> Facts<'a> {
    Facts { service_tier: "".into(), ..facts.clone() }
}

/// A gateway lists the fast mode as a model of its own.
fn fast_mode_factor(facts: &Facts<'_>) -> Option<f64> {
    let model = (facts.service_tier == "fast").then(|| facts.any_model().replace('.', "-"))?;
    FAST_MODE
        .into_iter()
        .find(|(family, _)| model.contains(family) && !model.contains("fast"))
        .map(|(_, factor)| factor)
}

/// With no part larger than its whole, which the calculator would refuse.
fn as_billed(facts: &Facts<'_>) -> Usage {
    let mut usage = facts.usage;
    if usage.image.output == 0 && facts.any_model().contains("gpt-image") {
        usage.image.output = usage.output;
    }
    usage.cache_write_1h = usage.cache_write_1h.min(usage.cache_write);
    let mut left = Medium {
        input: usage.input.saturating_sub(usage.cached()),
        cache_read: usage.cache_read,
        output: usage.output,
    };
    for medium in [&mut usage.audio, &mut usage.image, &mut usage.video] {
        // What does not fit the uncached input must have come from the cache.
        let cache_read = medium.cache_read.max(medium.input.saturating_sub(left.input)).min(left.cache_read);
        let uncached = medium.input.saturating_sub(cache_read).min(left.input);
        *medium = Medium { input: uncached + cache_read, cache_read, output: medium.output.min(left.output) };
        left.input -= uncached;
        left.cache_read -= cache_read;
        left.output -= medium.output;
    }
    usage
}

/// One of so many equal `shares` of the usage.
fn units(usage: Usage, shares: f64) -> genai_prices::Usage {
    let mut units = genai_prices::Usage::new();
    let mut add = |key, count: u64| _ = units.insert(key, count as f64 / shares);
    let counts = [
        (UsageKey::INPUT_TOKENS, usage.input),
        (UsageKey::OUTPUT_TOKENS, usage.output),
        (UsageKey::CACHE_READ_TOKENS, usage.cache_read),
        (UsageKey::CACHE_WRITE_TOKENS, usage.cache_write),
        (UsageKey::CACHE_WRITE_1H_TOKENS, usage.cache_write_1h),
        (UsageKey::WEB_SEARCHES, usage.web_searches),
    ];
    counts.into_iter().filter(|(_, count)| *count > 0).for_each(|(key, count)| add(key, count));
    let media = [
        (usage.audio, UsageKey::INPUT_AUDIO_TOKENS, UsageKey::CACHE_AUDIO_READ_TOKENS, UsageKey::OUTPUT_AUDIO_TOKENS),
        (usage.image, UsageKey::INPUT_IMAGE_TOKENS, UsageKey::CACHE_IMAGE_READ_TOKENS, UsageKey::OUTPUT_IMAGE_TOKENS),
        (usage.video, UsageKey::INPUT_VIDEO_TOKENS, UsageKey::CACHE_VIDEO_READ_TOKENS, UsageKey::OUTPUT_VIDEO_TOKENS),
    ];
    // Where a medium and the cache may overlap, the calculator wants even a zero spelled out.
    for (medium, input, cache_read, output) in media.into_iter().filter(|(medium, ..)| *medium != Medium::default()) {
        add(input, medium.input);
        add(cache_read, medium.cache_read);
        add(output, medium.output);
    }
    units
}
