//! A seeded history with repeats, late spans, sign-ins, erasures and a new price, beside a plain model of it.

use std::collections::{BTreeMap, BTreeSet};

use rand::prelude::*;
use serde_json::{Value as Json, json};

use super::spans::{self, Building, CALL_COST, SECOND, Span, call, span};
use super::{Collector, Site, assert_has, each, eventually};

const HOUR: u64 = 3600 * SECOND;
const DAY: u64 = 24 * HOUR;
const HOURS: u64 = 4;
const RUNS: u64 = 1100;
const OTHER_TRACES: u64 = 200_000;
const USERS: u64 = 10;
const AGENTS: [&str; 3] = ["billing", "search", "support"];
const MODELS: [&str; 2] = ["gpt-4o", "ours"];
const NAMES: [&str; 3] = ["paid", "seen", "signed_up"];
/// Of a call to `ours`, once it has a price.
const OWN_COST: f64 = 0.002;

struct Run {
    trace: u64,
    user: u64,
    conversation: u64,
    agent: &'static str,
    start: u64,
    seconds: u64,
    /// Until then, the run seems to start with its first call, a minute later.
    has_root: bool,
    calls: Vec<&'static str>,
}

#[derive(Clone)]
struct Event {
    user: u64,
    name: &'static str,
    time: u64,
    is_trusted: bool,
}

type Selects<'s> = &'s dyn Fn(&&Run) -> bool;

pub struct History<'c> {
    collectors: &'c [Collector],
    site: Site,
    /// The same, written to with a key.
    trusted: Site,
    random: StdRng,
    start: u64,
    runs: Vec<Run>,
    /// The copy that stands, by its id.
    events: BTreeMap<u64, Event>,
    signed_in: BTreeSet<u64>,
    is_priced: bool,
}

fn time(nanos: u64) -> String {
    jiff::Timestamp::from_nanosecond(nanos.into()).unwrap().to_string()
}

impl Run {
    fn started(&self) -> u64 {
        self.start + if self.has_root { 0 } else { 60 * SECOND }
    }

    fn spans(&self) -> Vec<Span> {
        let names = json!({
            "user.id": format!("user-{}", self.user), "session.id": format!("chat-{}", self.conversation),
            "gen_ai.agent.name": self.agent, "service.version": format!("release-of-{}", self.user),
        });
        let root = span(self.trace, 1, 0, "run").during(self.start, self.seconds * SECOND);
        let calls = (2..).zip(&self.calls).map(|(id, model)| {
            let mut call = call(self.trace, id, 1).during(self.start + (58 + id) * SECOND, SECOND);
            call.attributes.retain(|pair| pair.key != "gen_ai.request.model");
            call.with(json!({"gen_ai.request.model": model}))
        });
        self.has_root.then_some(root).into_iter().chain(calls).map(|span| span.with(names.clone())).collect()
    }
}

impl<'c> History<'c> {
    /// Goes through it all. The collectors share a database, and `settle` waits until that has no work left.
    pub fn check(collectors: &'c [Collector], seed: u64, settle: impl Fn()) {
        let site = collectors[0].site();
        let mut history = Self {
            collectors,
            trusted: site.with_key(&collectors[0], json!({"key_type": "server"})),
            site,
            random: StdRng::seed_from_u64(seed),
            start: (spans::now() / HOUR - HOURS - 1) * HOUR,
            runs: Vec::new(),
            events: BTreeMap::new(),
            signed_in: BTreeSet::new(),
            is_priced: false,
        };
        for step in [Self::begin, Self::send_late, Self::erase, Self::reprice] {
            step(&mut history);
            collectors.iter().for_each(Collector::flush);
            settle();
            // First while the sums are missing or out of date, as far as the test is quick enough.
            history.compare_runs();
            history.compare_events();
            history.compare_conversations();
            history.wait_for_sums();
            history.compare_runs();
        }
    }

    fn somewhere(&mut self, site: Site) -> Site {
        site.through(self.collectors.choose(&mut self.random).unwrap())
    }

    fn send_runs(&mut self, indexes: &[usize]) {
        for indexes in indexes.chunks(300) {
            let spans = Vec::from_iter(indexes.iter().flat_map(|index| self.runs[*index].spans()));
            self.somewhere(self.site.clone()).export(&spans);
        }
    }

    /// Each is a copy if its id has come before.
    fn send_events(&mut self, ids: impl Iterator<Item = u64>, is_trusted: bool) {
        let mut sent = Vec::new();
        for id in ids {
            let user = self.events.get(&id).map_or(self.random.random_range(2..USERS) - id % 3, |first| first.user);
            let time = self.start - self.random.random_range(0..20 * DAY / SECOND) * SECOND;
            let event = Event { user, name: NAMES.choose(&mut self.random).unwrap(), time, is_trusted };
            let (key, who) = if id % 2 == 0 { ("user_id", "user") } else { ("device_id", "device") };
            sent.push(json!({
                "event_id": format!("e{id}"), "name": event.name, "time": time / SECOND, key: format!("{who}-{user}"),
            }));
            if self.events.get(&id).is_none_or(|first| is_trusted && !first.is_trusted) {
                self.events.insert(id, event);
            }
        }
        let site = if is_trusted { &self.trusted } else { &self.site };
        self.somewhere(site.clone()).put("/api/v1/events", json!({"events": sent}));
    }

    fn sign_in(&mut self, users: impl Iterator<Item = u64>) {
        for user in users {
            let ids = json!({"user_id": format!("user-{user}"), "device_id": format!("device-{user}")});
            self.somewhere(self.site.clone()).put("/identify", ids);
            self.signed_in.insert(user);
        }
    }

    fn begin(&mut self) {
        // Sums are read only where they stand for many runs. These are no agent's, and are left out.
        self.collectors[0].database().sql(&format!(
            "INSERT INTO runs (site_id, minute, run_hash, run_id, started_at, ended_at, received_at)
             SELECT '{}', intDiv({} + number % {HOURS} * 3600 AS at, 60), number, toString(number), at, at, now()
             FROM numbers({OTHER_TRACES})
             SETTINGS distributed_foreground_insert = 1",
            self.site.id,
            self.start / SECOND
        ));
        for trace in 1..=RUNS {
            let random = &mut self.random;
            // A few conversations go on for hours, and the others for minutes.
            let conversation = if trace % 50 == 0 { RUNS + trace % 3 } else { trace / 3 };
            self.runs.push(Run {
                trace,
                user: conversation % USERS,
                conversation,
                agent: AGENTS.choose(random).unwrap(),
                start: self.start + trace * (HOURS * HOUR / RUNS),
                seconds: random.random_range(70..5000),
                has_root: random.random_bool(0.7),
                calls: vec![MODELS.choose(random).unwrap()],
            });
        }
        self.send_runs(&Vec::from_iter(0..self.runs.len()));
        self.send_events(0..400, false);
        self.sign_in(0..4);
    }

    fn send_late(&mut self) {
        let again = rand::seq::index::sample(&mut self.random, self.runs.len(), 500).into_vec();
        for &index in &again {
            let run = &mut self.runs[index];
            run.has_root = true;
            run.calls.extend(MODELS.choose(&mut self.random).filter(|_| index % 2 == 0));
        }
        self.send_runs(&again);
        self.send_events(200..500, false);
        self.send_events((100..450).step_by(3), true);
        self.send_events((0..500).step_by(2), false);
        self.sign_in(4..7);
    }

    fn erase(&mut self) {
        for user in [0, 1] {
            self.collectors[user as usize % self.collectors.len()].forget(&self.site, &format!("user-{user}"));
            self.runs.retain(|run| run.user != user);
            assert_eq!(self.collectors[0].database().tables_holding(&format!("release-of-{user}")), [""; 0]);
        }
        // An erased event's id is free again.
        let erased: BTreeMap<_, _>;
        (erased, self.events) = std::mem::take(&mut self.events).into_iter().partition(|(_, event)| event.user < 2);
        self.send_events(erased.into_keys().filter(|id| id % 3 == 0), false);
    }

    fn reprice(&mut self) {
        for arguments in [&["site", "set", "--price", "ours=2,0"][..], &["reprice", "--last", "7d"]] {
            self.collectors[0].run(&[arguments, &["--site", &self.site.id]].concat()).unwrap();
        }
        self.is_priced = true;
    }

    /// Until each hour has one that is current, and old enough to be read on a cluster.
    fn wait_for_sums(&self) {
        let database = self.collectors[0].database();
        let is_cluster = database.sql("EXISTS TABLE runs_local") == json!([[1]]);
        let current = format!(
            "SELECT uniqExact(hour) FROM run_totals WHERE summed_at < now64() - {} AND fingerprint GLOBAL IN (
                 SELECT sum(cityHash64(minute, run_hash, written_at)) FROM runs GROUP BY site_id, intDiv(minute, 60)
             )",
            if is_cluster { 11 } else { 0 }
        );
        eventually(|| database.sql(&current), |hours| *hours == json!([[HOURS]]));
    }

    fn totals(&self, runs: &[&Run], model: Option<&str>) -> Json {
        let runs = Vec::from_iter(runs.iter().filter(|run| model.is_none_or(|model| run.calls.contains(&model))));
        let calls = runs.iter().flat_map(|run| &run.calls).filter(|called| model.is_none_or(|model| model == **called));
        let [listed, own] = MODELS.map(|model| calls.clone().filter(|called| **called == model).count());
        let unpriced = if self.is_priced { 0 } else { own };
        let cost = CALL_COST * listed as f64 + OWN_COST * (own - unpriced) as f64;
        let mut seconds = Vec::from_iter(runs.iter().filter(|run| run.has_root).map(|run| run.seconds));
        seconds.sort_unstable();
        let middle =
            (!seconds.is_empty()).then(|| 500 * (seconds[(seconds.len() - 1) / 2] + seconds[seconds.len() / 2]));
        json!({
            "runs": runs.len(), "spans": runs.iter().map(|run| run.spans().len()).sum::<usize>(),
            "llm_calls": listed + own, "input_tokens": 1000 * (listed + own), "unpriced_calls": unpriced,
            "cost_usd": (cost > 0.0 || unpriced == 0).then_some(cost), "p50_ms": middle.map(|millis| millis as f64),
        })
    }

    fn compare_runs(&mut self) {
        let mut moment = |first: u64| self.start + first * HOUR + self.random.random_range(0..4) * HOUR / 4;
        let (from, to, site) = (moment(0), moment(HOURS - 1), self.somewhere(self.site.clone()));
        let in_range = |from, to| Vec::from_iter(self.runs.iter().filter(|run| (from..to).contains(&run.started())));
        let (runs, range) = (in_range(from, to), format!("from={}&to={}", time(from), time(to)));
        let group = |answer: &Json, key: &str| {
            answer["groups"].as_array().unwrap().iter().find(|group| group["key"] == key).cloned().unwrap()
        };

        // In this zone each stretch begins within an hour.
        let by_model = site.get(&format!(
            "/api/v1/stats?agents_only=true&{range}&group_by=model&interval=3h&stacked=true&tz=Asia/Kolkata"
        ));
        assert_has(&by_model["totals"], self.totals(&runs, None));
        for model in MODELS {
            let group = group(&by_model, model);
            assert_has(&group, self.totals(&runs, Some(model)));
            for stretch in group["series"].as_array().unwrap() {
                let start =
                    stretch["start"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_nanosecond() as u64;
                assert_has(stretch, self.totals(&in_range(start.max(from), to.min(start + 3 * HOUR)), Some(model)));
            }
        }
        let by_agent = site.get(&format!("/api/v1/stats?agents_only=true&{range}&group_by=agent&model=ours"));
        for agent in AGENTS {
            let own = Vec::from_iter(runs.iter().copied().filter(|run| run.agent == agent));
            assert_has(&group(&by_agent, agent), self.totals(&own, Some("ours")));
        }
        let of_release = Vec::from_iter(self.runs.iter().filter(|run| run.user == 5));
        assert_has(
            &site.get("/api/v1/stats?agents_only=true&release=release-of-5")["totals"],
            self.totals(&of_release, None),
        );
        assert_has(&site.get(&format!("/api/v1/run-counts?{range}")), json!({"agent_runs": runs.len()}));

        let middle = self.start + HOURS / 2 * HOUR;
        let (earlier, later) = (in_range(self.start, middle), in_range(middle, self.start + HOURS * HOUR));
        let change = site.get(&format!(
            "/api/v1/change?agents_only=true&from={}&to={}&group_by=agent",
            time(middle),
            time(self.start + HOURS * HOUR)
        ));
        assert_has(&change, json!({"totals": self.totals(&later, None), "previous": self.totals(&earlier, None)}));
        for driver in change["drivers"].as_array().unwrap() {
            let count = |runs: &[&Run]| runs.iter().filter(|run| driver["key"] == run.agent).count();
            assert_has(driver, json!({"runs": count(&later), "previous_runs": count(&earlier)}));
        }
    }

    fn compare_conversations(&mut self) {
        let site = self.somewhere(self.site.clone());
        let mut all = BTreeMap::<u64, Vec<&Run>>::new();
        self.runs.iter().for_each(|run| all.entry(run.conversation).or_default().push(run));
        let mut all = Vec::from_iter(all);
        all.sort_by_key(|(_, runs)| std::cmp::Reverse(runs.iter().map(|run| run.started()).max()));
        let (from, to) = (self.start + HOUR, self.start + 2 * HOUR);
        let in_range = |run: &&Run| (from..to).contains(&run.started());
        let selections: [(String, Selects<'_>); 3] = [
            (String::new(), &|_| true),
            (format!("from={}&to={}", time(from), time(to)), &in_range),
            ("agent_name=billing".to_owned(), &|run| run.agent == "billing"),
        ];
        for (selection, selects) in selections {
            let selected = Vec::from_iter(all.iter().filter(|(_, runs)| runs.iter().any(selects)));
            let mut cursor = String::new();
            for page in selected.chunks(5).take(2) {
                let answer = site.get(&format!("/api/v1/conversations?limit=5&{selection}&cursor={cursor}"));
                let row = |(id, runs): &&(u64, Vec<&Run>)| json!({"conversation_id": format!("chat-{id}"), "runs": runs.len()});
                assert_has(
                    &answer,
                    json!({"total": selected.len(), "conversations": Vec::from_iter(page.iter().map(row))}),
                );
                cursor = answer["next_cursor"].as_str().unwrap().to_owned();
            }
        }
    }

    fn compare_events(&mut self) {
        let (from, site) = (self.start - self.random.random_range(8..20) * DAY, self.somewhere(self.site.clone()));
        let person = |(id, event): (&u64, &Event)| (event.user, id % 2 == 0 || self.signed_in.contains(&event.user));
        let rows = NAMES.map(|name| {
            let is_counted =
                |(_, event): &(_, &Event)| event.name == name && (from..from + 7 * DAY).contains(&event.time);
            let counted = self.events.iter().filter(is_counted);
            json!([name, counted.clone().count(), BTreeSet::from_iter(counted.map(person)).len()])
        });
        let week = format!("from {} to {}", time(from), time(from + 7 * DAY));
        assert_eq!(site.rows(&format!("* | {week} | count, unique by name | sort name asc")), json!(rows));
        let count = |name| self.events.values().filter(|event| event.name == name).count();
        assert_eq!(
            site.rows("formula count(paid) - count(seen)"),
            json!([[count("paid") as i64 - count("seen") as i64]])
        );

        let mut newest = Vec::from_iter(self.events.iter().map(|(id, event)| (event.time, format!("e{id}"))));
        newest.sort_by(|one, other| other.cmp(one));
        let mut cursor = String::new();
        for page in newest.chunks(20).take(2) {
            let answer = site.get(&format!("/api/v1/events?limit=20&cursor={cursor}"));
            assert_eq!(each(&answer["events"], "event_id"), Json::from_iter(page.iter().map(|(_, id)| id.clone())));
            cursor = answer["next_cursor"].as_str().unwrap().to_owned();
        }
    }
}
