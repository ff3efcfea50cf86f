/// The tokens of one model call, as billed: `input` includes cache reads and writes, `output` includes reasoning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub input: u32,
    pub output: u32,
    pub cache_read: u32,
    pub cache_write: u32,
    /// The part of `cache_write` kept for an hour, which Anthropic bills at a higher rate.
    pub cache_write_1h: u32,
    pub reasoning: u32,
}

impl Usage {
    pub fn is_empty(&self) -> bool {
        self.input == 0 && self.output == 0
    }

    pub fn cached(&self) -> u32 {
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
    pub fn settle(&mut self, total: Option<u32>) {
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
}
