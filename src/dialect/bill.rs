//! What a span says of its bill beyond the counts in its fields, and how all of it becomes the usage as billed.

use super::response::Response;
use crate::model::{Facts, Usage};

/// What the sender's input count has of the cache.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Cache {
    /// As the conventions ask.
    #[default]
    Included,
    LeftOut,
    /// The count is the provider's own, which leaves it out with Anthropic and Bedrock.
    AsProviderCounts,
}

#[derive(Default)]
pub(super) struct Bill {
    pub cache: Cache,
    /// The sender's own, which shows whether its counts leave anything out.
    pub total_tokens: Option<u64>,
    /// From the provider's response.
    pub reported: Usage,
    pub served_tier: Option<&'static str>,
    /// A provider may serve another.
    pub asked_tier: Option<&'static str>,
    /// Whether anything gives a count for the cache, be it zero.
    pub knows_cache: bool,
    pub has_anthropic_s_keys: bool,
    /// Whether the input had to be raised by the cache.
    pub has_added_cache: bool,
    pub is_unsplit: bool,
    /// Whether a count is known to be too low.
    pub is_low: bool,
}

impl Bill {
    pub fn add(&mut self, response: Response, facts: &mut Facts<'_>) {
        self.reported.merge(response.usage);
        self.knows_cache |= response.knows_cache;
        self.total_tokens = self.total_tokens.or(response.total_tokens.filter(|_| facts.usage.is_empty()));
        self.served_tier = self.served_tier.or(response.tier);
        facts.state_cost(response.cost.filter(|_| !facts.cost_stated));
        for (field, found) in [(&mut facts.call_id, response.id), (&mut facts.response_model, response.model)] {
            if let Some(found) = found.filter(|_| field.is_empty()) {
                *field = found.into();
            }
        }
    }

    pub fn settle(&mut self, facts: &mut Facts<'_>) {
        let mut usage = facts.usage;
        if self.cache == Cache::LeftOut || (self.cache == Cache::AsProviderCounts && leaves_out_cache(facts)) {
            usage.add_cache_to_input();
        }
        usage.settle(self.total_tokens);
        usage.merge(self.reported);
        usage.settle(None);
        if facts.role.is_model() {
            facts.caveat = usage.add_rest_of(self.total_tokens, facts.any_model());
        }
        self.has_added_cache = usage.input > facts.usage.input;
        facts.usage = usage;
        facts.service_tier = self.served_tier.or(self.asked_tier).unwrap_or_default().into();
    }
}

fn leaves_out_cache(facts: &Facts<'_>) -> bool {
    let provider = facts.provider.to_ascii_lowercase();
    let is_among = |names: &[&str]| names.iter().any(|name| provider.contains(name));
    // Through any other provider, Claude answers in OpenAI's form.
    let has_own_form = provider.is_empty() || is_among(&["vertex", "google", "gcp"]);
    is_among(&["anthropic", "bedrock", "aws"]) || (has_own_form && facts.any_model().contains("claude"))
}
