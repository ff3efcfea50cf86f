use anyhow::Result;
use serde_json::Value as Json;

use super::client::{Client, items, number, table, text};
use super::options::OptionsOf;
use crate::format::units::{Unit, count, signed_percent};
use crate::read::filters::Selection;

#[derive(clap::Args)]
pub struct Args {
    /// A metadata key, or agent, model or environment
    #[arg(value_name = "KEY")]
    by: String,
    /// Its first value [default: the two most frequent are compared]
    a: Option<String>,
    /// Its second value
    b: Option<String>,
    #[command(flatten)]
    selection: OptionsOf<Selection>,
}

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let [a, b] = [args.a, args.b].map(Option::unwrap_or_default);
    let params = client.in_site(args.selection.params.with("by", args.by).with("a", a).with("b", b)).await?;
    client.show(&client.get("/api/v1/compare", &params.0).await?, |compared| {
        let [a, b] = ["a", "b"].map(|side| &compared[side]);
        let [runs_a, runs_b] = [a, b].map(|side| count(number(&side["totals"]["runs"])));
        let runs = ["Runs".to_owned(), runs_a, runs_b, String::new()];
        let rows = [runs].into_iter().chain(items(&compared["measures"]).iter().map(measure));
        table([text(&compared["by"]), text(&a["value"]), text(&b["value"]), "CHANGE"], rows)
    })
}

pub fn measure(measure: &Json) -> [String; 4] {
    let unit = serde_json::from_value(measure["unit"].clone()).unwrap_or(Unit::Count);
    let [a, b] = ["a", "b"].map(|side| measure[side].as_f64().map_or("unknown".to_owned(), |value| unit.show(value)));
    [text(&measure["name"]).to_owned(), a, b, measure["change"].as_f64().map(signed_percent).unwrap_or_default()]
}
