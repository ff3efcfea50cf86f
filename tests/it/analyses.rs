//! The query language's analyses, against plain implementations on seeded random histories.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use crate::harness::{Collector, HTTP, Reply, Site, each};

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
const STEPS: [&str; 5] = ["a", "b", "c", "x", "run:chat"];

#[derive(Clone, Copy)]
struct Act {
    step: &'static str,
    /// In seconds. Whole hours, so that many are at one instant or a window's very end.
    at: i64,
}

struct Person {
    /// Oldest first.
    acts: Vec<Act>,
    source: &'static str,
}

fn date(at: i64) -> Date {
    Offset::UTC.to_datetime(Timestamp::from_second(at).unwrap()).date()
}

fn monday(at: i64) -> Date {
    date(at) - date(at).weekday().to_monday_zero_offset().days()
}

/// Each person acts under two devices and their own id, and signs in on both, before or after the events arrive.
fn send_history(site: &Site, seed: u64, now: i64) -> Vec<Person> {
    let (mut random, mut events, mut runs) = (StdRng::seed_from_u64(seed), Vec::new(), Vec::new());
    let mut people = Vec::new();
    for number in 0..120 {
        let ids = ["user", "phone", "laptop"].map(|kind| format!("{kind}-{number}"));
        let (last, spread) = (now / HOUR - random.random_range(0..30 * 24), *[3, 48, 900].choose(&mut random).unwrap());
        let act = |random: &mut StdRng| Act {
            step: STEPS.choose(random).unwrap(),
            at: (last - random.random_range(0..spread)) * HOUR,
        };
        let mut acts = Vec::from_iter((0..random.random_range(1..25)).map(|_| act(&mut random)));
        acts.sort_by_key(|act| act.at);
        let source = *["google", "news", "podcast"].choose(&mut random).unwrap();
        let landing = json!({
            "name": "landed", "device_id": ids[1], "time": acts[0].at,
            "url": format!("https://a.test/?utm_source={source}"),
        });
        events.push(landing);
        events
            .extend(ids[1..].iter().map(|device| json!({"name": "$identify", "user_id": ids[0], "device_id": device})));
        for (index, Act { step, at }) in acts.iter().enumerate() {
            let (id, own_id) = (ids.choose(&mut random).unwrap(), format!("{number}-{index}"));
            match step.strip_prefix("run:") {
                Some(agent) => runs
                    .push(json!({"run": {"run_id": own_id, "agent_name": agent, "distinct_id": id, "started_at": at}})),
                None => events.extend(vec![
                    json!({"name": step, "event_id": own_id, "device_id": id, "time": at});
                    random.random_range(1..3)
                ]),
            }
        }
        people.push(Person { acts, source });
    }
    events.shuffle(&mut random);
    events.chunks(700).for_each(|events| site.put("/api/v1/events", json!({"events": events})));
    site.put("/api/sdk/batch", json!({"items": runs}));
    people
}

struct Funnel {
    steps: &'static [&'static str],
    excluded: Option<&'static str>,
    window_hours: i64,
    entered: std::ops::Range<i64>,
}

impl Funnel {
    /// The most steps that any attempt takes, by trying every way.
    fn reached(&self, person: &Person) -> usize {
        let mut acts = person.acts.clone();
        let place = |act: &Act| self.steps.iter().rposition(|step| *step == act.step).unwrap_or(usize::MAX);
        acts.sort_by_key(|act| (act.at, place(act)));
        let starts = (0..acts.len())
            .filter(|&index| acts[index].step == self.steps[0] && self.entered.contains(&acts[index].at));
        starts
            .map(|start| self.furthest(&acts[start + 1..], 1, acts[start].at + self.window_hours * HOUR))
            .max()
            .unwrap_or(0)
    }

    fn furthest(&self, later: &[Act], taken: usize, deadline: i64) -> usize {
        let possible = later.iter().take_while(|act| act.at <= deadline && Some(act.step) != self.excluded).enumerate();
        let next = possible.filter(|(_, act)| self.steps.get(taken) == Some(&act.step));
        next.map(|(index, _)| self.furthest(&later[index + 1..], taken + 1, deadline)).max().unwrap_or(taken)
    }

    fn counts<'p>(&self, people: impl Iterator<Item = &'p Person>) -> Vec<usize> {
        let reached = Vec::from_iter(people.map(|person| self.reached(person)));
        (1..=self.steps.len()).map(|step| reached.iter().filter(|reached| **reached >= step).count()).collect()
    }

    fn text(&self) -> String {
        let excluded = self.excluded.map(|step| format!(" exclude {step}")).unwrap_or_default();
        let [from, to] = [self.entered.start, self.entered.end].map(|at| Timestamp::from_second(at).unwrap());
        format!("funnel {}{excluded} | window {}h | from {from} to {to}", self.steps.join(" -> "), self.window_hours)
    }
}

fn column(rows: &Json, index: usize) -> Json {
    rows.as_array().unwrap().iter().map(|row| row[index].clone()).collect()
}

fn check_funnels(site: &Site, people: &[Person], now: i64) {
    let (always, lately) = (now - 400 * DAY..now + DAY, (now / HOUR - 500) * HOUR..(now / HOUR - 200) * HOUR);
    let funnels = [
        Funnel { steps: &["a", "run:chat", "b"], excluded: None, window_hours: 720, entered: always.clone() },
        Funnel { steps: &["a", "b", "c", "run:chat"], excluded: None, window_hours: 2, entered: always.clone() },
        Funnel { steps: &["run:chat", "a", "a", "a"], excluded: None, window_hours: 24, entered: lately.clone() },
        Funnel { steps: &["b", "b"], excluded: Some("x"), window_hours: 30, entered: always },
        Funnel { steps: &["c", "b", "a"], excluded: Some("run:chat"), window_hours: 200, entered: lately },
    ];
    for funnel in funnels {
        let (text, expected) = (funnel.text(), funnel.counts(people.iter()));
        assert!(expected[0] > expected[expected.len() - 1] && expected[1] > 0, "{text} shows nothing");
        assert_eq!(column(&site.rows(&text), 1), json!(expected), "{text}");
        let rows = site.rows(&format!("{text} | by source"));
        for group in rows.as_array().unwrap().chunks(funnel.steps.len()) {
            let theirs = people.iter().filter(|person| group[0][0] == person.source);
            assert_eq!(column(&json!(group), 2), json!(funnel.counts(theirs)), "{text} for {}", group[0][0]);
        }
        assert_eq!(rows.as_array().unwrap().len(), 3 * funnel.steps.len());
    }
}

fn check_retention(site: &Site, people: &[Person], now: i64) {
    let periods = [("day", date as fn(i64) -> Date, 1), ("week", monday, 7)];
    for ((word, period_of, days), returning) in periods.into_iter().zip([Some("run:chat"), None]) {
        let mut cohorts: BTreeMap<Date, Vec<&Person>> = BTreeMap::new();
        let since = date(now - 25 * DAY);
        for person in people {
            let first = person.acts.iter().find(|act| act.step == "a").filter(|first| date(first.at) >= since);
            first.into_iter().for_each(|first| cohorts.entry(period_of(first.at)).or_default().push(person));
        }
        let (oldest, current) = (*cohorts.keys().next().unwrap(), period_of(now));
        let later = 1..=(current - oldest).get_days() / days;
        let row = |(start, cohort): (&Date, &Vec<&Person>)| {
            let returned = later.clone().map(|offset| {
                let period = *start + (offset * days).days();
                let is_return =
                    |act: &Act| period_of(act.at) == period && returning.is_none_or(|step| step == act.step);
                json!(
                    (period <= current)
                        .then(|| cohort.iter().filter(|person| person.acts.iter().any(is_return)).count())
                )
            });
            let offset = (current - *start).get_days() / days;
            let open = if offset == 0 { "people".to_owned() } else { format!("{word}_{offset}") };
            Json::from_iter(
                [json!(start.to_string()), json!(cohort.len())].into_iter().chain(returned).chain([json!(open)]),
            )
        };
        let text = format!("retention a returning {} | from {since} | by {word}", returning.unwrap_or("any"));
        assert_eq!(site.rows(&text), Json::from_iter(cohorts.iter().map(row)), "{text}");
    }
}

fn check_active_users(site: &Site, people: &[Person], now: i64) {
    let days_of = |person: &Person| BTreeSet::from_iter(person.acts.iter().map(|act| date(act.at)));
    let row = |ago: i32| {
        let day = date(now) - ago.days();
        let within = |days: i32| {
            people.iter().filter(|person| days_of(person).range(day - days.days()..=day).count() > 0).count()
        };
        json!([day.to_string(), within(0), within(6), within(29), ago == 0])
    };
    assert_eq!(site.rows("active users"), Json::from_iter((0..30).rev().map(row)));
}

#[test]
fn funnels_retention_and_active_users_equal_plain_implementations() {
    let collector = Collector::start();
    for seed in 1..=2 {
        // Today must stay today until the checks are through.
        let until_midnight = DAY - Timestamp::now().as_second() % DAY;
        if until_midnight < 60 {
            std::thread::sleep(std::time::Duration::from_secs(until_midnight.unsigned_abs()));
        }
        let (site, now) = (collector.site(), Timestamp::now().as_second());
        let people = send_history(&site, seed, now);
        collector.settle();
        check_funnels(&site, &people, now);
        check_retention(&site, &people, now);
        check_active_users(&site, &people, now);
    }
}

#[test]
fn paths_sessions_formulas_and_the_other_stages() {
    let collector = Collector::start();
    let site = collector.site();
    let event = |user: &str, minute: u32, name: &str, page: &str| {
        let properties = json!({"n": minute});
        json!({
            "name": name, "user_id": user, "session_id": user, "time": format!("2026-03-31T23:{minute:02}Z"),
            "page": page, "properties": properties,
        })
    };
    let events = [
        event("ada", 0, "page_view", "/"),
        event("ada", 1, "page_view", "/pricing"),
        event("ada", 2, "page_view", "/pricing"),
        event("ada", 3, "$scroll_depth", "/pricing"),
        event("ada", 5, "signup", "/join"),
        event("bob", 10, "page_view", "/"),
        event("bob", 50, "funnel", ""),
        event("cy", 20, "page_view", "/"),
    ];
    site.put("/api/v1/events", json!({"events": events}));
    let run = |id, time| json!({"run": {"run_id": id, "agent_name": "chat", "distinct_id": "ada", "started_at": time}});
    site.put(
        "/api/sdk/batch",
        json!({"items": [run("during", "2026-03-31T23:04Z"), run("later", "2026-04-01T09:00Z")]}),
    );
    let cases = [
        ("paths from page:/ | window 30m", json!([["/", 2], ["/ → /pricing → run:chat → signup", 1]])),
        ("paths to signup | depth 3", json!([["/pricing → run:chat → signup", 1]])),
        ("paths from signup | by event_type | window 1d", json!([["signup → chat", 1]])),
        (
            "funnel page:/ -> signup | by day",
            json!([
                ["2026-03-31", "page:/", 3, 1.0, null, null, false],
                ["2026-03-31", "signup", 1, 0.3333, 0.3333, 300.0, false]
            ]),
        ),
        ("sessions | count, avg bounced, max duration_ms, sum page_views", json!([[3, 0.3333333333, 2_400_000, 5]])),
        (
            "sessions | from 2026-03-31T23:01 | list distinct_id, events | sort events asc",
            json!([["cy", 1], ["bob", 2]]),
        ),
        ("users | count", json!([[3]])),
        (
            "users | from 2026-04-01 | list distinct_id, first_seen, runs, events",
            json!([["ada", "2026-03-31T23:00:00Z", 1, 0]]),
        ),
        ("formula 100 * unique(signup) / unique(page:/) - count(run:*)", json!([[31.3333333333]])),
        ("formula count(signup) / count(nothing) | by quarter", json!([["2026-Q1", null]])),
        ("* | min event_properties.n, median event_properties.n, p90 event_properties.n", json!([[0, 4, 29]])),
        ("* | list event_properties.n | sort event_properties.n | top 3", json!([["50"], ["20"], ["10"]])),
        ("* | to 2026-03-31T23:02 | count", json!([[2]])),
        ("fields | top 1", json!([["event_properties.n", "events", 8]])),
        (
            "active users | from 2026-03-01 to 2026-05-01 | by month",
            json!([["2026-03", 3, false], ["2026-04", 1, false]]),
        ),
        ("funnel | count", json!([[1]])),
        ("never_sent | count", json!([[0]])),
    ];
    for (text, expected) in cases {
        assert_eq!(site.rows(text), expected, "{text}");
    }
    site.query("retention | count", "json").assert_says(400, "retention needs a step");
    site.query("stickiness signup", "json").assert_says(400, "the sources are");
    let in_zone = json!({"q": "signup | count by day, month, quarter", "format": "csv", "tz": "Europe/Berlin"});
    let answer = Reply::of(HTTP.post(format!("{}/query", site.url)).bearer_auth(&site.read_key).json(&in_zone));
    assert!(answer.text().ends_with("\"2026-04-01\",\"2026-04\",\"2026-Q2\",1\r\n"), "{}", answer.text());
    assert_eq!(each(&site.get("/api/v1/sessions/ada")["runs"], "run_id"), json!(["during"]));

    site.put("/api/v1/events", json!({"name": "signup", "user_id": "new"}));
    let open = column(&site.rows("funnel signup -> run:chat | window 1h | by day"), 6);
    assert_eq!(open, json!([false, false, true, true]));
}
