//! An answer by period, as charts.

use std::collections::HashMap;

use maud::{Markup, html};
use serde_json::Value as Json;

use super::address::link;
use crate::error::Result;
use crate::format::table::Table;
use crate::format::units::Unit;
use crate::model::Timestamp;
use crate::pipe::{Measure, Period, Pipeline, Source};
use crate::read::query::Answer;
use crate::web::charts::{Bar, Chart, Layer, Layers};
use crate::web::content::plain;
use crate::web::viewer::Viewer;

const MAX_BARS: i64 = 400;
const HUES: [&str; 6] = ["hue-1", "hue-2", "hue-3", "hue-4", "hue-5", "hue-6"];

/// The periods from the answer's first to its last, with those that have no row.
struct Axis {
    numbers: Vec<i64>,
    places: HashMap<String, usize>,
}

impl Axis {
    fn new(viewer: &Viewer, period: Period, pipeline: &Pipeline, table: &Table) -> Option<Self> {
        let end = pipeline.range.to.map_or(Timestamp::now(), |to| to.plus(-1).min(Timestamp::now()));
        let (last, label) = (period.number(end, &viewer.zone), |number| period.label(number, &viewer.zone));
        let earliest = table.rows.iter().filter_map(|row| row[0].as_str()).min()?;
        let recent = (last - MAX_BARS).max(period.number(Timestamp(Timestamp::DAY), &viewer.zone))..=last;
        let first = recent.into_iter().find(|number| label(*number) == earliest)?;
        let numbers = Vec::from_iter(first..=last);
        Some(Self {
            places: numbers.iter().enumerate().map(|(place, number)| (label(*number), place)).collect(),
            numbers,
        })
    }

    fn values<'r>(&self, rows: impl Iterator<Item = &'r Vec<Json>>, column: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.numbers.len()];
        for row in rows {
            if let Some(&place) = row[0].as_str().and_then(|label| self.places.get(label)) {
                values[place] += row[column].as_f64().unwrap_or(0.0);
            }
        }
        values
    }
}

fn unit_of(column: &str) -> Unit {
    match column {
        _ if column.ends_with("_usd") => Unit::Usd,
        _ if column.ends_with("_ms") => Unit::Ms,
        _ => Unit::Count,
    }
}

/// Nothing for an answer that bars cannot show truly.
pub async fn charts(viewer: &Viewer, text: &str, answer: &Answer) -> Result<Markup> {
    let Answer { pipeline, table, has_more, .. } = answer;
    let is_active = pipeline.source == Source::ActiveUsers;
    let is_measured = !pipeline.measures.is_empty() || matches!(pipeline.source, Source::Formula(_));
    let is_cut = *has_more || pipeline.top.is_some_and(|top| table.rows.len() >= top as usize);
    Ok(match pipeline.by.first().and_then(|first| first.period()).or(is_active.then_some(Period::Day)) {
        Some(period) if (is_measured || is_active) && !is_cut && !pipeline.compares => {
            draw(viewer, text, period, pipeline, table)
        }
        Some(period) if is_measured && !pipeline.compares => {
            draw(viewer, text, period, pipeline, &answer.series(&viewer.reader, HUES.len()).await?)
        }
        _ => html! {},
    })
}

fn draw(viewer: &Viewer, text: &str, period: Period, pipeline: &Pipeline, table: &Table) -> Markup {
    let is_active = pipeline.source == Source::ActiveUsers;
    let Some(axis) = Axis::new(viewer, period, pipeline, table) else { return html! {} };
    let key_of = |row: &[Json]| key_of(pipeline, table, row);
    let chart = |title: String, column: usize, layers: Vec<Layer>, arranged| {
        let bar = |&number: &i64| {
            let [from, to] = [number, number + 1].map(|number| period.start(number, &viewer.zone));
            Bar {
                label: period.label(number, &viewer.zone),
                link: link(viewer, &format!("{text} | from {from} to {to}")),
            }
        };
        let bars = axis.numbers.iter().map(bar).collect();
        Chart { title, headline: html! {}, unit: unit_of(&table.columns[column]), bars, layers, arranged }
    };
    let layer = |name: &str, class, values| Layer { name: name.to_owned(), class, values, link: None };
    let (mut charts, mut leaves_groups_out) = (Vec::new(), false);
    if is_active {
        let columns = (1..table.columns.len() - 1).zip(["solid", "hue-6", "soft"]).rev();
        let layers =
            columns.map(|(column, class)| layer(&table.columns[column], class, axis.values(table.rows.iter(), column)));
        charts.push(chart("Active users".to_owned(), 1, layers.collect(), Layers::Overlaid));
    }
    for column in (pipeline.by.len()..table.columns.len()).filter(|_| !is_active) {
        let (name, groups) = (&table.columns[column], groups(pipeline, table, column));
        let values =
            |key: &str| axis.values(table.rows.iter().filter(|row| key_of(row).as_deref() == Some(key)), column);
        let adds_up =
            matches!(pipeline.measures.get(column - pipeline.by.len()), Some(Measure::Count | Measure::Sum(_)));
        let rest = Vec::from_iter(table.rows.iter().filter(|row| key_of(row).is_none_or(|key| !groups.contains(&key))));
        leaves_groups_out |= !adds_up && !rest.is_empty();
        if adds_up {
            let mut layers = Vec::from_iter(
                groups
                    .iter()
                    .zip(HUES)
                    .map(|(key, hue)| layer(if key.is_empty() { name } else { key }, hue, values(key))),
            );
            layers.push(layer("others", "hue-rest", axis.values(rest.into_iter(), column)));
            charts.push(chart(name.clone(), column, layers, Layers::Stacked));
        } else {
            let own = |(key, hue): (&String, _)| {
                chart(format!("{name} {key}"), column, vec![layer(name, hue, values(key))], Layers::Stacked)
            };
            charts.extend(groups.iter().zip(HUES).map(own));
        }
    }
    charts.retain(|chart| chart.layers.iter().flat_map(|layer| &layer.values).all(|value| *value >= 0.0));
    html! {
        .plots { @for chart in &charts { (chart.render(&html! {})) } }
        @if leaves_groups_out && !charts.is_empty() { p.aside.capped { "Only the six greatest groups have a chart." } }
    }
}

/// Its keys after the period. `None` for a row that adds up the lesser groups.
fn key_of(pipeline: &Pipeline, table: &Table, row: &[Json]) -> Option<String> {
    let keys = row[1..pipeline.by.len()].iter().map(|key| if key.is_null() { "none".to_owned() } else { plain(key) });
    (row.get(table.columns.len()) != Some(&Json::Bool(true))).then(|| Vec::from_iter(keys).join(", "))
}

/// The greatest, as many as there are hues.
fn groups(pipeline: &Pipeline, table: &Table, column: usize) -> Vec<String> {
    let mut totals: HashMap<String, f64> = HashMap::new();
    for (key, row) in table.rows.iter().filter_map(|row| Some((key_of(pipeline, table, row)?, row))) {
        *totals.entry(key).or_default() += row[column].as_f64().unwrap_or(0.0);
    }
    let mut totals = Vec::from_iter(totals);
    totals.sort_by(|one, other| other.1.total_cmp(&one.1).then_with(|| one.0.cmp(&other.0)));
    totals.into_iter().take(HUES.len()).map(|(key, _)| key).collect()
}
