use proptest::prelude::*;

use super::*;
use crate::model::{Medium, Role, Span, Timestamp, Usage, kind};
use crate::testing::seeded;

/// 10,000 tokens in, of which 6,000 read from the cache and `cache_write` written to it, and 500 out.
fn call(provider: &'static str, model: &'static str, cache_write: u64) -> Span<'static> {
    let usage = Usage { input: 10_000, output: 500, cache_read: 6000, cache_write, ..Usage::default() };
    let started_at = Timestamp::parse("2026-01-04").unwrap();
    Span {
        facts: Facts { provider: provider.into(), model: model.into(), usage, started_at, ..Facts::default() },
        ..Span::default()
    }
}

/// `expected` is in millionths of a dollar, so that it is tokens times the published rate for a million.
#[track_caller]
fn check(span: Span<'_>, site_prices: &[ModelPrice], expected: Option<f64>) {
    assert_eq!(
        cost(&span.facts, site_prices, &PriceList::default()).map(|cost| (cost * 1e9).round()),
        expected.map(|micros| (micros * 1e3).round()),
        "{:?}",
        span.facts.model
    );
}

#[test]
fn costs_follow_the_per_token_rates() {
    let gpt_5 = 4000.0 * 1.25 + 6000.0 * 0.125 + 500.0 * 10.0;
    for (provider, model) in
        [("openai.responses", "gpt-5"), ("OpenAI", "gpt-5-2025-08-07"), ("", "openai/gpt-5"), ("my-proxy", "gpt-5")]
    {
        check(call(provider, model, 0), &[], Some(gpt_5));
    }
    check(
        call("anthropic.messages", "claude-sonnet-4-5", 1000),
        &[],
        Some(3000.0 * 3.0 + 6000.0 * 0.3 + 1000.0 * 3.75 + 500.0 * 15.0),
    );
    for (provider, model) in [
        ("gcp.gemini", "gemini-2.5-flash"),
        ("google.generative-ai", "models/gemini-2.5-flash"),
        ("", "vertex_ai/gemini-2.5-flash"),
    ] {
        check(call(provider, model, 0), &[], Some(4000.0 * 0.3 + 6000.0 * 0.03 + 500.0 * 2.5));
    }
    let regional = 3000.0 * 3.3 + 6000.0 * 0.33 + 1000.0 * 4.125 + 500.0 * 16.5;
    for provider in ["aws.bedrock", "anthropic", ""] {
        check(call(provider, "us.anthropic.claude-sonnet-4-5-20250929-v1:0", 1000), &[], Some(regional));
    }
    check(call("", "bedrock/us.anthropic.claude-sonnet-4-5-20250929-v1:0", 1000), &[], Some(regional));
}

#[test]
fn long_prompts_and_hour_long_cache_writes_have_their_own_rates() {
    let mut span = call("anthropic", "claude-sonnet-4-5", 1000);
    span.facts.usage.cache_write_1h = 400;
    check(span.clone(), &[], Some(3000.0 * 3.0 + 6000.0 * 0.3 + 600.0 * 3.75 + 400.0 * 6.0 + 500.0 * 15.0));
    span.facts.usage = Usage { input: 300_000, output: 500, ..Usage::default() };
    check(span, &[], Some(300_000.0 * 6.0 + 500.0 * 22.5));
}

#[test]
fn the_price_is_the_one_in_force_at_the_time() {
    for (date, input_rate, output_rate) in
        [("2025-06-09", 10.0, 40.0), ("2025-06-11", 2.0, 8.0), ("2025-05-01", 10.0, 40.0)]
    {
        let mut span = call("openai", "o3", 0);
        span.facts.started_at = Timestamp::parse(date).unwrap();
        check(span, &[], Some(4000.0 * input_rate + 6000.0 * 0.5 + 500.0 * output_rate));
    }
}

#[test]
fn a_stated_cost_beats_the_site_s_price_which_beats_the_published_one() {
    let own = [ModelPrice {
        model: "GPT-5*".into(),
        input_mtok: 2.0,
        output_mtok: 4.0,
        cache_read_mtok: Some(1.0),
        cache_write_mtok: None,
    }];
    let mut span = call("openai", "gpt-5", 1000);
    check(span.clone(), &own, Some(4000.0 * 2.0 + 6000.0 * 1.0 + 500.0 * 4.0));
    span.facts.state_cost(Some(0.5));
    check(span, &own, Some(500_000.0));
}

#[test]
fn an_unknown_or_self_hosted_model_is_unpriced() {
    check(call("openai", "our-own-model", 0), &[], None);
    check(call("ollama", "deepseek-r1", 0), &[], None);
    check(call("", "", 0), &[], None);
}

#[test]
fn a_model_on_the_user_s_own_server_gets_no_vendor_s_price() {
    for (provider, model) in [
        ("hosted_vllm", "deepseek-r1"),
        ("lm_studio", "mistral-small"),
        ("", "hosted_vllm/deepseek-r1"),
        ("litellm", "ollama_chat/deepseek-r1"),
        ("openai", "deepseek-r1:8b"),
        ("mistral_ai", "mistral-small:latest"),
    ] {
        check(call(provider, model, 0), &[], None);
    }
}

#[test]
fn a_host_is_found_under_each_library_s_name_and_an_open_model_costs_what_the_host_asks() {
    let price = |provider, model| cost(&call(provider, model, 0).facts, &[], &PriceList::default());
    for (id, names, model) in [
        ("together", &["togetherai.chat", "together_ai", "Together"][..], "meta-llama/Llama-3.3-70B-Instruct-Turbo"),
        ("fireworks", &["fireworks.chat", "fireworks_ai"], "accounts/fireworks/models/deepseek-r1-0528"),
        ("x-ai", &["xai.responses", "x_ai"], "grok-4"),
        ("groq", &["groq.chat", "Groq"], "llama-3.3-70b-versatile"),
        ("azure", &["az.ai.openai", "azure-openai.chat"], "gpt-4.1"),
    ] {
        assert!(price(id, model) > Some(0.0), "{id}");
        assert!(names.iter().all(|name| price(name, model) == price(id, model)), "{id}");
    }
    assert!(price("", "deepseek-chat").is_some());
    assert_eq!([price("deepinfra", "deepseek-chat"), price("cerebras", "deepseek-chat")], [None, None]);
    for (named, same_as) in [
        (("cerebras", "gpt-5"), ("openai", "gpt-5")),
        (("azure_ai", "mistral-large-latest"), ("mistral", "mistral-large-latest")),
        (("anthropic", "claude-sonnet-4-5-20250929-v1:0"), ("anthropic", "claude-sonnet-4-5")),
        (("litellm", "openai/ft:gpt-4o-mini-2024-07-18:acme::a1"), ("openai", "ft:gpt-4o-mini-2024-07-18:acme::a1")),
        (("deepseek", "groq/deepseek-r1-distill-llama-70b"), ("groq", "deepseek-r1-distill-llama-70b")),
    ] {
        assert_eq!(price(named.0, named.1), Some(price(same_as.0, same_as.1).unwrap()), "{named:?}");
    }
}

#[test]
fn only_what_is_free_costs_nothing() {
    check(call("openai", "deepseek/deepseek-r1:free", 0), &[], Some(0.0));
    check(call("openai", "omni-moderation-latest", 0), &[], Some(0.0));
    for (provider, model) in [("openai", "whisper-1"), ("openai", "tts-1"), ("mistral", "mistral-ocr-2505")] {
        check(call(provider, model, 0), &[], None);
    }
}

#[test]
fn audio_images_and_searches_have_their_own_rates() {
    let mut span = call("openai", "gpt-realtime", 0);
    span.facts.usage.audio = Medium { input: 7000, cache_read: 5000, output: 400 };
    let output = 400.0 * 64.0 + 100.0 * 16.0;
    check(span.clone(), &[], Some(2000.0 * 32.0 + 2000.0 * 4.0 + 6000.0 * 0.4 + output));
    // Only 4,000 tokens are uncached, so the rest of the audio was cached.
    span.facts.usage.audio.cache_read = 0;
    check(span, &[], Some(4000.0 * 32.0 + 6000.0 * 0.4 + output));
    check(call("openai", "gpt-image-1.5", 0), &[], Some(4000.0 * 5.0 + 6000.0 * 1.25 + 500.0 * 32.0));

    let mut span = call("anthropic", "claude-haiku-4-5", 0);
    span.facts.usage.web_searches = 2;
    check(span.clone(), &[], Some(4000.0 + 600.0 + 2500.0 + 20_000.0));
    let own = serde_json::from_str(r#"{"model": "claude*", "input_mtok": 0.5}"#).unwrap();
    check(span, &[own], Some(5000.0 + 20_000.0));
}

#[test]
fn a_tier_or_a_batch_changes_every_rate() {
    for (tier, factor) in [("flex", 0.5), ("priority", 2.0), ("batch", 0.5)] {
        let mut span = call("openai", "gpt-5", 0);
        (span.facts.service_tier, span.facts.started_at) = (tier.into(), Timestamp::parse("2026-11-01").unwrap());
        check(span, &[], Some(factor * (4000.0 * 1.25 + 6000.0 * 0.125 + 500.0 * 10.0)));
    }
}

#[test]
fn an_agent_s_sum_is_no_long_prompt() {
    let mut span = call("anthropic", "claude-sonnet-4-5", 0);
    span.facts.usage = Usage { input: 900_000, output: 500, ..Usage::default() };
    (span.facts.kind, span.facts.role) = (kind::AGENT.into(), Role::Wrapper);
    check(span, &[], Some(900_000.0 * 3.0 + 500.0 * 15.0));
}

#[test]
fn the_bundled_list_s_date_is_that_of_its_release() {
    let locked = include_str!("../../Cargo.lock").split("name = \"genai-prices\"\n").nth(1).unwrap();
    let release = (locked.lines().next().unwrap(), list::BUNDLED_ON);
    assert_eq!(release, ("version = \"0.2.1\"", "2026-10-30"), "a new release needs its date");
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn parts_that_do_not_fit_their_whole_still_get_a_price(
        counts in prop::array::uniform16(prop_oneof![Just(0), 1..5000u64]),
        model in "gpt-realtime|gemini-2\\.5-flash|gemini-2\\.5-flash-image|claude-haiku-4-5",
    ) {
        let mut facts = Facts { model: model.into(), ..call("", "", 0).facts };
        facts.usage.counts_mut().into_iter().zip(counts).for_each(|(count, drawn)| *count = drawn);
        facts.usage.output += 1;
        facts.usage.settle(None);
        prop_assert!(cost(&facts, &[], &PriceList::default()) > Some(0.0));
    }
}

#[test]
fn a_cache_would_save_only_on_a_long_uncached_prompt_of_a_model_that_has_one() {
    let saving = |provider, model, input, cache_read| {
        let mut facts = call(provider, model, 0).facts;
        (facts.role, facts.usage.input, facts.usage.cache_read) = (Role::Call, input, cache_read);
        facts.cost_usd = cost(&facts, &[], &PriceList::default());
        (cache_saving(&facts, &[], &PriceList::default()) * 1e6).round()
    };
    assert_eq!(saving("anthropic", "claude-sonnet-4-5", 10_000, 0), 10_000.0 * 2.7);
    assert_eq!(saving("anthropic", "claude-sonnet-4-5", 10_000, 1), 0.0);
    assert_eq!(saving("anthropic", "claude-sonnet-4-5", 1000, 0), 0.0);
    assert_eq!(saving("openai", "gpt-4-turbo", 10_000, 0), 0.0);
    assert_eq!(saving("ollama", "llama3", 10_000, 0), 0.0);
}
