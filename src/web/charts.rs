//! Bar charts over time, as SVG. Each bar is a link.

use maud::{Markup, html};

use crate::format::units::Unit;

/// One value for each bar.
pub struct Layer {
    pub name: String,
    pub class: &'static str,
    pub values: Vec<f64>,
    pub link: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layers {
    Stacked,
    /// Each is drawn over the one before, so it must be no taller.
    Overlaid,
}

pub struct Bar {
    pub label: String,
    pub link: String,
}

pub struct Chart {
    pub title: String,
    pub headline: Markup,
    pub unit: Unit,
    pub bars: Vec<Bar>,
    pub layers: Vec<Layer>,
    pub arranged: Layers,
}

/// The least of 1, 2, 4, 6, 8 and 10 times a power of ten that is no smaller.
fn round_up(value: f64) -> f64 {
    if value <= 0.0 {
        return 1.0;
    }
    let unit = 10f64.powf(value.log10().floor());
    [1.0, 2.0, 4.0, 6.0, 8.0].into_iter().map(|step| step * unit).find(|top| *top >= value).unwrap_or(10.0 * unit)
}

impl Chart {
    /// Where a layer's part of a bar ends.
    fn reach(&self, layer: usize, bar: usize) -> f64 {
        let first = if self.arranged == Layers::Stacked { 0 } else { layer };
        self.layers[first..=layer].iter().map(|layer| layer.values[bar]).sum()
    }

    fn height(&self, bar: usize) -> f64 {
        (0..self.layers.len()).map(|layer| self.reach(layer, bar)).fold(0.0, f64::max)
    }

    pub fn render(&self, controls: &Markup) -> Markup {
        let bars = 0..self.bars.len();
        let top = round_up(bars.clone().map(|bar| self.height(bar)).fold(0.0, f64::max));
        let mut marked = vec![0, bars.end / 2, bars.end.saturating_sub(1)];
        marked.dedup();
        html! {
            section.card.chart {
                header {
                    div { h2 { (self.title) } p.headline { (self.headline) } }
                    (controls)
                }
                .plot {
                    .scale aria-hidden="true" { span { (self.unit.tick(top)) } span { "0" } }
                    svg viewBox={ "0 0 " (bars.end * 10) " 100" } preserveAspectRatio="none"
                        role="group" aria-label=(self.title)
                    {
                        @for bar in bars.filter(|&bar| self.height(bar) > 0.0) { (self.bar(bar, top)) }
                    }
                    .axis aria-hidden="true" {
                        @for bar in marked.iter().filter_map(|&bar| self.bars.get(bar)) { span { (bar.label) } }
                    }
                }
                (self.legend())
            }
        }
    }

    fn bar(&self, bar: usize, top: f64) -> Markup {
        let parts = || self.layers.iter().enumerate().filter(|(_, layer)| layer.values[bar] > 0.0);
        let percent = |value: f64| format!("{:.2}", 100.0 * value / top);
        html! {
            // The headline is the keyboard's way to the runs; a stop on every bar would bury the page.
            a href=(self.bars[bar].link) tabindex="-1" {
                title {
                    (self.bars[bar].label)
                    @for (_, layer) in parts() { "\n" (layer.name) ": " (self.unit.show(layer.values[bar])) }
                }
                rect.hit x=(bar * 10) y="0" width="10" height="100" {}
                @for (index, layer) in parts() {
                    rect.(layer.class) x=(bar * 10 + 1) width="8"
                        y=(percent(top - self.reach(index, bar))) height=(percent(layer.values[bar])) {}
                }
            }
        }
    }

    fn legend(&self) -> Markup {
        html! {
            ul.legend {
                @for layer in self.layers.iter().filter(|layer| layer.values.iter().any(|value| *value > 0.0)) {
                    li.clip.(layer.class) {
                        @if let Some(link) = &layer.link { a href=(link) { (layer.name) } } @else { (layer.name) }
                    }
                }
            }
        }
    }
}

/// A trend without axes, to stand in a row.
pub fn sparkline(counts: &[u64]) -> Markup {
    let most = counts.iter().copied().max().unwrap_or(0).max(1);
    html! {
        svg.sparkline viewBox={ "0 0 " (counts.len() * 4) " 24" } preserveAspectRatio="none" aria-hidden="true" {
            @for (index, count) in counts.iter().enumerate() {
                @let height = 1 + (23 * count).div_ceil(most);
                rect.none[*count == 0] x=(index * 4) y=(24 - height) width="3" height=(height) {}
            }
        }
    }
}

/// A share from 0 to 1 as a bar, to stand in a row.
pub fn meter(share: f64) -> Markup {
    html! {
        svg.meter viewBox="0 0 100 1" preserveAspectRatio="none" aria-hidden="true" {
            rect width=(format!("{:.2}", 100.0 * share.clamp(0.0, 1.0))) height="1" {}
        }
    }
}
