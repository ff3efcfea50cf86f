//! The release stores the load of `growth`, and this build then starts on its database.

use std::time::{Duration, Instant};

use crate::growth;
use crate::processes::{ADMIN_KEY, Collector, Engine, Kind, SITE, client};

const PATIENCE: Duration = Duration::from_secs(7200);
const MEGABYTES: &str = "SELECT sum(bytes_on_disk) / 1e6 FROM system.parts WHERE database = 'bench' AND active";
const OPEN_JOBS: &str = "SELECT count() FROM bench.jobs FINAL WHERE NOT is_done";

pub async fn run(engine: &Engine, millions: usize) {
    let released = Collector::start(Kind::Released, engine).await;
    growth::send_millions(&released, engine, &growth::load(millions).1).await;
    engine.until_idle(&[&released]).await;
    drop(released);

    println!("An upgrade with {millions} million spans\n\n| | Seconds | MB in the tables |\n|---|--:|--:|");
    println!("| Before | | {:.0} |", engine.number(MEGABYTES).await);
    let started = Instant::now();
    let stage = async |label: &str| {
        println!("| {label} | {:.0} | {:.0} |", started.elapsed().as_secs_f64(), engine.number(MEGABYTES).await);
    };
    let pause = async || {
        assert!(started.elapsed() < PATIENCE, "gave up waiting for the upgrade");
        tokio::time::sleep(Duration::from_secs(1)).await;
    };
    let collector = Collector::resume("bench", Kind::Spanloom, engine).await;
    stage("Writes are taken").await;
    let (http, runs) = (client().build().unwrap(), format!("{}/api/v1/runs?site_id={SITE}", collector.http_url));
    while http.get(&runs).bearer_auth(ADMIN_KEY).send().await.unwrap().status() != 200 {
        pause().await;
    }
    stage("Reads are answered").await;
    while engine.number(OPEN_JOBS).await > 0.0 {
        pause().await;
    }
    stage("All runs can be searched, and no job is left").await;
    collector.until_stored(engine, millions * growth::STEP).await;
    println!();
}
