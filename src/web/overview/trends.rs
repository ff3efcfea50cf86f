//! The overview's charts.

use maud::{Markup, html};

use crate::format::units::{Unit, compact, count, percent};
use crate::model::{Score, Timestamp};
use crate::read::params::Params;
use crate::read::scores::{NameSummary, Point};
use crate::read::stats::{Bucket, Stats};
use crate::read::views::Totals;
use crate::web::charts::{Bar, Chart, Layer, Layers};
use crate::web::viewer::Viewer;
use crate::web::{scores, widgets};

const HUES: [&str; 6] = ["hue-1", "hue-2", "hue-3", "hue-4", "hue-5", "hue-6"];

type Measure = fn(&Totals) -> f64;

#[derive(Clone, Copy)]
pub struct Scale {
    pub interval: &'static str,
    time_format: &'static str,
}

/// For a range of this length.
pub fn scale(nanos: i64) -> Scale {
    let (interval, time_format) = match nanos / (3600 * Timestamp::SECOND) {
        ..2 => ("2m", "%H:%M"),
        2..12 => ("15m", "%H:%M"),
        12..26 => ("1h", "%H:%M"),
        26..100 => ("3h", "%a %-d, %H:%M"),
        100..2400 => ("1d", "%a, %b %-d"),
        2400..17_000 => ("1w", "%b %-d, %Y"),
        _ => ("13w", "%b %Y"),
    };
    Scale { interval, time_format }
}

pub struct Trends<'t> {
    pub viewer: &'t Viewer,
    pub stats: &'t Stats,
    pub previous: &'t Totals,
    pub scale: Scale,
    /// The filter by whose values the groups are.
    pub split: &'t str,
}

impl Trends<'_> {
    /// A bar leads to the overview of its own time, which says what drove it.
    pub fn cost(&self) -> Chart {
        let (totals, cost): (_, Measure) = (&self.stats.totals, |of| of.cost_usd.unwrap_or(0.0));
        let runs = self.viewer.bounded_selection().with("sort", "cost");
        Chart {
            title: "Cost".to_owned(),
            headline: html! {
                (self.headline(&widgets::cost(totals.cost_usd, totals.unpriced_calls, totals.approximate_calls), &runs, cost))
                @if totals.unpriced_calls > 0 {
                    small.unpriced { "+ " (widgets::several(totals.unpriced_calls, "call")) " without a price" }
                }
            },
            unit: Unit::Usd,
            bars: self.bars("/", &self.viewer.params),
            layers: self.stacked(cost),
            arranged: Layers::Stacked,
        }
    }

    pub fn others(&self) -> [Chart; 4] {
        let (totals, selection) = (&self.stats.totals, self.viewer.bounded_selection());
        let chart = |title: &str, figure: Markup, measure, runs: Params| Chart {
            title: title.to_owned(),
            headline: self.headline(&figure, &runs, measure),
            unit: Unit::Count,
            bars: self.bars("/runs", &runs),
            layers: Vec::new(),
            arranged: Layers::Overlaid,
        };
        let runs: Measure = |of| of.runs as f64;
        let errors: Measure = |of| of.runs_with_errors as f64;
        let median: Measure = |of| of.p50_ms.unwrap_or(0.0);
        let tokens: Measure = |of| (of.input_tokens + of.output_tokens) as f64;
        let error_share = percent(errors(totals) / runs(totals).max(1.0));
        [
            Chart {
                // A run may call several models, so those do not add up to the runs.
                layers: if self.split == "model" {
                    vec![self.layer("runs", "solid", runs)]
                } else {
                    self.stacked(runs)
                },
                arranged: Layers::Stacked,
                ..chart("Runs", html! { (count(totals.runs)) }, runs, selection.clone())
            },
            Chart {
                layers: vec![
                    self.layer("with errors", "soft-bad", errors),
                    self.layer("failed", "solid-bad", |of| of.failed_runs as f64),
                ],
                ..chart(
                    "Runs with errors",
                    html! { (count(totals.runs_with_errors)) small { (error_share) } },
                    errors,
                    selection.with("has_errors", true),
                )
            },
            Chart {
                unit: Unit::Ms,
                layers: vec![
                    self.layer("p95", "soft", |of| of.p95_ms.unwrap_or(0.0)),
                    self.layer("median", "solid", median),
                ],
                ..chart(
                    "Median duration",
                    widgets::maybe_duration(totals.p50_ms),
                    median,
                    selection.with("sort", "duration"),
                )
            },
            Chart {
                layers: self.stacked(tokens),
                arranged: Layers::Stacked,
                ..chart("Tokens", html! { (compact(tokens(totals))) }, tokens, selection.with("sort", "tokens"))
            },
        ]
    }

    /// The runs by their label, or for want of labels the mean.
    pub fn score(&self, score: &NameSummary) -> Chart {
        let (filter, selection) = (format!("score.{}", score.name), self.viewer.bounded_selection());
        let spread = |points: &Option<Vec<Point>>| {
            let at = |bucket: &Bucket| points.iter().flatten().find(|point| point.start == bucket.start);
            Vec::from_iter(self.series().iter().map(|bucket| at(bucket).map_or(0.0, |point| point.value)))
        };
        let list = if score.runs == 0 { "/conversations" } else { "/runs" };
        let by_label = score.labels.iter().zip(HUES).map(|(one, hue)| Layer {
            name: one.label.clone(),
            class: match Score::is_praise(&one.label) {
                Some(false) => "solid-bad",
                Some(true) => "solid",
                None => hue,
            },
            values: spread(&one.series),
            link: Some(self.viewer.link(list, &selection.with(&filter, &one.label))),
        });
        let means = spread(&score.series);
        let (unit, layers) = match score.labels[..] {
            [] => (
                if score.is_binary { Unit::Share } else { Unit::Number },
                vec![Layer { name: "mean".into(), class: "solid", values: means, link: None }],
            ),
            _ => (Unit::Count, by_label.collect()),
        };
        let (scored, runs) = (selection.with(&filter, "*"), scores::judged(score));
        Chart {
            title: format!("Score: {}", score.name),
            headline: html! {
                a href=(self.viewer.link(list, &scored)) { (score.shown_mean().unwrap_or(runs.clone())) }
                @if score.mean.is_some() { small { @if !score.is_binary { "mean " } "of " (runs) } }
            },
            unit,
            bars: self.bars(list, &scored),
            layers,
            arranged: Layers::Stacked,
        }
    }

    fn series(&self) -> &[Bucket] {
        self.stats.series.as_deref().unwrap_or_default()
    }

    fn headline(&self, figure: &Markup, runs: &Params, measure: Measure) -> Markup {
        let (now, before) = (measure(&self.stats.totals), measure(self.previous));
        html! {
            a href=(self.viewer.link("/runs", runs)) { (figure) }
            @if before > 0.0 && self.stats.totals.runs > 0 {
                small title="Beside the period before" { (widgets::change(now / before - 1.0)) }
            }
        }
    }

    fn bars(&self, page: &str, params: &Params) -> Vec<Bar> {
        let series = self.series();
        let bar = |(index, bucket): (usize, &Bucket)| {
            let end = series.get(index + 1).map(|next| next.start).or(self.stats.to);
            let range = params.with("last", "").with("from", bucket.start.max(self.stats.from));
            let range = range.with("to", end.map(|end| end.to_string()).unwrap_or_default());
            Bar {
                label: self.viewer.zone.format(bucket.start, self.scale.time_format),
                link: self.viewer.link(page, &range),
            }
        };
        series.iter().enumerate().map(bar).collect()
    }

    fn layer(&self, name: &str, class: &'static str, measure: Measure) -> Layer {
        let values = self.series().iter().map(|bucket| measure(&bucket.totals)).collect();
        Layer { name: name.to_owned(), class, values, link: None }
    }

    /// A layer for each of the most expensive groups, and one for the rest.
    fn stacked(&self, measure: Measure) -> Vec<Layer> {
        let (mut layers, mut rest) = (Vec::new(), self.layer("other", "hue-rest", measure));
        let named = self.stats.groups.iter().flatten().filter_map(|group| Some((group.key.as_ref()?, group)));
        for ((key, group), class) in named.zip(HUES) {
            let mut values = Vec::from_iter(group.series.iter().flatten().map(|bucket| measure(&bucket.totals)));
            values.resize(rest.values.len(), 0.0);
            rest.values.iter_mut().zip(&values).for_each(|(rest, value)| *rest -= value);
            let link = self.viewer.link("/", &self.viewer.params.with(self.split, key));
            layers.push(Layer { name: key.clone(), class, values, link: Some(link) });
        }
        // Sums of costs differ in their last digits.
        rest.values.iter_mut().filter(|value| **value < 1e-9).for_each(|value| *value = 0.0);
        layers.push(rest);
        layers
    }
}
