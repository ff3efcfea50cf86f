//! How the demo's people came to the shop, whether they signed up, came back and paid.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use crate::model::Timestamp;

const VISITORS: usize = 1400;
const WEEKS: i64 = 8;
const MINUTE: i64 = 60 * Timestamp::SECOND;
pub const EXPERIMENT: &str = "pricing-page";

struct Channel {
    query: &'static str,
    referrer: &'static str,
    weight: u32,
    /// The share of its visitors that sign up.
    signs_up: f64,
}

const CHANNELS: [Channel; 6] = [
    Channel {
        query: "gclid=1&utm_campaign=winter-tents",
        referrer: "https://www.google.com/",
        weight: 6,
        signs_up: 0.12,
    },
    Channel { query: "", referrer: "https://duckduckgo.com/", weight: 3, signs_up: 0.2 },
    Channel { query: "", referrer: "", weight: 5, signs_up: 0.15 },
    Channel {
        query: "utm_source=newsletter&utm_medium=email&utm_campaign=gear-guide",
        referrer: "",
        weight: 2,
        signs_up: 0.35,
    },
    Channel { query: "", referrer: "https://www.reddit.com/", weight: 3, signs_up: 0.06 },
    Channel { query: "fbclid=1&utm_source=instagram&utm_campaign=boots", referrer: "", weight: 3, signs_up: 0.05 },
];
const DIRECT: &Channel = &CHANNELS[2];

/// One of those who talk to the agents.
pub struct Customer {
    pub user_id: String,
    pub device_id: String,
    pub company: &'static str,
    pub plan: &'static str,
}

struct Journeys {
    random: StdRng,
    events: Vec<Json>,
}

/// What one visit's events share.
struct Visit {
    shared: Json,
    at: Timestamp,
}

/// Customers signed up before `first_run`.
pub fn events(customers: &[Customer], first_run: Timestamp) -> Vec<Json> {
    let mut journeys = Journeys { random: StdRng::seed_from_u64(11), events: Vec::new() };
    for (index, customer) in customers.iter().enumerate() {
        journeys.customer(customer, &CHANNELS[index * index % 7 % CHANNELS.len()], first_run);
    }
    (0..VISITORS).for_each(|number| journeys.visitor(number));
    journeys.events
}

impl Journeys {
    fn visit(&mut self, device_id: &str, channel: &Channel, at: Timestamp) -> Visit {
        let visit = json!({"url": format!("https://shop.example/?{}", channel.query), "referrer": channel.referrer});
        let session_id = format!("visit-{:08x}", self.random.random::<u32>());
        Visit { shared: json!({"device_id": device_id, "session_id": session_id, "visit": visit}), at }
    }

    fn record(&mut self, visit: &mut Visit, own: Json) {
        let members = [&visit.shared, &own].into_iter().filter_map(Json::as_object).flatten();
        let mut event = Json::Object(members.map(|(key, value)| (key.clone(), value.clone())).collect());
        event["time"] = json!(visit.at);
        self.events.extend((visit.at < Timestamp::now()).then_some(event));
        visit.at = visit.at.plus(self.random.random_range(MINUTE / 10..2 * MINUTE));
    }

    fn view(&mut self, visit: &mut Visit, page: &str) {
        self.record(visit, json!({"name": "page_view", "category": "navigation", "page": page}));
    }

    fn sign_up(&mut self, visit: &mut Visit, user_id: &str) {
        self.view(visit, "/signup");
        visit.shared["user_id"] = user_id.into();
        self.record(visit, json!({"name": "signup", "page": "/signup"}));
    }

    fn customer(
        &mut self,
        Customer { user_id, device_id, company, plan }: &Customer,
        channel: &Channel,
        first_run: Timestamp,
    ) {
        let at = first_run.plus(-self.random.random_range(Timestamp::DAY..12 * Timestamp::DAY));
        let mut visit = self.visit(device_id, channel, at);
        ["/", "/pricing"].iter().for_each(|page| self.view(&mut visit, page));
        self.sign_up(&mut visit, user_id);
        let group =
            json!({"name": "$group", "group_key": "company", "group_id": company, "properties": {"plan": plan}});
        self.record(&mut visit, group);
        let price = if *plan == "enterprise" { 9 } else { 2 };
        let paid_at = first_run.plus(self.random.random_range(0..13 * Timestamp::DAY));
        let sale = |name, at| json!({"name": name, "user_id": user_id, "time": at, "revenue": price});
        if *plan != "free" {
            self.events.push(sale("purchase", paid_at));
            self.events.extend(self.random.random_bool(0.1).then(|| sale("refund", paid_at.plus(90 * MINUTE))));
        }
    }

    fn visitor(&mut self, number: usize) {
        let channel = CHANNELS.choose_weighted(&mut self.random, |channel| channel.weight).unwrap_or(DIRECT);
        let (device_id, user_id) = (format!("device-{}", 70_000 + number), format!("reader-{number}"));
        let mut at = Timestamp::now().plus(-self.random.random_range(0..7 * WEEKS * Timestamp::DAY));
        let mut visit = self.visit(&device_id, channel, at);
        let landing = ["/", "/", "/tents", "/boots"][number % 4];
        self.view(&mut visit, landing);
        if self.random.random_bool(0.4) {
            return;
        }
        self.view(&mut visit, "/pricing");
        let (variant, lift) = if self.random.random_bool(0.5) { ("treatment", 2.0) } else { ("control", 1.2) };
        let exposure =
            json!({"name": "experiment.exposed", "properties": {"experiment": EXPERIMENT, "variant": variant}});
        self.record(&mut visit, exposure);
        if !self.random.random_bool(channel.signs_up * lift) {
            return;
        }
        self.sign_up(&mut visit, &user_id);
        while self.random.random_bool(0.7) {
            at = at.plus(self.random.random_range(Timestamp::DAY..12 * Timestamp::DAY));
            let mut visit = self.visit(&device_id, DIRECT, at);
            visit.shared["user_id"] = user_id.as_str().into();
            ["/", landing].iter().for_each(|page| self.view(&mut visit, page));
        }
    }
}
