//! How a site's conversations went, charts of its runs, what changed from the period before, and its top errors,
//! agents, models and users.

mod trends;

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};

use self::trends::Trends;
use super::failure::Page;
use super::filters::{self, Usual};
use super::viewer::Viewer;
use super::{conversations, errors, layout, runs, widgets};
use crate::format::units::{count, dollars, signed_dollars};
use crate::model::Timestamp;
use crate::pipe::Range;
use crate::read::conversations::SummarizeConversations;
use crate::read::errors::ListErrors;
use crate::read::filters::Selection;
use crate::read::key::Key;
use crate::read::params::{Params, TEXT, parameters};
use crate::read::runs::ListRuns;
use crate::read::scores::SummarizeScores;
use crate::read::stats::{Change, GetChange, GetStats, Group};
use crate::read::views::Driver;

const SPLITS: [(&str, &str); 3] = [("model", "Model"), ("agent", "Agent"), ("environment", "Environment")];
const TOP: usize = 6;
const TOP_SCORES: usize = 8;
const TOP_ERRORS: usize = 3;

parameters! {
    struct Address {
        #[flatten] selection: Selection,
        /// What the charts are stacked by
        by: String = TEXT.or("model"),
    }
}

pub(super) async fn page(viewer: Viewer) -> Page<Response> {
    viewer.allow::<Address>()?;
    let Address { selection, by } = viewer.question(&viewer.params)?;
    let (split, Range { from, to }) = (Key::named(&by).filter_name(), selection.window.range()?);
    let length = from.map_or(7 * Timestamp::DAY, |from| to.unwrap_or_else(Timestamp::now).0 - from.0);
    let scale = trends::scale(length);
    let group_by = if split == "agent_name" { "agent" } else { &split };
    let params = viewer.selection().with("group_by", group_by).with("limit", TOP).with("interval", scale.interval);
    let (change, few) = (viewer.question::<GetChange>(&params)?, params.with("limit", TOP_ERRORS));
    // One more, since the runs without a value are in no ranking.
    let stacked = params.with("stacked", true).with("limit", TOP + 1);
    let groups = async |by| match by == group_by {
        true => Ok(None),
        false => viewer
            .question::<GetStats>(&viewer.selection().with("group_by", by).with("limit", TOP + 1))?
            .groups(&viewer.reader)
            .await
            .map(Some),
    };
    let (went, stats, by_user, by_agent, by_model, earlier, top_errors, others, scores) = tokio::try_join!(
        viewer.ask::<SummarizeConversations>(&params),
        viewer.ask::<GetStats>(&stacked),
        groups("user"),
        groups("agent"),
        groups("model"),
        change.earlier(&viewer.reader),
        viewer.ask::<ListErrors>(&few),
        runs::non_ai(&viewer),
        viewer.ask::<SummarizeScores>(&params),
    )?;
    if stats.totals.is_empty() && viewer.ask::<ListRuns>(&Params::default().with("limit", 1)).await?.runs.is_empty() {
        return Ok(Redirect::to(&viewer.link_to("/setup")).into_response());
    }
    let change = Change { totals: stats.totals.clone(), ..earlier };
    let rankings = [
        ("Top agents", "agent_name", by_agent),
        ("Top models", "model", by_model),
        ("Top users", "distinct_id", by_user),
    ];
    let (top_errors, scores) = (top_errors.errors, scores.scores);
    let trends = Trends { viewer: &viewer, stats: &stats, previous: &change.previous, scale, split: &split };
    let content = html! {
        (filters::heading(&viewer, "/", "Overview", Usual::Week))
        (conversations::summary(&viewer, &went))
        (widgets::model_note(&viewer))
        .split.sidebar.level { (trends.cost().render(&splits(&viewer))) (drivers(&viewer, &change, &split)) }
        .charts { @for chart in trends.others() { (chart.render(&html! {})) } }
        @if !scores.is_empty() {
            .charts.of-scores {
                @for score in scores.iter().take(TOP_SCORES) { (trends.score(score).render(&html! {})) }
            }
        }
        (widgets::capped(TOP_SCORES, scores.len() as u64, "frequent scores", None))
        @if !top_errors.is_empty() { section.card.spaced { (errors::table(&viewer, "Top errors", &top_errors)) } }
        .thirds {
            @for (title, name, groups) in &rankings {
                (ranking(&viewer, title, name, groups.as_deref().or(stats.groups.as_deref()).unwrap_or_default()))
            }
        }
        (others)
    };
    Ok(layout::page(&viewer, "/", "Overview", &content).into_response())
}

fn splits(viewer: &Viewer) -> Markup {
    let key = viewer.params.text("by").filter(|by| SPLITS.iter().all(|(known, _)| known != by));
    html! {
        form.actions.splits action="/" {
            (widgets::choices(viewer, "/", "by", &SPLITS))
            input name="by" value=[key] placeholder="Metadata key" aria-label="Stack by a metadata key"
                data-suggest="metadata" data-submit autocomplete="off";
            (widgets::hidden(viewer, &viewer.selection()))
        }
    }
}

fn drivers(viewer: &Viewer, change: &Change, split: &str) -> Markup {
    let moved: Vec<_> = change.drivers.iter().filter(|driver| driver.change_usd != 0.0).collect();
    let [since, until] = [change.previous_from, change.previous_to].map(|at| viewer.zone.format(at, "%b %-d, %H:%M"));
    html! {
        section.card.drivers.named {
            header {
                h2 { "What changed the cost" }
                p.aside {
                    "Beside " (dollars(change.previous.cost_usd)) " from " (since) " to " (until) ", in priced calls"
                }
            }
            table { tbody { @for driver in &moved { (driver_row(viewer, driver, split)) } } }
            @if moved.is_empty() { (widgets::empty("Nothing did.")) }
        }
    }
}

fn driver_row(viewer: &Viewer, driver: &Driver, split: &str) -> Markup {
    let runs = |key| viewer.link("/runs", &viewer.bounded_selection().with(split, key).with("sort", "cost"));
    html! {
        tr {
            td {
                @match &driver.key {
                    Some(key) => a.row.lines href=(runs(key)) { (key) },
                    None => span.muted { "None" },
                }
                span.second.muted { (count(driver.previous_runs)) " → " (widgets::several(driver.runs, "run")) }
            }
            td.number.narrow {
                span.change.worse[driver.change_usd > 0.0].better[driver.change_usd < 0.0] {
                    (signed_dollars(driver.change_usd))
                }
            }
        }
    }
}

/// `name` is that of the filter for one of the groups.
fn ranking(viewer: &Viewer, title: &str, name: &str, groups: &[Group]) -> Markup {
    let named: Vec<_> =
        groups.iter().filter_map(|group| Some((group.key.as_ref()?, &group.totals))).take(TOP).collect();
    html! {
        section.card.named {
            table {
                thead { tr { th { (title) } th.number.narrow { "Runs" } th.number.narrow { "Cost" } } }
                tbody {
                    @for (key, group) in &named {
                        tr {
                            @let runs = viewer.link("/runs", &viewer.bounded_selection().with(name, key));
                            td { a.row.lines href=(runs) { (key) } }
                            td.number { (count(group.runs)) }
                            td.number { (widgets::cost(group.cost_usd, group.unpriced_calls, group.approximate_calls)) }
                        }
                    }
                }
            }
            @if named.is_empty() { (widgets::empty("None in this range.")) }
        }
    }
}
