use serde::{Deserialize, Serialize};

use super::Caveat;

const OPENAI_CACHE_BLOCK: u64 = 128;

/// What one model call is billed for: `input` includes cache reads and writes, `output` includes reasoning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Usage {
    pub input: u64,
    pub output: u64,
    pub cache_read: u64,
    pub cache_write: u64,
    /// The part of `cache_write` kept for an hour, which Anthropic bills at a higher rate.
    pub cache_write_1h: u64,
    pub reasoning: u64,
    pub audio: Medium,
    pub image: Medium,
    pub video: Medium,
    /// Those that the provider ran.
    pub web_searches: u64,
}

/// The part of each count that is not text, and has rates of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Medium {
    pub input: u64,
    pub cache_read: u64,
    pub output: u64,
}

impl Usage {
    /// Far beyond any real call. The cap keeps one span from overflowing its site's sums.
    pub const MAX_TOKENS: u64 = 1_000_000_000_000;

    /// In the order of the fields, which is the order in which they are stored.
    #[rustfmt::skip]
    pub fn counts_mut(&mut self) -> [&mut u64; 16] {
        let Self {
            input, output, cache_read, cache_write, cache_write_1h, reasoning, audio, image, video, web_searches,
        } = self;
        [
            input, output, cache_read, cache_write, cache_write_1h, reasoning,
            &mut audio.input, &mut audio.cache_read, &mut audio.output,
            &mut image.input, &mut image.cache_read, &mut image.output,
            &mut video.input, &mut video.cache_read, &mut video.output,
            web_searches,
        ]
    }

    pub fn counts(mut self) -> [u64; 16] {
        self.counts_mut().map(|count| *count)
    }

    pub fn add(&mut self, more: Self) {
        self.counts_mut().into_iter().zip(more.counts()).for_each(|(count, more)| *count = count.saturating_add(more));
    }

    /// Takes in another report of the same call. Reports leave things out and never add, so the larger count is right.
    pub fn merge(&mut self, other: Self) {
        self.counts_mut().into_iter().zip(other.counts()).for_each(|(count, other)| *count = other.max(*count));
    }

    pub fn is_empty(&self) -> bool {
        self.input == 0 && self.output == 0
    }

    pub fn cached(&self) -> u64 {
        self.cache_read.saturating_add(self.cache_write)
    }

    /// For a sender whose input count leaves out the cache.
    pub fn add_cache_to_input(&mut self) {
        self.input = self.input.saturating_add(self.cached());
    }

    /// For a sender whose output count leaves out reasoning.
    pub fn add_reasoning_to_output(&mut self) {
        self.output = self.output.saturating_add(self.reasoning);
    }

    /// Adds what the counts themselves prove to be left out: a part larger than its whole, or the gap to `total`.
    pub fn settle(&mut self, total: Option<u64>) {
        let gap = total.map_or(0, |total| total.saturating_sub(self.input.saturating_add(self.output)));
        let gap_is_both = gap == self.cached().saturating_add(self.reasoning);
        let cache_left_out = self.cached() > self.input || gap_is_both || gap == self.cached();
        let reasoning_left_out =
            self.reasoning > self.output || gap_is_both || (gap == self.reasoning && !cache_left_out);
        if cache_left_out {
            self.add_cache_to_input();
        }
        if reasoning_left_out {
            self.add_reasoning_to_output();
        }
    }

    /// Places the tokens that are still only in `total` where this model's counts are known to leave some out.
    pub fn add_rest_of(&mut self, total: Option<u64>, model: &str) -> Caveat {
        let rest = total.map_or(0, |total| total.saturating_sub(self.input.saturating_add(self.output)));
        let is = |family: &str| model.contains(family);
        let (count, is_certain) = match (self.input, self.output) {
            _ if rest == 0 => return Caveat::None,
            (0, output) => (&mut self.input, output > 0),
            (_, 0) => (&mut self.output, true),
            // OpenAI's output has its reasoning, and it caches by the block, with no rate for writing.
            _ if is("gpt") && rest.is_multiple_of(OPENAI_CACHE_BLOCK) && self.cached() == 0 => {
                self.cache_read = rest;
                (&mut self.input, true)
            }
            // Claude leaves out the cache, and a count of reasoning leaves nothing else on that side.
            _ if is("claude") || is("gpt") || self.reasoning > 0 => (&mut self.input, is("gemini")),
            _ if is("gemini") => {
                self.reasoning = rest;
                (&mut self.output, true)
            }
            _ => (&mut self.output, is("grok")),
        };
        *count += rest;
        if is_certain { Caveat::None } else { Caveat::Unsplit }
    }
}
