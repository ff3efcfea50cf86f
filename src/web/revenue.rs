//! What people paid beside what their runs cost, by where they came from, and who costs more than they pay.

use maud::{Markup, html};
use serde_json::{Map, Value as Json};

use super::failure::Page;
use super::filters::{self, Usual};
use super::layout;
use super::viewer::Viewer;
use super::widgets::{self, figure};
use crate::format::units::{balance, count, percent};
use crate::model::Event;
use crate::pipe::Range;
use crate::read::params::{Params, Window, one_of, parameters};
use crate::read::query::MAX_ROWS;
use crate::read::views::Balance;

const HERE: &str = "/revenue";
const PARTS: [(&str, &str); 3] = [("source", "Source"), ("medium", "Medium"), ("campaign", "Campaign")];
const TOUCHES: [(&str, &str); 2] = [("first", "First touch"), ("last", "Last touch")];
const WHO: [(&str, &str); 2] = [("all", "Everybody"), ("paying", "Paying")];
const SUMS: &str =
    "count, sum revenue_usd, sum cost_usd, sum unpriced_sales, sum unpriced_calls, sum approximate_calls";
const PAYING: &str = "where revenue_usd > 0 or unpriced_sales > 0";
const ROWS_SHOWN: u32 = 50;

parameters! {
    struct Address {
        #[flatten] window: Window,
        /// The part of a touch that people are grouped by, and its heading
        by: (&'static str, &'static str) = one_of!(PARTS.map(|part| (part.0, part))).or("source"),
        /// Which of their touches counts
        touch: &'static str = one_of!(TOUCHES.map(|(touch, _)| (touch, touch))).or("first"),
        /// Whose losses are listed
        who: &'static str = one_of!(WHO.map(|(who, _)| (who, who))).or("all"),
    }
}

type Row = Map<String, Json>;

struct Sums {
    people: u64,
    revenue: f64,
    cost: f64,
    unpriced_sales: u64,
    unpriced_calls: u64,
    approximate_calls: u64,
}

impl Sums {
    /// Of a row whose columns start with `prefix`.
    fn of(row: Option<&Row>, prefix: &str) -> Self {
        let cell = |name: &str| row.and_then(|row| row.get(name)?.as_f64()).unwrap_or(0.0);
        let number = |name: &str| cell(&format!("{prefix}{name}"));
        Self {
            people: cell("count") as u64,
            revenue: number("revenue_usd"),
            cost: number("cost_usd"),
            unpriced_sales: number("unpriced_sales") as u64,
            unpriced_calls: number("unpriced_calls") as u64,
            approximate_calls: number("approximate_calls") as u64,
        }
    }

    fn known_cost(&self) -> Option<f64> {
        Some(self.cost).filter(|cost| *cost > 0.0 || self.unpriced_calls == 0)
    }

    fn margin(&self) -> Option<f64> {
        Balance::margin(self.revenue, self.unpriced_sales, self.known_cost())
    }

    fn cells(&self) -> Markup {
        html! {
            td.number.narrow { (widgets::revenue(self.revenue, self.unpriced_sales)) }
            td.number.narrow { (widgets::cost(self.known_cost(), self.unpriced_calls, self.approximate_calls)) }
            td.number.narrow { (widgets::margin(self.margin(), self.unpriced_sales)) }
        }
    }
}

fn money_headings() -> Markup {
    html! { @for heading in ["Revenue", "Cost", "Margin"] { th.number.narrow { (heading) } } }
}

pub(super) async fn page(viewer: Viewer) -> Page {
    viewer.allow::<Address>()?;
    let Address { window, by: (part, heading), touch, who } = viewer.question(&viewer.params)?;
    let Range { from, to } = window.range()?;
    let range = [("from", from), ("to", to)]
        .map(|(end, at)| at.map(|at| format!(" | {end} {at}")).unwrap_or_default())
        .concat();
    let field = format!("{touch}_{part}");
    let users = |stages: &str| format!("users{range} | {stages}");
    let losing = format!("where margin_usd < 0{}", if who == "paying" { " and revenue_usd > 0" } else { "" });
    let by_touch = users(&format!("{SUMS} by {field} | sort revenue_usd"));
    let columns = "distinct_id, source, runs, revenue_usd, cost_usd, margin_usd, unpriced_sales, unpriced_calls, \
                   approximate_calls";
    let losses = users(&format!("{losing} | list {columns} | sort margin_usd asc"));
    let sandbox = format!("*{range} | where environment = {} | sum revenue_usd", Event::SANDBOX);
    let ask = async |text: &str, limit| viewer.table(text, limit).await.map(|table| table.to_objects());
    let sums = async |text: String| ask(&text, 1).await.map(|rows| Sums::of(rows.first(), "sum_"));
    let payers_by_touch = users(&format!("{PAYING} | count by {field}"));
    let (all, paying, tests, groups, payers, losers) = tokio::try_join!(
        sums(users(SUMS)),
        sums(users(&format!("{PAYING} | count"))),
        sums(sandbox),
        ask(&by_touch, ROWS_SHOWN + 1),
        ask(&payers_by_touch, MAX_ROWS),
        ask(&losses, ROWS_SHOWN),
    )?;
    let is_full = losers.len() == ROWS_SHOWN as usize;
    let losing = if is_full { sums(users(&format!("{losing} | count"))).await?.people } else { 0 };
    let as_query = |text: &str| viewer.link("/analyze", &Params::default().with("q", text));
    let content = html! {
        (filters::heading_with_range(&viewer, HERE, "Revenue", Usual::AllTime))
        (totals(&all, paying.people, tests.revenue))
        .heading.section {
            h2.title { "Margin by " (part) }
            .actions {
                (widgets::choices(&viewer, HERE, "by", &PARTS)) (widgets::choices(&viewer, HERE, "touch", &TOUCHES))
            }
        }
        (by_key(heading, &field, &groups, &payers))
        @if groups.len() > ROWS_SHOWN as usize {
            p.aside.capped { "These are the " (ROWS_SHOWN) " with the most revenue." }
        }
        p.aside { "Of people who were active in this range. " a href=(as_query(&by_touch)) { "Open as a query" } }
        .heading.section { h2.title { "Who costs more than they pay" } (widgets::choices(&viewer, HERE, "who", &WHO)) }
        (by_person(&viewer, &losers))
        (widgets::capped(losers.len(), losing, "people", Some(&as_query(&losses))))
        p.aside {
            "The greatest losses first. "
            @if all.unpriced_sales > 0 { "Who paid in another currency is left out, as their margin is not known. " }
            a href=(as_query(&losses)) { "Open as a query" }
        }
    };
    Ok(layout::page(&viewer, HERE, "Revenue", &content))
}

fn totals(all: &Sums, paying: u64, in_sandbox: f64) -> Markup {
    let apart = if in_sandbox == 0.0 { String::new() } else { format!("and {} in the sandbox", balance(in_sandbox)) };
    let kept = all
        .margin()
        .filter(|margin| *margin > 0.0)
        .map(|margin| format!("{} of revenue", percent(margin / all.revenue)));
    html! {
        dl.figures.card {
            (figure("Revenue", &widgets::revenue(all.revenue, all.unpriced_sales), &apart))
            (figure("Model cost", &widgets::cost(all.known_cost(), all.unpriced_calls, all.approximate_calls), "of runs that name a user"))
            (figure("Margin", &widgets::margin(all.margin(), all.unpriced_sales), &kept.unwrap_or_default()))
            (figure("Paying", &html! { (count(paying)) }, &format!("of {} people", count(all.people))))
        }
        @if all.revenue == 0.0 && all.unpriced_sales == 0 {
            p.notice {
                "No revenue here yet. Send " code { "revenue" } " on an event with a client key, "
                "or point RevenueCat at " code { "/webhooks/revenuecat" } "."
            }
        }
    }
}

fn by_key(heading: &str, field: &str, groups: &[Row], payers: &[Row]) -> Markup {
    html! {
        .card #by-touch {
            table {
                thead {
                    tr {
                        th { (heading) }
                        th.number.narrow.spare { "People" }
                        th.number.narrow.spare { "Paying" }
                        (money_headings())
                    }
                }
                tbody {
                    @for group in groups.iter().take(ROWS_SHOWN as usize) {
                        @let sums = Sums::of(Some(group), "sum_");
                        @let paying = payers.iter().find(|payers| payers[field] == group[field]);
                        tr {
                            td.clip {
                                @if let Some(key) = group[field].as_str() { bdi { (key) } } @else {
                                    span.muted { "none known" }
                                }
                            }
                            td.number.spare { (count(sums.people)) }
                            td.number.spare { (count(Sums::of(paying, "sum_").people)) }
                            (sums.cells())
                        }
                    }
                }
            }
            @if groups.is_empty() { (widgets::empty("Nobody was active in this range.")) }
        }
    }
}

fn by_person(viewer: &Viewer, people: &[Row]) -> Markup {
    html! {
        .card #losses {
            table {
                thead {
                    tr {
                        th { "User" }
                        th.medium.optional { "Source" }
                        th.number.narrow.spare { "Runs" }
                        (money_headings())
                    }
                }
                tbody {
                    @for person in people {
                        tr {
                            td.clip { (widgets::user(viewer, person["distinct_id"].as_str())) }
                            td.clip.optional { (person["source"].as_str().unwrap_or_default()) }
                            td.number.spare { (count(person["runs"].as_u64().unwrap_or(0))) }
                            (Sums::of(Some(person), "").cells())
                        }
                    }
                }
            }
            @if people.is_empty() { (widgets::empty("Nobody does.")) }
        }
    }
}
