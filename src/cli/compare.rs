use anyhow::Result;

use super::client::Client;
use super::options::OptionsOf;
use super::output::table;
use crate::format::units::{count, signed_percent};
use crate::read::compare::Comparison;
use crate::read::filters::Selection;
use crate::read::measures::Measure;

#[derive(clap::Args)]
pub struct Args {
    /// agent, model, environment, prompt_name, prompt_version, release, tag, attributes.KEY or a metadata key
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
    let params = args.selection.params.with("by", args.by).with("a", a).with("b", b);
    client.show_as(&client.ask("/api/v1/compare", params).await?, |Comparison { by, a, b, measures, .. }| {
        let runs = ["Runs".to_owned(), count(a.totals.runs), count(b.totals.runs), String::new(), String::new()];
        table(
            [&by, &a.value, &b.value, "DIFFERENCE", "VERDICT"],
            [runs].into_iter().chain(measures.into_iter().map(tested)),
        )
    })
}

fn tested(one: Measure) -> [String; 5] {
    let (difference, verdict) = (one.shown_difference().unwrap_or_default(), one.shown_verdict());
    let [name, a, b, _] = measure(one);
    [name, a, b, difference, verdict.to_owned()]
}

pub fn measure(Measure { name, unit, a, b, change, .. }: Measure) -> [String; 4] {
    let [a, b] = [a, b].map(|side| side.map_or("unknown".to_owned(), |value| unit.show(value)));
    [name, a, b, change.map(signed_percent).unwrap_or_default()]
}
