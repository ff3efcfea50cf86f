//! The set-up page's account of what is missing or wrong, and of what to do about it.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::viewer::Viewer;
use super::widgets;
use crate::format::units::count;
use crate::forward::ForwardingStatus;
use crate::model::SiteId;
use crate::monitor::Refusal;
use crate::read::diagnosis::{Diagnosis, UnknownSender};
use crate::read::stats::Group;
use crate::read::views::ApproximateSender;

const LISTED: usize = 10;

/// One line, with what to do about it unless it is fine.
fn check(is_fine: bool, title: &str, advice: &Markup) -> Markup {
    html! {
        .finding {
            span.pill.ok[is_fine].warn[!is_fine] { @if is_fine { "fine" } @else { "look" } }
            div { strong { (title) } @if !is_fine { (advice) } }
        }
    }
}

/// Of something that there should be none of.
fn none_of(title: &str, number: u64, advice: &Markup) -> Markup {
    check(number == 0, &format!("{title}: {}", count(number)), advice)
}

pub(super) fn report(viewer: &Viewer, found: &Diagnosis) -> Markup {
    let no_runs = html! {
        p { "Set both variables where the app runs, send one prompt, and wait: exporters send every 5 seconds or so." }
    };
    let no_ai_span = html! {
        p {
            "Health checks and start-up send " a href=(viewer.link_to_runs("agents_only", "false")) { "such traces" }
            ". If your prompts are among them, the AI library is not tracing. The Vercel AI SDK 4 to 6 needs "
            code { "experimental_telemetry: { isEnabled: true }" } " on every call. Version 7 needs "
            code { "registerTelemetry(new OpenTelemetry())" } ", with " code { "@ai-sdk/otel" } ", once at start-up."
        }
    };
    let no_user = html! {
        p {
            "For " a href=(viewer.link_to_runs("has_user", "false")) { "these runs" } ", set " code { "user.id" }
            " on any span, or " code { "userId" } " in the Vercel AI SDK's metadata. A site's "
            code { "identity_lookup" } " can name any other attribute."
        }
    };
    html! {
        h2.title { "Why traces are missing" }
        p.muted { "Over the last 7 days. This updates by itself." }
        @let others = [("Tool calls without a run", found.tool_calls_without_run), ("Events", found.events)];
        @for (what, number) in others.into_iter().filter(|(_, number)| *number > 0) {
            (check(true, &format!("{what} received: {}", count(number)), &html! {}))
        }
        @if found.agent_runs == 0 && others.iter().any(|(_, number)| *number > 0) {
            (check(false, "No trace has come yet", &no_runs))
        } @else {
            (check(found.agent_runs > 0, &format!("Agent runs received: {}", count(found.agent_runs)), &no_runs))
        }
        (refusals(viewer, &found.refusals))
        (none_of("Traces with no AI span", found.traces_without_ai_spans, &no_ai_span))
        (none_of("Runs without a user", found.runs_without_user, &no_user))
        (unpriced_models(viewer, &found.unpriced_models))
        (approximate_senders(&found.approximate_senders))
        (unknown_senders(&found.unknown_senders, &viewer.reader.site.id))
        @for destination in &found.forwarding { (forwarding(destination)) }
    }
}

fn refusals(viewer: &Viewer, refusals: &[Refusal]) -> Markup {
    let list = html! {
        ul {
            @for one in refusals.iter().take(LISTED) {
                li {
                    (one.message) " " span.muted { "× " (count(one.count)) ", " (widgets::time(viewer, one.last_at)) }
                }
            }
        }
        (widgets::capped(LISTED, refusals.len() as u64, "causes", None))
    };
    none_of("Refused lately by this collector", refusals.iter().map(|one| one.count).sum(), &list)
}

fn unpriced_models(viewer: &Viewer, models: &[Group]) -> Markup {
    let advice = html! {
        ul {
            @for model in models.iter().take(LISTED) {
                li {
                    @match &model.key {
                        Some(name) => a href=(viewer.link_to_runs("model", name)) { (name) },
                        None => "No model named",
                    }
                    " " span.muted { "× " (count(model.totals.unpriced_calls)) }
                }
            }
        }
        (widgets::capped(LISTED, models.len() as u64, "models", None))
        p {
            "Either the call reported no usage, or the model has no published price. Give it one "
            a href="#prices" { "below" } ", or with " code { "spanloom site set --price 'MODEL=INPUT,OUTPUT'" } "."
        }
    };
    none_of("Models with unpriced calls", models.len() as u64, &advice)
}

fn scope(name: &str) -> Markup {
    html! { @if name.is_empty() { "an unnamed scope" } @else { code { (name) } } }
}

fn approximate_senders(senders: &[ApproximateSender]) -> Markup {
    let body = html! {
        @for sender in senders {
            p {
                "Calls from " (scope(&sender.scope)) " " span.muted { "× " (count(sender.calls)) } ". "
                (sender.caveat.cause()) " " (sender.caveat.remedy())
            }
        }
    };
    let scopes = BTreeSet::from_iter(senders.iter().map(|sender| &sender.scope));
    none_of("Senders whose costs are approximate", scopes.len() as u64, &body)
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
                span.muted { "× " (count(sender.calls)) } ". If these are the right ones, this reads them, and "
                code { "spanloom reprice" } " then applies it to what is stored:"
            }
            (widgets::snippet(&command(sender)))
        }
    };
    none_of("Unknown senders", senders.len() as u64, &body)
}

fn forwarding(status: &ForwardingStatus) -> Markup {
    let ForwardingStatus { destination, sent, dropped, logs_not_taken, waiting_bytes, failure, dropped_because } =
        status;
    let trouble = html! {
        @if let Some(failure) = failure {
            p { (count(waiting_bytes.div_ceil(1000))) " kB wait on disk and will be sent again, as " (failure) "." }
        }
        @if let Some(cause) = dropped_because {
            p { "Dropped since this collector started: " (count(*dropped)) ". The latest because " (cause) }
        }
    };
    let but = if *logs_not_taken > 0 { ", without logs, which it does not take" } else { "" };
    check(failure.is_none() && *dropped == 0, &format!("Forwarded to {destination}: {}{but}", count(*sent)), &trouble)
}
