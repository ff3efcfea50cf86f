//! Charts of a site's runs, and its top agents, models and users.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use super::charts::{Chart, Layer};
use super::viewer::Viewer;
use super::widgets::{self, url};
use super::{Page, layout};
use crate::format::units::{compact, count, dollars, duration};
use crate::pipe;
use crate::read::params::Params;
use crate::read::stats::{self, Stats};
use crate::store::{Filter, Grouping, Keyed, Sort};

/// For each range, the width of a bar and how its time is written.
const BARS: [(&str, (&str, &str)); 4] =
    [("1h", ("2m", "%H:%M")), ("24h", ("1h", "%H:%M")), ("7d", ("6h", "%a %-d, %H:%M")), ("30d", ("1d", "%b %-d"))];
const TOP: usize = 6;

pub(super) async fn page(viewer: Viewer) -> Page<Response> {
    let last = viewer.params().text("last").unwrap_or("7d");
    let window = Params::default().with("last", last);
    let (interval, time_format) = window.one_of("last", &BARS)?.unwrap_or(BARS[2].1);
    let reader = viewer.reader_with(window.with("interval", interval).with("agents_only", true));
    let Stats { from, totals, series, .. } = stats::compute(&reader).await?;
    let (store, agents) = (&reader.store, Filter { is_ai: Some(true), ..Filter::default() });
    if totals.is_empty() && store.runs(&agents, Sort::default(), None, 1).await?.items.is_empty() {
        return Ok(Redirect::to("/setup").into_response());
    }
    let filter = &Filter { from: Some(from), ..agents };
    let top = |grouping| async move { store.totals_by(filter, &grouping, TOP + 1).await };
    let (by_agent, by_model, by_user) =
        tokio::try_join!(top(Grouping::Agent), top(Grouping::Model), top(Grouping::User))?;

    let (series, step) = (series.unwrap_or_default(), pipe::duration(interval).unwrap_or(0));
    let chart = |title, headline: Markup, layers: &[Layer], format, (name, value): (&str, &str)| {
        let headline = html! { a href=(url("/runs", &window.with(name, value))) { (headline) } };
        let of_bucket = |bucket: &stats::Bucket| {
            url(
                "/runs",
                &Params::default().with("from", bucket.start).with("to", bucket.start.plus(step)).with(name, value),
            )
        };
        Chart { title, headline, layers, format }.render(&series, time_format, of_bucket)
    };
    let layer = |name, class, value| Layer { name, class, value };
    let share = |part: u64| format!("{:.1}%", 100.0 * part as f64 / totals.runs.max(1) as f64);
    let content = html! {
        .heading { h1 { "Overview" } (widgets::ranges("/", &Params::default(), last)) }
        .charts {
            (chart("Runs", html! { (count(totals.runs)) }, &[layer("runs", "solid", |of| of.runs as f64)], compact, ("sort", "")))
            (chart("Cost", widgets::cost(totals.cost_usd, totals.unpriced_calls), &[layer("cost", "solid", |of| of.cost_usd.unwrap_or(0.0))], |cost| dollars(Some(cost)), ("sort", "cost")))
            (chart(
                "Errors",
                html! { (count(totals.runs_with_errors)) small { (share(totals.runs_with_errors)) " of runs" } },
                &[layer("with errors", "soft-bad", |of| of.runs_with_errors as f64), layer("failed", "solid-bad", |of| of.failed_runs as f64)],
                compact,
                ("has_errors", "true"),
            ))
            (chart(
                "Latency",
                html! { (widgets::maybe_duration(totals.p50_ms)) small { "p95 " (widgets::maybe_duration(totals.p95_ms)) } },
                &[layer("p95", "soft", |of| of.p95_ms.unwrap_or(0.0)), layer("median", "solid", |of| of.p50_ms.unwrap_or(0.0))],
                duration,
                ("sort", "duration"),
            ))
            (chart(
                "Tokens",
                html! { (compact((totals.input_tokens + totals.output_tokens) as f64)) small { (compact(totals.cached_input_tokens as f64)) " cached" } },
                &[layer("all", "soft", |of| (of.input_tokens + of.output_tokens) as f64), layer("output", "solid", |of| of.output_tokens as f64)],
                compact,
                ("sort", "tokens"),
            ))
        }
        .thirds {
            (ranking("Agents", "agent_name", &by_agent, &window))
            (ranking("Models", "model", &by_model, &window))
            (ranking("Users", "distinct_id", &by_user, &window))
        }
    };
    Ok(layout::page(&viewer, "/", "Overview", &content).into_response())
}

fn ranking(title: &str, filter: &str, groups: &[Keyed], window: &Params) -> Markup {
    let named: Vec<_> = groups.iter().filter(|(key, _)| !key.is_empty()).take(TOP).collect();
    html! {
        section.card {
            table {
                thead { tr { th { (title) } th.number.narrow { "Runs" } th.number { "Cost" } } }
                tbody { @for (key, group) in &named {
                    tr {
                        td.clip { a.row href=(url("/runs", &window.with(filter, key))) { (key) } }
                        td.number { (count(group.runs)) }
                        td.number { (widgets::cost(group.cost_usd, group.unpriced_calls)) }
                    }
                } }
            }
            @if named.is_empty() { (widgets::empty("None in this range.")) }
        }
    }
}
