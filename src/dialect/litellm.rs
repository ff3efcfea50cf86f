//! LiteLLM's `otel` callback, in its default form and with `LITELLM_OTEL_V2`.

use super::Field::{Cost, User};
use super::draft::Draft;
use super::response::Response;
use super::usage_parts::tier;
use super::{Dialect, Family, python};
use crate::model::names::label;
use crate::model::{Value, kind};
use crate::wire::json;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("llm.user", User),
        ("metadata.user_api_key_end_user_id", User),
        ("litellm.cost.total", Cost),
        ("gen_ai.cost.total_cost", Cost),
    ],
    prefixes: &[("litellm.", Family::Marker)],
    names: &[RAW_REQUEST, "litellm_request"],
    refine,
    is_content,
    ..Dialect::EMPTY
};

/// Holds the provider's request and response as `llm.<provider>.<field>`, in Python's notation.
const RAW_REQUEST: &str = "raw_gen_ai_request";
const RAW_CONTENT: [&str; 10] = [
    "messages",
    "choices",
    "content",
    "contents",
    "candidates",
    "system",
    "input",
    "output",
    "prompt",
    "stringified_raw_response",
];

fn is_content(key: &str) -> bool {
    let field = key.strip_prefix("llm.").and_then(|rest| rest.split_once('.'));
    field.is_some_and(|(_, field)| RAW_CONTENT.contains(&field))
}

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.name == RAW_REQUEST {
        read_raw_request(draft);
    }
    // Some versions repeat the first call's cost for an answer from the cache, and only its key shows the hit.
    let hidden = draft.object("hidden_params").unwrap_or_default();
    let is_hit = [draft.attribute("litellm.cache_hit"), hidden.get("cache_hit")].contains(&Some(&Value::Bool(true)));
    if is_hit || hidden.get("cache_key").is_some() {
        draft.span.facts.state_cost(Some(0.0));
    }
}

/// The default callback writes each call over the last on the app's own span, so only these spans have every call.
fn read_raw_request(draft: &mut Draft<'_, '_>) {
    let raw = |field: &str| {
        draft.span.attributes.iter().find_map(|(key, value)| {
            let (provider, name) = key.strip_prefix("llm.")?.split_once('.')?;
            (name == field).then(|| (provider.to_owned(), value.clone()))
        })
    };
    let Some((provider, usage)) = raw("usage").or_else(|| raw("usageMetadata")) else { return };
    let as_json = python::as_json(&usage.into_text()).unwrap_or_default();
    let usage = json::embedded(&as_json).as_ref().map(Response::of_usage);
    let Some(usage) = usage.filter(|found| !found.usage.is_empty()) else { return };
    let served_tier = raw("service_tier").and_then(|(_, value)| tier(&value));
    let text = |field| raw(field).and_then(|(_, value)| label(&value));
    let (model, id) = (text("model").or_else(|| text("modelVersion")), text("id"));
    draft.add_response(Some(Response { tier: served_tier.or(usage.tier), ..usage }));
    let facts = &mut draft.span.facts;
    facts.set_kind(kind::LLM);
    (facts.model, facts.call_id, facts.provider) = (model.unwrap_or_default(), id.unwrap_or_default(), provider.into());
}
