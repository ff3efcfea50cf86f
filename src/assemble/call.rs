//! One model call, of which a run may have several reports.

use foldhash::HashSet;

use crate::model::{Caveat, Facts, Status, USAGE_KEY};

/// More instrumentations than this on one call are not told apart.
const MAX_SCOPES: usize = 8;

/// One call, with what all its reports say together.
#[derive(Debug)]
pub struct Call<'r, 'a> {
    /// The report whose usage and cost count.
    pub span: &'r Facts<'a>,
    /// The index of the outermost report.
    pub top: usize,
    pub model: &'r str,
    pub response_id: &'r str,
    pub scopes: Vec<&'r str>,
    /// More than one where a wrapper alone has the usage of its calls; none for the cost of a tool or the like.
    pub requests: u32,
    /// Whether its sender reports the cache on other calls, so that no count means no hit.
    pub omits_zeros: bool,
    /// Whether a wrapper above it has more tokens than all its calls together.
    pub is_outnumbered: bool,
}

impl<'r, 'a> Call<'r, 'a> {
    pub fn new(span: &'r Facts<'a>, top: usize) -> Self {
        let requests = u32::from(span.role.is_model() || !span.usage.is_empty());
        let response_id = if span.role.is_tool() || span.call_id.starts_with(USAGE_KEY) { "" } else { &span.call_id };
        Self {
            span,
            top,
            model: span.any_model(),
            response_id,
            scopes: vec![&span.scope],
            requests,
            omits_zeros: false,
            is_outnumbered: false,
        }
    }

    /// A request that failed without usage was not billed. Any other call without a cost has one that we do not know.
    pub fn is_unpriced(&self) -> bool {
        self.span.cost_usd.is_none() && !(self.span.usage.is_empty() && self.span.status == Status::Error)
    }

    pub fn lacks_cache_count(&self) -> bool {
        self.span.caveat == Caveat::NoCacheCount && !self.omits_zeros
    }

    pub fn is_approximate(&self) -> bool {
        let holds = |caveat| caveat != Caveat::NoCacheCount || self.lacks_cache_count();
        self.span.caveat_on_cost().is_some_and(holds) || (self.is_outnumbered && self.span.cost_usd.is_some())
    }

    pub fn is_complete(&self) -> bool {
        self.requests == 0 || (!self.span.usage.is_empty() && !self.model.is_empty())
    }

    /// Takes in a further report of this call, made from closer to the provider.
    pub fn absorb(&mut self, inner: Self) {
        // The closer report is the exact one where copies differ, unless it knows less.
        if knowledge(inner.span) >= knowledge(self.span) {
            self.span = inner.span;
        }
        if self.model.is_empty() {
            self.model = inner.model;
        }
        if !inner.response_id.is_empty() {
            self.response_id = inner.response_id;
        }
        for scope in inner.scopes {
            if !self.scopes.contains(&scope) && self.scopes.len() < MAX_SCOPES {
                self.scopes.push(scope);
            }
        }
        self.requests = self.requests.max(inner.requests);
    }

    /// Takes in a report that counts only if it knows more.
    pub fn learn_from(&mut self, other: Self) {
        if knowledge(other.span) > knowledge(self.span) {
            self.absorb(other);
        }
    }

    /// Whether both have a response id and the ids differ.
    pub fn has_other_id(&self, other: &Self) -> bool {
        !self.response_id.is_empty() && !other.response_id.is_empty() && self.response_id != other.response_id
    }

    /// Libraries add a provider's prefix or a date to the same model's name.
    pub fn may_be_same_model(&self, other: &Self) -> bool {
        let [one, other] = [self.model, other.model].map(|model| model.rsplit('/').next().unwrap_or(model));
        let (short, long) = if one.len() <= other.len() { (one, other) } else { (other, one) };
        let is_version = |rest: &str| {
            rest.is_empty() || rest.ends_with("latest") || rest.ends_with(|last: char| last.is_ascii_digit())
        };
        short.is_empty() || long.split_once(short).is_some_and(|(_, rest)| is_version(rest))
    }
}

fn knowledge(Facts { usage, cost_stated, cost_usd, caveat, .. }: &Facts<'_>) -> impl Ord + use<> {
    (
        !usage.is_empty(),
        *cost_stated,
        cost_usd.is_some(),
        usage.cached() > 0,
        *caveat == Caveat::None,
        usage.reasoning > 0,
    )
}

/// A library may report the cache on one kind of call and not on another, such as a stream.
pub fn note_omitted_zeros(calls: &mut [Call<'_, '_>]) {
    fn kind<'r>(call: &Call<'r, '_>) -> (&'r str, &'r str, &'r str) {
        (&call.span.scope, call.model, call.span.name.trim_end_matches(|last: char| last.is_ascii_digit()))
    }
    if calls.iter().any(Call::lacks_cache_count) {
        let reporting = HashSet::from_iter(calls.iter().filter(|call| call.span.usage.cached() > 0).map(kind));
        calls.iter_mut().for_each(|call| call.omits_zeros = reporting.contains(&kind(call)));
    }
}
