use super::*;
use crate::model::{Facts, Timestamp};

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
fn check(mut span: Span<'_>, site_prices: &[ModelPrice], expected: Option<f64>) {
    price(&mut span, site_prices);
    assert_eq!(
        span.facts.cost_usd.map(|cost| (cost * 1e9).round()),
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
