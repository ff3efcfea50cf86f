//! Whether a call's usage is plainly incomplete. An absent count is not zero.

use super::bill::{Bill, Cache};
use crate::model::text::has_part;
use crate::model::{Caveat, Role, Span, Status};

/// A hit needs 1,024 tokens that an earlier prompt had too, and a prompt has some of its own after them.
const LONG_PROMPT_TOKENS: u64 = 1152;
/// Instrumentations that are known to report the cache, and to leave out a count of zero.
#[rustfmt::skip]
const REPORT_CACHE: [&str; 22] = [
    "com.anthropic.", "gcp.vertex.agent", "strands.", "pydantic-ai", "langsmith", "langfuse", "logfire", "lmnr.",
    "langtrace", "livekit", "@mastra/", "agent_framework", "ddtrace", "dd-trace", "litellm", "genkit",
    "opentelemetry.instrumentation.genai.", "opentelemetry.instrumentation.botocore",
    "opentelemetry.instrumentation.google_genai", "opentelemetry.instrumentation.ag2",
    "openinference.instrumentation.", "@arizeai/",
];
/// Those among them that leave it out of some calls, such as streams.
const REPORT_CACHE_AT_TIMES: [&str; 2] =
    ["openinference.instrumentation.smolagents", "openinference.instrumentation.llama_index"];
/// Models that give no tokens back.
const WITHOUT_OUTPUT: [&str; 4] = ["rerank", "moderation", "voyage", "tts"];

/// `span` has its content, and its usage as billed.
pub(super) fn of(span: &Span<'_>, bill: &Bill) -> Caveat {
    let (facts, usage) = (&span.facts, span.facts.usage);
    if usage.is_empty() || facts.is_embedding() {
        return Caveat::None;
    }
    let is_among = |scopes: &[&str]| scopes.iter().any(|scope| facts.scope.starts_with(scope));
    let is_known = || is_among(&REPORT_CACHE) && !is_among(&REPORT_CACHE_AT_TIMES);
    let lacks_output = usage.output == 0
        && facts.status == Status::Ok
        && !WITHOUT_OUTPUT.iter().any(|word| has_part(facts.any_model(), word));
    if facts.caveat != Caveat::None {
        facts.caveat
    } else if bill.is_low || lacks_output || usage.input == 0 || is_too_low(span) {
        Caveat::LowCount
    } else if bill.is_unsplit || (may_leave_out_cache(span, bill) && !is_known()) {
        Caveat::Unsplit
    } else if usage.input >= LONG_PROMPT_TOKENS && usage.cached() == 0 && !bill.knows_cache && !is_known() {
        Caveat::NoCacheCount
    } else {
        Caveat::None
    }
}

/// No word takes less than a token.
fn is_too_low(Span { facts, input, output, .. }: &Span<'_>) -> bool {
    let sides = [(input, &facts.input_key, facts.usage.input), (output, &facts.output_key, facts.usage.output)];
    sides.into_iter().any(|(text, key, tokens)| {
        let is_long = tokens > 0 && text.len() as u64 / 8 > tokens;
        // A whole response or a Python object has words that the model has not written.
        let is_said = || match text.as_bytes()[0] {
            b'[' => facts.role == Role::Call && (key.ends_with("messages") || key.ends_with('.')),
            first => first != b'{' && !text.contains("='"),
        };
        let is_between_words =
            |three: &&[u8]| three[1] == b' ' && three[0].is_ascii_alphanumeric() && three[2].is_ascii_alphanumeric();
        is_long && is_said() && text.as_bytes().windows(3).filter(is_between_words).count() as u64 / 2 > tokens
    })
}

/// Under Anthropic's own keys the input may be Anthropic's own count too, and nothing here shows whether it is.
fn may_leave_out_cache(Span { facts, .. }: &Span<'_>, bill: &Bill) -> bool {
    let is_open = bill.cache == Cache::Included && bill.total_tokens.is_none() && bill.reported.is_empty();
    is_open
        && bill.has_anthropic_s_keys
        && !bill.has_added_cache
        && facts.usage.cached() > 0
        && facts.any_model().contains("claude")
}
