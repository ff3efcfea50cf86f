//! A site's own prices, on the set-up page.

use std::collections::HashMap;

use maud::{Markup, html};

use super::forms::{self, Filled};
use super::viewer::Viewer;
use super::widgets;
use crate::edge::App;
use crate::error::{Error, Result};
use crate::format::typed;
use crate::price::ModelPrice;

/// Each form field's name and label.
const RATES: [(&str, &str); 4] = [
    ("input_mtok", "Input"),
    ("output_mtok", "Output"),
    ("cache_read_mtok", "Cache read"),
    ("cache_write_mtok", "Cache write"),
];

pub(super) fn from_form(fields: &HashMap<String, String>) -> Result<ModelPrice> {
    let field = |name: &str| fields.get(name).map(|value| value.trim()).filter(|value| !value.is_empty());
    let [input, output, cache_read, cache_write] = RATES.map(|(name, _)| {
        let refusal = || Error::invalid(format!("`{name}` must be dollars, such as 2.50"));
        field(name).map(|text| typed::dollars(text).ok_or_else(refusal)).transpose()
    });
    Ok(ModelPrice {
        model: field("model").unwrap_or_default().to_owned(),
        input_mtok: input?.ok_or_else(|| Error::invalid("`input_mtok` is required"))?,
        output_mtok: output?.unwrap_or(0.0),
        cache_read_mtok: cache_read?,
        cache_write_mtok: cache_write?,
    })
}

pub(super) fn card(app: &App, viewer: &Viewer) -> Markup {
    let list = app.ingest.price_list();
    html! {
        section.card #prices {
            table {
                thead { tr {
                    th { "Own prices" }
                    @for (index, (_, label)) in RATES.iter().enumerate() { th.number.optional[index > 1] { (label) } }
                    td.narrow {}
                } }
                tbody { @for price in &viewer.reader.site.settings.prices { (row(viewer, price)) } }
            }
            @if viewer.is_admin() {
                @let labels = [&[("model", "Model")][..], &RATES].concat();
                .footer { (forms::entry(&viewer.visitor, &viewer.link_to("/setup"), "put_price", &labels, &form)) }
            }
            .footer.muted {
                "In dollars for a million tokens. Other models cost what the "
                @if list.is_bundled() { "built-in price list" } @else { "published list" }
                " of " (list.time().date().to_string()) " says. A change holds for new calls; "
                code { "spanloom reprice" } " applies it to stored ones."
            }
        }
    }
}

fn row(viewer: &Viewer, price: &ModelPrice) -> Markup {
    let remove = html! { button.plain.danger name="model" value=(price.model) { "Remove" } };
    html! {
        tr {
            td.clip { code { (price.model) } }
            td.number { (price.input_mtok) }
            td.number { (price.output_mtok) }
            @for rate in [price.cache_read_mtok, price.cache_write_mtok] {
                td.number.optional { @if let Some(rate) = rate { (rate) } @else { (widgets::absent()) } }
            }
            td.number {
                @if viewer.is_admin() {
                    (forms::action(&viewer.visitor, &viewer.link_to("/setup"), "remove_price", &remove))
                }
            }
        }
    }
}

fn form(filled: &Filled<'_>) -> Markup {
    html! {
        input name="model" value=[filled.value("model")] placeholder="Model, with * for any text" aria-label="Model"
            aria-invalid=[filled.marks("model")] required;
        @for (index, (name, label)) in RATES.iter().enumerate() {
            input name=(name) value=[filled.value(name)] inputmode="decimal" placeholder=(label) aria-label=(label)
                aria-invalid=[filled.marks(name)] autofocus[filled.marks(name).is_some()] required[index < 2];
        }
        button { "Set price" }
    }
}
