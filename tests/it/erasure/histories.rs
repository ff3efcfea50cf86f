//! Seeded histories of writes through two collectors, kills and erasures, against a model of what must be left.

use rand::prelude::*;
use reqwest::Method;
use serde_json::json;

use super::{log, named, send_and_leave};
use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Engine, Gate, Hold, Site, eventually};

const USERS: [&str; 4] = ["ada", "bob", "cy", "dee"];
/// The owner of the shared runs, who is never forgotten.
const HOST: &str = "host";
const STEPS: usize = 60;
/// Each erasure sends all of these.
const ERASURE_STATEMENTS: [&str; 4] = [
    "INSERT INTO audit_log",
    "INSERT INTO tombstones",
    "INSERT INTO erasure_log",
    "SELECT count() FROM product_events",
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// A root that names the user, and a child that does not.
    Run,
    /// The user's span in the host's run, and a span below it.
    Guest,
    /// A span that names the user and another run than its trace, and its log.
    Logged,
    /// A sign-in, and an event of the device alone.
    Device,
}

/// Something that a user does, in two requests. Only one of them names the user, and only the other has the marker.
#[derive(Debug)]
struct Activity {
    number: u64,
    kind: Kind,
    user: &'static str,
    is_named: bool,
    is_marked: bool,
    is_erased: bool,
}

impl Activity {
    fn marker(&self) -> String {
        format!("marker-{}-", self.number)
    }

    fn send_naming(&mut self, site: &Site) {
        let (trace, user) = (self.number, self.user);
        match self.kind {
            Kind::Run => site.export(&[named(trace, 1, 0, user)]),
            Kind::Guest => site.export(&[named(trace, 1, 0, HOST), named(trace, 2, 1, user)]),
            Kind::Logged => {
                site.export(&[named(trace, 1, 0, user).with(json!({"trodo.run_id": format!("job-{trace}")}))])
            }
            Kind::Device => site.put("/identify", json!({"user_id": user, "device_id": format!("device-{trace}")})),
        }
        self.is_named = true;
    }

    fn send_marker(&mut self, site: &Site) {
        let (trace, marker) = (self.number, self.marker());
        match self.kind {
            Kind::Run => site.export(&[call(trace, 2, 1).with(json!({"gen_ai.prompt": marker}))]),
            Kind::Guest => site.export(&[span(trace, 3, 2, &marker)]),
            Kind::Logged => log(site, trace, 1, &marker),
            Kind::Device => site.put("/track", json!({"event_type": marker, "device_id": format!("device-{trace}")})),
        }
        self.is_marked = true;
    }

    /// Later records of an erased run or span go too, but a later event is new.
    fn note_erasure_of(&mut self, user: &str) {
        if self.user == user && self.is_named && !self.is_erased {
            self.is_erased = self.is_marked || self.kind != Kind::Device;
            // The device is nobody's from here on.
            self.user = "";
        }
    }
}

struct Node {
    gate: Gate,
    collector: Collector,
    is_up: bool,
}

impl Node {
    /// At the first statement with these words that `cause` leads to.
    fn kill_at(&mut self, words: &str, hold: Hold, cause: impl FnOnce(&Collector), before_kill: impl FnOnce()) {
        self.gate.hold(hold, words, || cause(&self.collector));
        before_kill();
        self.collector.stop("KILL");
        self.gate.cut();
        self.is_up = false;
    }

    fn wake(&mut self) {
        if !std::mem::replace(&mut self.is_up, true) {
            self.collector.restart();
        }
    }
}

fn check(seed: u64) {
    let (mut random, database) = (StdRng::seed_from_u64(seed), Engine::shared().database());
    let mut nodes = [(); 2].map(|()| {
        let gate = Gate::before(&database);
        Node { collector: Collector::on(&gate.database, &[]), gate, is_up: true }
    });
    let site = nodes[0].collector.site();
    let (mut activities, mut erasures) = (Vec::<Activity>::new(), 0);
    for number in 1..=STEPS as u64 {
        // A collector that is down mostly stays so for a while, with its spool.
        let chosen = random.random_range(0..2);
        let prefers_other = !nodes[chosen].is_up && nodes[1 - chosen].is_up && random.random_bool(0.8);
        let node = &mut nodes[if prefers_other { 1 - chosen } else { chosen }];
        node.wake();
        let (site, user) = (site.through(&node.collector), *USERS.choose(&mut random).unwrap());
        let (is_killed, hold) = (random.random_bool(0.2), *[Hold::Request, Hold::Answer].choose(&mut random).unwrap());
        if random.random_bool(0.15) {
            erasures += 1;
            if is_killed || random.random_bool(0.3) {
                let body = json!({"site_id": site.id, "user_id": user});
                // Another job's statement may be the one that is held.
                let opened = || database.sql("SELECT uniqExact(subject) FROM jobs WHERE kind = 'erase'");
                node.kill_at(
                    ERASURE_STATEMENTS.choose(&mut random).unwrap(),
                    hold,
                    |collector| send_and_leave(collector, Method::POST, "/v1/forget", body),
                    || _ = eventually(opened, |count| *count == json!([[erasures]])),
                );
            } else {
                node.collector.forget(&site, user);
            }
            activities.iter_mut().for_each(|activity| activity.note_erasure_of(user));
            continue;
        }
        let unfinished = activities.iter().position(|activity| activity.is_named != activity.is_marked);
        let index = unfinished.filter(|_| random.random_bool(0.55)).unwrap_or_else(|| {
            let kind = *[Kind::Run, Kind::Guest, Kind::Logged, Kind::Device].choose(&mut random).unwrap();
            activities.push(Activity { number, kind, user, is_named: false, is_marked: false, is_erased: false });
            activities.len() - 1
        });
        let activity = &mut activities[index];
        let names = !activity.is_named && (activity.is_marked || random.random_bool(0.5));
        let mut send = || if names { activity.send_naming(&site) } else { activity.send_marker(&site) };
        if is_killed {
            // A round asks this before it inserts, and after.
            node.kill_at("WHERE site_id IN", hold, |_| send(), || ());
        } else {
            send();
        }
    }
    nodes.iter_mut().for_each(Node::wake);
    nodes.iter().for_each(|node| node.collector.flush());
    nodes.iter().for_each(|node| node.collector.settle());

    let marked = Vec::from_iter(activities.iter().filter(|activity| activity.is_marked));
    assert!(marked.iter().any(|activity| activity.is_erased) && !marked.iter().all(|activity| activity.is_erased));
    for activity in marked {
        let tables = database.tables_holding(&activity.marker());
        assert_eq!(tables.is_empty(), activity.is_erased, "seed {seed}: {activity:?} is in {tables:?}");
    }
    let site = site.through(&nodes[0].collector);
    for activity in activities.iter().filter(|activity| activity.is_named) {
        let run = site.read(&format!("/api/v1/runs/{}", spans::run_id(activity.number)));
        let expected = match (activity.kind, activity.is_erased) {
            (Kind::Run, true) => None,
            (Kind::Run, false) => Some(1 + u64::from(activity.is_marked)),
            (Kind::Guest, true) => Some(1),
            (Kind::Guest, false) => Some(2 + u64::from(activity.is_marked)),
            _ => continue,
        };
        let spans = (run.status != 404).then(|| run.json(200)["span_count"].as_u64().unwrap());
        assert_eq!(spans, expected, "seed {seed}: {activity:?}");
    }
}

#[test]
fn nothing_of_the_erased_and_everything_of_the_others_is_left() {
    std::thread::scope(|scope| (1..=2).for_each(|seed| _ = scope.spawn(move || check(seed))));
}
