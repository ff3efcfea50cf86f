//! Whose price applies to a call, going by the names that libraries give its provider and model.

use genai_prices::Calculator;

use crate::model::Facts;
use crate::model::text::has_part;

/// Servers that run a model on the user's own hardware.
const SELF_HOSTED: [&str; 8] = ["ollama", "vllm", "lmstudio", "llamacpp", "llamafile", "sglang", "localai", "gpt4all"];
/// A word in a provider's name, and the list's id. The first match wins.
const ALIASES: [(&str, &str); 7] = [
    ("bedrock", "aws"),
    ("azure", "azure"),
    ("azai", "azure"),
    ("vertex", "google"),
    ("gcp", "google"),
    ("workersai", "cloudflare"),
    ("grok", "x-ai"),
];
/// Hosts of open models that have prices of their own, which the list may lack.
const HOSTS: [&str; 8] =
    ["deepinfra", "sambanova", "nvidia", "huggingface", "replicate", "nebius", "hyperbolic", "watsonx"];
/// Their clients are pointed at any server, or their names guessed from the model's, so they do not say who bills.
const MAKERS: [&str; 4] = ["openai", "anthropic", "deepseek", "mistral"];
/// Their models cost the same from any reseller, but for the `OPEN_MODELS`.
const CLOSED_MAKERS: [&str; 4] = ["openai", "anthropic", "google", "x-ai"];
const OPEN_MODELS: [&str; 2] = ["gpt-oss", "gemma"];
/// Other makers' that do too.
const CLOSED_MODELS: [&str; 4] = ["mistral-large", "mistral-medium", "codestral", "command-"];
/// Bedrock's ids are `[region.]maker.model`.
const BEDROCK_MAKERS: [&str; 8] = ["anthropic", "amazon", "meta", "mistral", "cohere", "ai21", "deepseek", "openai"];
/// What gateways put after a colon. Anything else there is a tag such as Ollama's `8b` or `latest`.
const VARIANTS: [&str; 9] = ["free", "nitro", "floor", "online", "thinking", "extended", "exacto", "beta", "batch"];

pub(super) enum Seller<'c> {
    /// The model's maker, or a proxy in front of it.
    Maker,
    /// With its id, if the list has it.
    Host(Option<&'c str>),
}

impl<'c> Seller<'c> {
    /// `None` for the user's own server. `provider` is the list's id for the call's.
    pub fn of(facts: &Facts<'_>, provider: Option<&'c str>) -> Option<Self> {
        let model = facts.any_model();
        let route = model.split_once('/').map_or("", |(route, _)| route);
        let names = [letters(&facts.provider), letters(route)];
        let is_among = |words: &[&str]| names.iter().any(|name| words.iter().any(|word| has_part(name, word)));
        if is_among(&SELF_HOSTED) {
            return None;
        }
        match provider.filter(|id| !MAKERS.contains(id)) {
            Some(id) => Some(Self::Host(Some(id))),
            None if is_among(&HOSTS) => Some(Self::Host(None)),
            None if has_local_tag(model) => None,
            None => Some(Self::Maker),
        }
    }

    /// Whether a price from that provider's part of the list is this seller's too.
    pub fn charges_as(&self, provider: &str, model: &str) -> bool {
        let Self::Host(host) = self else { return true };
        let is_among = |models: &[&str]| models.iter().any(|start| model.contains(start));
        let is_closed = is_among(&CLOSED_MODELS) || (CLOSED_MAKERS.contains(&provider) && !is_among(&OPEN_MODELS));
        *host == Some(provider) || is_closed || is_on_bedrock(model)
    }
}

/// The provider and model pairs to look up, most exact first.
pub(super) fn candidates<'f>(
    facts: &'f Facts<'_>,
    provider: Option<&'f str>,
    list: &'f Calculator,
) -> impl Iterator<Item = (Option<&'f str>, &'f str)> {
    let models = || [&*facts.response_model, &*facts.model].into_iter().filter(|model| !model.is_empty());
    let bare = |model: &'f str| model.rsplit('/').next().unwrap_or(model);
    let of = move |provider, model| Some((Some(provider_id(provider, list)?), model));
    let on_bedrock = models().map(bare).filter(|model| is_on_bedrock(model)).map(|model| (Some("aws"), model));
    let as_named = models().filter_map(move |model| Some((Some(provider?), model)));
    // Gateways write `provider/model`.
    let routed = models().filter_map(|model| model.split_once('/')).filter_map(move |(route, model)| of(route, model));
    on_bedrock.chain(as_named).chain(routed).chain(models().map(move |model| (None, bare(model))))
}

fn is_on_bedrock(model: &str) -> bool {
    model.split('.').rev().skip(1).any(|part| BEDROCK_MAKERS.contains(&part))
}

fn has_local_tag(model: &str) -> bool {
    let model = model.rsplit('/').next().unwrap_or(model);
    // Bedrock ends its ids with a version.
    let is_vendor_s = |tag: &str| VARIANTS.contains(&tag) || tag.parse::<u8>().is_ok() || is_on_bedrock(model);
    !model.starts_with("ft:") && model.rsplit_once(':').is_some_and(|(_, tag)| !is_vendor_s(tag))
}

/// `LM_Studio` and `lm-studio` are one name.
fn letters(name: &str) -> String {
    let mut letters = name.to_ascii_lowercase();
    letters.retain(|letter| letter.is_ascii_alphanumeric());
    letters
}

/// The list's id for a name such as `togetherai.chat`, `fireworks_ai` or `gcp.vertex_ai`.
pub(super) fn provider_id<'c>(name: &str, list: &'c Calculator) -> Option<&'c str> {
    let (whole, first) = (letters(name), name.split('.').next().filter(|first| !first.is_empty())?);
    let alias = ALIASES.iter().find(|(word, _)| has_part(&whole, word)).map(|(_, id)| *id);
    let known = |name| Some(list.find_provider(Some(name), None).ok()??.id());
    let stem = |name: &str| letters(name).trim_end_matches("ai").to_owned();
    alias.or_else(|| known(first)).or_else(|| {
        let wanted = stem(first);
        list.providers().map(|provider| provider.id()).find(|id| stem(id) == wanted)
    })
}
