use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Why a call's cost may differ from its bill. The numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Caveat {
    #[default]
    None = 0,
    /// A prompt is long enough for a cache, and its sender says nothing of one.
    NoCacheCount = 1,
    /// Some tokens may be of either of two rates.
    Unsplit = 2,
    /// A count is missing, or plainly too low.
    LowCount = 3,
    /// The price list has no rates for its service tier.
    UnknownTier = 4,
}

impl Caveat {
    pub const ALL: [Self; 5] = [Self::None, Self::NoCacheCount, Self::Unsplit, Self::LowCount, Self::UnknownTier];

    pub fn if_any(self) -> Option<Self> {
        (self != Self::None).then_some(self)
    }

    pub fn cause(self) -> &'static str {
        match self {
            Self::None => "",
            Self::NoCacheCount => {
                "The sender reports no cached tokens, so the whole prompt is priced at the full rate."
            }
            Self::Unsplit => "The counts do not tell how the tokens divide between input, cache and output.",
            Self::LowCount => "A count of tokens is missing, or is too low for what was said.",
            Self::UnknownTier => "The price list has no rates for this service tier, so the usual ones are applied.",
        }
    }

    pub fn remedy(self) -> &'static str {
        match self {
            Self::None => "",
            Self::NoCacheCount | Self::Unsplit => {
                "Update the library, add an instrumentation of the model's client that reports the cache, or set \
                 gen_ai.usage.cache_read.input_tokens and gen_ai.usage.cache_creation.input_tokens, also when they are 0."
            }
            Self::LowCount => {
                "Update the library, send its log records too, or state the cost as gen_ai.usage.cost on the call."
            }
            Self::UnknownTier => "Give the model a price of your own, or state the cost as gen_ai.usage.cost.",
        }
    }
}
