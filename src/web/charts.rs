//! Bar charts over time, as SVG. Each bar is a link to its runs.

use maud::{Markup, html};

use crate::read::stats::Bucket;
use crate::store::Totals;

/// One layer of bars. Later layers are drawn over earlier ones, so they must be no taller.
pub struct Layer {
    pub name: &'static str,
    pub class: &'static str,
    pub value: fn(&Totals) -> f64,
}

pub struct Chart<'c> {
    pub title: &'static str,
    pub headline: Markup,
    pub layers: &'c [Layer],
    pub format: fn(f64) -> String,
}

/// The least of 1, 2, 4, 6, 8 and 10 times a power of ten that is no smaller.
fn round_up(value: f64) -> f64 {
    if value <= 0.0 {
        return 1.0;
    }
    let unit = 10f64.powf(value.log10().floor());
    [1.0, 2.0, 4.0, 6.0, 8.0].into_iter().map(|step| step * unit).find(|top| *top >= value).unwrap_or(10.0 * unit)
}

impl Chart<'_> {
    pub fn render(&self, series: &[Bucket], time_format: &str, link: impl Fn(&Bucket) -> String) -> Markup {
        let values = || series.iter().flat_map(|bucket| self.layers.iter().map(|layer| (layer.value)(&bucket.totals)));
        let top = round_up(values().fold(0.0, f64::max));
        let label = |bucket: &Bucket| bucket.start.to_datetime().format(time_format).to_string();
        let describe = |bucket: &Bucket| {
            let values = self
                .layers
                .iter()
                .map(|layer| format!("{} {}", layer.name, (self.format)((layer.value)(&bucket.totals))));
            format!("{} UTC: {}", label(bucket), values.collect::<Vec<_>>().join(", "))
        };
        html! {
            section.card.chart {
                header {
                    div { h2 { (self.title) } p.headline { (self.headline) } }
                    @if self.layers.len() > 1 { ul.legend { @for layer in self.layers { li.(layer.class) { (layer.name) } } } }
                }
                .plot {
                    .scale aria-hidden="true" { span { ((self.format)(top)) } span { "0" } }
                    svg viewBox={ "0 0 " (series.len() * 10) " 100" } preserveAspectRatio="none" role="group" aria-label=(self.title) {
                        @for (index, bucket) in series.iter().enumerate().filter(|(_, bucket)| !bucket.totals.is_empty()) {
                            // The headline is the keyboard's way to the same runs; a stop on every bar would bury the page.
                            a href=(link(bucket)) tabindex="-1" {
                                title { (describe(bucket)) }
                                rect.hit x=(index * 10) y="0" width="10" height="100" {}
                                @for layer in self.layers {
                                    @let height = 100.0 * (layer.value)(&bucket.totals) / top;
                                    rect.(layer.class) x=(index * 10 + 1) y={ (format!("{:.2}", 100.0 - height)) } width="8" height={ (format!("{height:.2}")) } {}
                                }
                            }
                        }
                    }
                    .axis aria-hidden="true" {
                        @for bucket in [0, series.len() / 2, series.len().saturating_sub(1)].iter().filter_map(|&index| series.get(index)) { span { (label(bucket)) } }
                    }
                }
            }
        }
    }
}
