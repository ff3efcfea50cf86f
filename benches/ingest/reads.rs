//! Each read beside the plainest SQL for the same answer, on a table made for that question, and beside the release.

use reqwest::RequestBuilder;

use crate::analyses;
use crate::compare::SENDERS;
use crate::load::{Load, RARE_WORD, SPANS_PER_REQUEST, Shape, Transport};
use crate::processes::{Collector, Engine, Kind};
use crate::send::send_all;
use crate::timing::{READS, Timed, get, in_turns, query, sql};

const RUN_TABLES: [&str; 2] = [
    "runs ENGINE = MergeTree ORDER BY started_at AS
     SELECT * REPLACE (leftUTF8(input, 200) AS input, leftUTF8(output, 200) AS output) FROM current.agent_runs",
    "spans ENGINE = MergeTree ORDER BY (run_id, started_at) AS
     SELECT * REPLACE (assumeNotNull(run_id) AS run_id) FROM current.agent_spans",
];
const EVENT_TABLE: &str = "events ENGINE = MergeTree ORDER BY (name, time) AS
    SELECT time, name, distinct_id, properties FROM current.product_events";
const TOTALS: &str = "SELECT agent_name, count() AS runs, sum(span_count), countIf(status = 'error'), sum(llm_calls),
    sum(tool_calls), sum(input_tokens), sum(output_tokens), sum(cost_usd), quantiles(0.5, 0.95, 0.99)(duration_ms)
    FROM plain.runs GROUP BY agent_name";
const STEPS: [&str; 3] = ["signup", "added_to_cart", "purchase"];

pub async fn run(engine: &Engine, spans: usize) {
    println!("Reads, in ms; medians of {READS}\n");
    println!("| | Plain SQL | Spanloom | Over SQL | Statements | Rows read | Release | Over SQL | Statements |");
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    of_runs(engine, spans).await;
    of_events(engine).await;
    overview(engine).await;
    println!();
}

/// This build, and the release if there is one.
async fn collectors(engine: &Engine) -> Vec<Collector> {
    let mut collectors = vec![Collector::start_in("current", Kind::Spanloom, engine).await];
    if engine.build.released.is_some() {
        collectors.push(Collector::start_in("released", Kind::Released, engine).await);
    }
    collectors
}

/// Returns the id of a run too.
async fn with_spans(engine: &Engine, spans: usize, shape: Shape) -> (Vec<Collector>, String) {
    let mut load = Load::new(spans, 3600, shape);
    let (bodies, collectors) = (load.requests(spans, SPANS_PER_REQUEST, Transport::Protobuf), collectors(engine).await);
    for collector in &collectors {
        send_all(collector, Transport::Protobuf, &bodies, SENDERS).await;
        collector.until_stored(engine, bodies.len() * SPANS_PER_REQUEST).await;
    }
    let run =
        engine.sql("SELECT run_id FROM current.agent_runs WHERE span_count = 10 ORDER BY run_id LIMIT 1 OFFSET 9");
    (collectors, run.await)
}

async fn make_plain(engine: &Engine, tables: &[&str], collectors: &[Collector]) {
    engine.sql("DROP DATABASE IF EXISTS plain SYNC").await;
    engine.sql("CREATE DATABASE plain").await;
    for table in tables {
        engine.sql(&format!("CREATE TABLE plain.{table}")).await;
        engine.sql(&format!("OPTIMIZE TABLE plain.{} FINAL", table.split(' ').next().unwrap())).await;
    }
    engine.until_idle(&Vec::from_iter(collectors)).await;
}

async fn of_runs(engine: &Engine, spans: usize) {
    let (collectors, run) = with_spans(engine, spans, Shape::Agent).await;
    make_plain(engine, &RUN_TABLES, &collectors).await;
    // A number is harder than a word, since it may also be a part of any id.
    let number = r"SELECT extract(output, ' (\\d{5}) ') AS digits FROM plain.spans WHERE digits != '' LIMIT 1";
    let number = engine.sql(number).await;
    let scan = |term: &str| {
        format!("SELECT DISTINCT run_id FROM plain.spans WHERE input ILIKE '%{term}%' OR output ILIKE '%{term}%'")
    };
    for (label, path, plain) in [
        ("50 runs", "/api/v1/runs?".to_owned(), "SELECT * FROM plain.runs ORDER BY started_at DESC LIMIT 50"),
        (
            "A run's spans",
            format!("/api/v1/runs/{run}/spans?"),
            &format!("SELECT * FROM plain.spans WHERE run_id = '{run}' ORDER BY started_at"),
        ),
        ("Totals by agent", "/api/v1/stats?group_by=agent".to_owned(), TOTALS),
        ("A search for a rare word", format!("/api/v1/runs?q={RARE_WORD}"), &scan(RARE_WORD)),
        ("A search for a rare number", format!("/api/v1/runs?q={number}"), &scan(&number)),
    ] {
        compare(engine, label, Some(plain), &collectors, async |collector| get(collector, &path).await).await;
    }
}

async fn of_events(engine: &Engine) {
    let collectors = collectors(engine).await;
    for collector in &collectors {
        analyses::fill(collector, 1, engine).await;
    }
    make_plain(engine, &[EVENT_TABLE], &collectors).await;
    let funnel = format!(
        "SELECT level, count() FROM (
             SELECT windowFunnel(604800)(toDateTime(time), {}) AS level
             FROM plain.events WHERE name IN ('{}') GROUP BY distinct_id
         ) GROUP BY level",
        STEPS.map(|step| format!("name = '{step}'")).join(", "),
        STEPS.join("', '")
    );
    let [first, last] = [engine.sql("SELECT today() - 40").await, engine.sql("SELECT today() - 33").await];
    let week = format!(
        "SELECT name, count(), uniqExact(distinct_id) FROM plain.events
         WHERE toDate(time) >= '{first}' AND toDate(time) < '{last}' GROUP BY name"
    );
    for (label, text, plain) in [
        ("A funnel", format!("funnel {}", STEPS.join(" -> ")), funnel),
        ("A week's events", format!("* | from {first} to {last} | count, unique by name"), week),
    ] {
        compare(engine, label, Some(&plain), &collectors, async |collector| query(collector, &text)).await;
    }
}

async fn overview(engine: &Engine) {
    let (collectors, _) = with_spans(engine, 1_000_000, Shape::Short).await;
    engine.until_idle(&Vec::from_iter(&collectors)).await;
    compare(engine, "The overview", None, &collectors, async |collector| get(collector, "/?").await).await;
}

async fn compare(
    engine: &Engine,
    label: &str,
    plain: Option<&str>,
    collectors: &[Collector],
    request: impl AsyncFn(&Collector) -> RequestBuilder,
) {
    let mut requests = Vec::new();
    for collector in collectors {
        requests.push(request(collector).await);
    }
    requests.extend(plain.map(|plain| sql(engine, plain)));
    let timed = in_turns(engine, &requests, READS).await;
    assert!(timed.iter().all(|timed| timed.answer.len() > 30), "{label} found nothing");
    let (timed, plain) = timed.split_at(collectors.len());
    let plain = plain.first().map(|plain| plain.millis);
    let cells = |Timed { millis, statements, .. }: &Timed| {
        format!(
            "{millis:.0} | {} | {statements}",
            plain.map_or(String::new(), |plain| format!("{:.2}", millis / plain))
        )
    };
    println!(
        "| {label} | {} | {} | {} | {} |",
        plain.map_or(String::new(), |plain| format!("{plain:.1}")),
        cells(&timed[0]),
        timed[0].rows,
        timed.get(1).map_or("| |".to_owned(), cells),
    );
}
