//! The set-up page's account of what is missing or wrong, and of what to do about it.

use maud::{Markup, html};

use super::widgets::{self, runs_where};
use crate::format::units::{count, dollars};
use crate::model::SiteId;
use crate::monitor::Refusal;
use crate::read::diagnosis::{Diagnosis, UnknownSender};
use crate::store::DoubledCalls;

fn finding(is_fine: bool, title: &str, body: &Markup) -> Markup {
    html! { .finding { span.pill.ok[is_fine].warn[!is_fine] { @if is_fine { "fine" } @else { "look" } } div { strong { (title) } @if !is_fine { (body) } } } }
}

pub(super) fn findings(diagnosis: &Diagnosis, site: &SiteId) -> Markup {
    let Diagnosis { agent_runs, runs_without_user, traces_without_ai_spans, unpriced_models, refusals, .. } = diagnosis;
    let refusal = |one: &Refusal| html! { li { (one.message) " " span.muted { "× " (count(one.count)) ", " (widgets::time(one.last_at)) } } };
    html! {
        h2.title { "Why traces are missing" }
        p.muted { "Over the last 7 days. This updates by itself." }
        (finding(*agent_runs > 0, &format!("Agent runs received: {}", count(*agent_runs)), &html! {
            p { "Set both variables where the app runs, send one prompt, and wait: exporters send every 5 seconds or so." }
        }))
        (finding(refusals.is_empty(), &format!("Refused lately by this collector: {}", count(refusals.iter().map(|one| one.count).sum())), &html! {
            ul { @for one in refusals.iter().take(10) { (refusal(one)) } }
        }))
        (finding(*traces_without_ai_spans == 0, &format!("Traces with no AI span: {}", count(*traces_without_ai_spans)), &html! {
            p {
                "Health checks and start-up send " a href=(runs_where("agents_only", "false")) { "such traces" } ". If your prompts are among them, the AI library is not tracing. "
                "The Vercel AI SDK 4 to 6 needs " code { "experimental_telemetry: { isEnabled: true }" } " on every call. Version 7 needs "
                code { "registerTelemetry(new OpenTelemetry())" } ", with " code { "@ai-sdk/otel" } ", once at start-up."
            }
        }))
        (finding(*runs_without_user == 0, &format!("Runs without a user: {}", count(*runs_without_user)), &html! {
            p {
                "For " a href=(runs_where("has_user", "false")) { "these runs" } ", set " code { "user.id" } " on any span, or " code { "userId" }
                " in the Vercel AI SDK's metadata. A site's " code { "identity_lookup" } " can name any other attribute."
            }
        }))
        (finding(unpriced_models.is_empty(), &format!("Models with unpriced calls: {}", unpriced_models.len()), &html! {
            ul { @for model in unpriced_models.iter().take(10) {
                li { @if let Some(name) = &model.key { a href=(runs_where("model", name)) { (name) } } @else { "No model named" } " " span.muted { "× " (count(model.totals.unpriced_calls)) } }
            } }
            p {
                "Either the call reported no usage, or the model has no published price. Give it one "
                a href="#prices" { "below" } ", or with " code { "spanloom site set --price 'MODEL=INPUT,OUTPUT'" } "."
            }
        }))
        (unknown_senders(&diagnosis.unknown_senders, site))
        (doubled_calls(&diagnosis.doubled_calls))
    }
}

fn scope(name: &str) -> Markup {
    html! { @if name.is_empty() { "an unnamed scope" } @else { code { (name) } } }
}

fn unknown_senders(senders: &[UnknownSender], site: &SiteId) -> Markup {
    let command = |sender: &UnknownSender| {
        let lookups =
            sender.likely_lookup.iter().map(|(field, keys)| format!(" \\\n  --field-lookup '{field}={keys}'"));
        format!("spanloom site set --site {site}{}", String::from_iter(lookups))
    };
    let body = html! {
        @for sender in senders {
            p {
                "Spans from " (scope(&sender.scope)) " look like model calls, but Spanloom does not know their keys "
                span.muted { "× " (count(sender.calls)) } ". If these are the right ones, this reads them from now on:"
            }
            (widgets::snippet(&command(sender)))
        }
    };
    finding(senders.is_empty(), &format!("Unknown senders: {}", senders.len()), &body)
}

fn doubled_calls(doubles: &[DoubledCalls]) -> Markup {
    let body = html! {
        ul { @for double in doubles {
            li {
                @for (index, name) in double.scopes.iter().enumerate() { @if index > 0 { " and " } (scope(name)) }
                " " span.muted { "× " (count(double.calls)) ", " (dollars(Some(double.extra_cost_usd))) " too much" }
                ", as in"
                @for (number, run) in (1..).zip(&double.run_ids) {
                    (if number == 1 { " " } else { ", " }) a href=(widgets::path("/runs", run)) { "run\u{a0}" (number) }
                }
            }
        } }
        p {
            "These share a response id, so the totals count them twice. Turn one of the senders off, send it to a site "
            "of its own, or pass it the app's " code { "traceparent" } ": in one trace, a call counts once."
        }
    };
    let calls = doubles.iter().map(|double| double.calls).sum();
    finding(doubles.is_empty(), &format!("Calls in two runs: {}", count(calls)), &body)
}
