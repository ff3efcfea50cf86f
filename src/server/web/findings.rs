//! The set-up page's account of what is missing or wrong, and of what to do about it.

use maud::{Markup, html};

use super::widgets::{self, runs_where};
use crate::monitor::Refusal;
use crate::server::api::diagnosis::Diagnosis;
use crate::units::count;

fn finding(is_fine: bool, title: &str, body: &Markup) -> Markup {
    html! { .finding { span.pill.ok[is_fine].warn[!is_fine] { @if is_fine { "fine" } @else { "look" } } div { strong { (title) } @if !is_fine { (body) } } } }
}

pub(super) fn findings(
    Diagnosis { agent_runs, runs_without_user, traces_without_ai_spans, unpriced_models, refusals }: &Diagnosis,
) -> Markup {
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
            p { "Either the call reported no usage, or the model has no published price. Give it one with " code { "spanloom site set --price 'MODEL=INPUT,OUTPUT'" } "." }
        }))
    }
}
