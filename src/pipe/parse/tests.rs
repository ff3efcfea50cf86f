use proptest::prelude::*;

use super::*;
use crate::format::zone::Zone;
use crate::model::Timestamp;
use crate::pipe::{Condition, FieldKind, Formula, Measure, Range, Sort, Source, Test, as_word, stages};
use crate::testing::seeded;

fn at(time: &str) -> Option<Timestamp> {
    Some(Timestamp::parse(time).unwrap())
}

/// A Wednesday.
fn read(text: &str) -> Result<Pipeline> {
    parse(text, &Clock { now: at("2026-05-13T02:00:00Z").unwrap(), zone: Zone::named("America/New_York").unwrap() })
}

#[test]
fn resolves_every_name() {
    let pipeline = read(r#"runs | last 30d | where user.plan != "a | b" | sum cost_usd by group.company | top 10"#);
    let field = |label: &str, kind| Field { label: label.into(), kind };
    let plan = field("user.plan", FieldKind::UserProperty("plan".into()));
    let expected = Pipeline {
        range: Range { from: at("2026-04-13T02:00:00Z"), to: None },
        filters: vec![vec![vec![Condition { field: plan, test: Test::OneOf(vec!["a | b".into()]), negated: true }]]],
        measures: vec![Measure::Sum(field("cost_usd", FieldKind::Number("cost_usd")))],
        by: vec![field("group.company", FieldKind::Group("company".into()))],
        top: Some(10),
        ..Pipeline::new(Source::Runs)
    };
    assert_eq!(pipeline.unwrap(), expected);
}

#[test]
fn takes_amounts_and_quotes_as_people_type_them() {
    for (typed, plain) in [
        ("last 30 days", "last 30d"),
        ("Last 7D", "last 7d"),
        ("where duration_ms > 5s and cost_usd > $0.05", "where duration_ms > 5000 and cost_usd > 0.05"),
        ("where duration_ms > 0,5 s or cost_usd = 0,05", "where duration_ms > 500 or cost_usd = 0.05"),
        ("where agent in (“a b”, „c“, ‘d’, it’s)", "where agent in ('a b', c, d, 'it’s')"),
    ] {
        assert_eq!(read(&format!("runs | {typed}")).unwrap(), read(&format!("runs | {plain}")).unwrap());
    }
    assert!(read("runs | last 3M").is_err() && read("runs | where cost_usd > 1,000").is_err());
}

#[test]
fn ranges_are_the_zone_s() {
    for (stage, from, to) in [
        ("today", "2026-05-12T04:00Z", "2026-05-13T04:00Z"),
        ("yesterday", "2026-05-11T04:00Z", "2026-05-12T04:00Z"),
        ("this week", "2026-05-11T04:00Z", "2026-05-18T04:00Z"),
        ("this quarter", "2026-04-01T04:00Z", "2026-07-01T04:00Z"),
        ("from 2026-01-01 to 2026-02-01T00:00Z", "2026-01-01T05:00Z", "2026-02-01T00:00Z"),
        ("this year | last 1d | to 2026-06-01", "2026-05-12T02:00Z", "2026-06-01T04:00Z"),
    ] {
        assert_eq!(read(&format!("* | {stage}")).unwrap().range, Range { from: at(from), to: at(to) }, "{stage}");
    }
}

#[test]
fn a_step_is_an_event_a_run_or_a_page() {
    let text = r#"funnel sign-up->run:"my agent" -> run:* -> page:/a -> "run:x" -> step:one exclude *"#;
    let Source::Funnel(funnel) = read(text).unwrap().source else { panic!() };
    let event = |name: &str| Step::Event(name.into());
    let (mine, page) = (Step::Run(Some("my agent".into())), Step::Page("/a".into()));
    assert_eq!(
        funnel.steps,
        [event("sign-up"), mine.clone(), Step::Run(None), page, event("run:x"), event("step:one")]
    );
    assert_eq!(funnel.excluded, [Step::Anything]);
    assert_eq!(["Order placed", "run:my agent"].map(parse_step), [event("Order placed"), mine]);
}

#[test]
fn a_word_alone_still_names_an_event() {
    for (text, name) in [("funnel | count", "funnel"), ("\"users\" | count", "users"), ("Active", "Active")] {
        assert_eq!(read(text).unwrap().source, Source::Events(Some(name.into())));
    }
    assert!(read("spans").unwrap().likely_mistake.is_some() && read("'spans'").unwrap().likely_mistake.is_none());
}

#[test]
fn a_formula_multiplies_first_with_or_without_spaces() {
    fn written(formula: &Formula) -> String {
        match formula {
            Formula::Number(number) => number.to_string(),
            Formula::Term(measure, step) => format!("{}[{step}]", measure.label()),
            Formula::Operation(left, operator, right) => format!("({}{operator}{})", written(left), written(right)),
        }
    }
    let Source::Formula(formula) = read("formula 1-100*count(a-b)/(sum(run:*, cost_usd) + 0.5)").unwrap().source else {
        panic!()
    };
    assert_eq!(written(&formula), "(1-((100*count[a-b])/(sum_cost_usd[run:*]+0.5)))");
}

#[test]
fn sort_finds_a_column_or_adds_it_to_a_list() {
    let sort = |text| read(text).unwrap().sort.unwrap();
    assert_eq!(sort("runs | count, p95 duration_ms by agent | sort duration_ms"), Sort { column: 2, ascending: false });
    assert_eq!(sort("runs | sort count asc | count by agent"), Sort { column: 1, ascending: true });
    assert_eq!(sort("users | list distinct_id | sort events"), Sort { column: 1, ascending: false });
}

#[test]
fn locates_mistakes() {
    for (text, position, problem) in [
        ("", 1, "an event name"),
        ("é | lost 7d", 5, "a stage"),
        ("* | last 7 ages", 10, "a length of time"),
        ("* | count by cost_usd", 14, "a field (event_type"),
        ("runs | sum agent", 12, "holds a number"),
        ("runs | where cost_usd > cheap", 25, "a number"),
        ("* | where name = 'x", 18, "never closed"),
        ("* | count count", 11, "`|` or the end"),
        ("* | count, by day", 12, "a measure"),
        ("lifecycle signup", 1, "the sources are"),
        ("* | where is_bot = 1", 20, "true or false"),
        ("funnel a", 9, "a second step"),
        ("funnel a -> b | count", 17, "window, by or top"),
        ("* | window 7d", 5, "a stage"),
        ("* | from 2026-02-01 to 2026-02-01", 24, "an end after the start"),
        ("* | count by day | sort cost", 25, "a column (day, count)"),
        ("active users | by source", 16, "day, week or month"),
        ("formula sum(a)", 14, "`,` and a field"),
        ("formula 1 + 1", 9, "needs a term"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.position == position && error.problem.contains(problem), "{text}: {error}");
    }
}

proptest! {
    #![proptest_config(seeded(1024))]

    #[test]
    fn any_text_parses_or_is_refused_within_its_length(
        text in concat!(
            r"(runs|\*|é|funnel |formula |paths to |users)?( ?(\||where|sum|unique|by|top|last|in|not|and|sort|list",
            r#"|user\.a|cost_usd|7d|1|->|é|run:|[-+*/(),"'\\=<!]))*"#,
        ),
    ) {
        match read(&text) {
            Ok(pipeline) => prop_assert!(!pipeline.source.is_plain() || !pipeline.columns().is_empty()),
            Err(error) => prop_assert!((1..=text.chars().count() + 1).contains(&error.position)),
        }
        prop_assert_eq!(stages(&stages(&text).join(" | ")), stages(&text));
    }

    #[test]
    fn any_name_can_be_typed(name in "[ é|\"'\\\\(>a-]{1,8}") {
        prop_assert_eq!(read(&as_word(&name)).unwrap().source, Source::Events(Some(name)));
    }
}
