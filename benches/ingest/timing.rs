//! Timing reads in turns, so that the machine's drift is nearly the same for each.

use std::time::Instant;

use reqwest::RequestBuilder;
use reqwest::redirect::Policy;
use serde_json::json;

use crate::processes::{ADMIN_KEY, Collector, Engine, SITE, client};
use crate::statistics::median;

pub const READS: usize = 11;

pub struct Timed {
    pub millis: f64,
    /// What it had the engine do. Unlike the time, these are the same on any host.
    pub statements: f64,
    pub rows: f64,
    pub answer: String,
}

/// A route's or a page's address, with a `?`.
pub async fn get(collector: &Collector, path: &str) -> RequestBuilder {
    let http = client().redirect(Policy::none()).build().unwrap();
    let sign_in = http.post(format!("{}/login", collector.http_url)).form(&[("key", ADMIN_KEY)]);
    let cookie = sign_in.send().await.unwrap().headers()["set-cookie"].clone();
    http.get(format!("{}{path}&site_id={SITE}", collector.http_url)).bearer_auth(ADMIN_KEY).header("cookie", cookie)
}

/// In the pipe language.
pub fn query(collector: &Collector, text: &str) -> RequestBuilder {
    let request = client().build().unwrap().post(format!("{}/query?site_id={SITE}", collector.http_url));
    request.bearer_auth(ADMIN_KEY).json(&json!({"q": text}))
}

pub fn sql(engine: &Engine, text: &str) -> RequestBuilder {
    client().build().unwrap().post(format!("{}?default_format=JSONEachRow", engine.url)).body(text.to_owned())
}

/// Times are medians. Counts are the least, since collectors also ask in the background.
pub async fn in_turns(engine: &Engine, requests: &[RequestBuilder], reads: usize) -> Vec<Timed> {
    let mut trials = Vec::from_iter(requests.iter().map(|_| Vec::new()));
    for _ in 0..reads {
        for (request, trials) in requests.iter().zip(&mut trials) {
            trials.push(once(engine, request.try_clone().unwrap()).await);
        }
    }
    let sum_up = |mut trials: Vec<Timed>| {
        let least = |count: fn(&Timed) -> f64| trials.iter().map(count).fold(f64::INFINITY, f64::min);
        let (statements, rows) = (least(|trial| trial.statements), least(|trial| trial.rows));
        Timed { millis: median(trials.iter().map(|trial| trial.millis)), statements, rows, ..trials.remove(0) }
    };
    trials.into_iter().map(sum_up).collect()
}

async fn once(engine: &Engine, request: RequestBuilder) -> Timed {
    // It would remember where the same search found nothing.
    engine.sql("SYSTEM DROP QUERY CONDITION CACHE").await;
    let (before, started) = (counters(engine).await, Instant::now());
    let response = request.send().await.unwrap();
    let (status, url, answer) = (response.status(), response.url().clone(), response.text().await.unwrap());
    let millis = started.elapsed().as_secs_f64() * 1e3;
    assert_eq!(status, 200, "{url}: {answer}");
    let after = counters(engine).await;
    // Asking for the counters is a statement too.
    Timed { millis, statements: after[0] - before[0] - 1.0, rows: after[1] - before[1], answer }
}

async fn counters(engine: &Engine) -> Vec<f64> {
    let sql =
        "SELECT sumIf(value, event = 'SelectQuery'), sumIf(value, event = 'RowsReadByMainReader') FROM system.events";
    engine.sql(sql).await.split('\t').map(|count| count.parse().unwrap()).collect()
}
