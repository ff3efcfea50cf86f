//! Acknowledged parcels on their way to ClickHouse: in memory as far as there is room, and otherwise only in the spool.
//!
//! Each site has a lane, and so has the backlog, which is what must be read back from the spool. Lanes take turns.

mod failures;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use self::failures::{Failures, Retry};
use super::schedule::{Demand, Urgency};
use crate::error::Result;
use crate::ingest::Reservation;
use crate::ingest::parcel::Parcel;
use crate::ingest::spool::Stretch;
use crate::model::SiteId;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Lane {
    Site(SiteId),
    Backlog,
}

pub struct Queue {
    round_weight: usize,
    state: Mutex<State>,
    /// For the drain: it may have to start a round sooner than it planned.
    pub(super) wanted: Notify,
    /// For all who wait for room, for a stretch of backlog, or for their parcels.
    changed: Notify,
}

#[derive(Default)]
struct State {
    lanes: HashMap<Lane, LaneState>,
    /// The lanes that have entries waiting.
    turns: VecDeque<Lane>,
    waiting_weight: usize,
    /// `None` while no entry waits.
    demand: Option<Demand>,
    /// Of all places.
    held_weight: usize,
    last_number: u64,
    unread: VecDeque<Unread>,
    /// For each site with parcels in the backlog, the number of the last stretch that has some.
    spilled_until: HashMap<SiteId, u64>,
    /// The same for what was found at the start, which may be any site's.
    found_until: u64,
    failures: Failures,
    /// Each reader that waits holds a clone.
    readers: Arc<()>,
}

#[derive(Default)]
struct LaneState {
    waiting: VecDeque<Entry>,
    /// Of its places and unread stretches.
    unfinished: BTreeSet<Begun>,
    held_weight: usize,
}

/// Numbers a place or an unread stretch, in the order in which they were made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Begun {
    number: u64,
    at: Instant,
}

struct Unread {
    stretch: Stretch,
    begun: Begun,
}

/// A request's or a stretch's room in the queue. Dropping it says that its parcels are done with.
pub struct Place {
    queue: Arc<Queue>,
    lane: Lane,
    begun: Begun,
    weight: usize,
}

/// A parcel in the queue, and what is owed once it is stored.
pub struct Entry {
    pub parcel: Parcel,
    backing: Arc<Backing>,
    /// The sender that waits for it, if it is in no spool.
    pub sender: Option<oneshot::Sender<Result<()>>>,
}

/// Shared by the parcels of one request or stretch.
pub struct Backing {
    pub place: Place,
    pub stretch: Option<Stretch>,
    pub _memory: Reservation,
}

impl State {
    fn begin(&mut self, lane: &Lane) -> Begun {
        self.last_number += 1;
        let begun = Begun { number: self.last_number, at: Instant::now() };
        self.lanes.entry(lane.clone()).or_default().unfinished.insert(begun);
        begun
    }

    fn held_by(&self, lane: &Lane) -> usize {
        self.lanes.get(lane).map_or(0, |lane| lane.held_weight)
    }

    fn retry(&self) -> Retry {
        if self.lanes.is_empty() { Retry::Nothing } else { Retry::Pending }
    }

    fn is_failing(&self) -> bool {
        self.failures.duration(self.retry()).is_some()
    }

    fn is_finished(&self, lane: &Lane, until: u64) -> bool {
        self.lanes.get(lane).and_then(|lane| lane.unfinished.first()).is_none_or(|first| first.number > until)
    }

    /// Returns whether the drain must look again.
    fn raise(&mut self, urgency: Urgency) -> bool {
        let urgency = if Arc::strong_count(&self.readers) > 1 { urgency.max(Urgency::Reader) } else { urgency };
        let lower = self.demand.as_mut().filter(|demand| demand.urgency < urgency);
        lower.map(|demand| demand.urgency = urgency).is_some()
    }
}

impl Queue {
    /// `found` is what the spool held at the start.
    pub fn new(round_weight: usize, found: Vec<Stretch>) -> Arc<Self> {
        let queue = Self { round_weight, state: Mutex::default(), wanted: Notify::new(), changed: Notify::new() };
        found.into_iter().for_each(|stretch| queue.spill(stretch, None));
        let last_number = queue.state.lock().last_number;
        queue.state.lock().found_until = last_number;
        Arc::new(queue)
    }

    /// One round in flight, one that fills, and the parcel by which each may be over.
    fn capacity(&self) -> usize {
        self.round_weight / 8 * 17
    }

    /// Returns once `check` gives a value.
    async fn until<T>(&self, mut check: impl FnMut(&mut State) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(value) = check(&mut self.state.lock()) {
                return value;
            }
            changed.await;
        }
    }

    fn place(self: &Arc<Self>, state: &mut State, lane: Lane, begun: Begun, weight: usize) -> Place {
        state.held_weight += weight;
        state.lanes.entry(lane.clone()).or_default().held_weight += weight;
        Place { queue: self.clone(), lane, begun, weight }
    }

    /// Room for a request's parcels. Waiting for it slows a site down to what ClickHouse takes, which keeps its reads
    /// fresh. `None` if the parcels must wait in the spool alone.
    pub async fn claim(self: &Arc<Self>, site: &SiteId, weight: usize, patience: Duration) -> Option<Place> {
        if weight > self.capacity() / 2 {
            return None;
        }
        let lane = Lane::Site(site.clone());
        let claiming = self.until(|state| {
            let has_backlog = state.lanes.contains_key(&Lane::Backlog);
            let mut limit = if has_backlog { self.capacity() / 2 } else { self.capacity() };
            // A site that sends little is not held up by one that floods.
            if state.held_by(&lane) + weight <= self.round_weight / 8 {
                limit += self.round_weight / 2;
            }
            if state.held_weight - state.held_by(&Lane::Backlog) + weight > limit {
                return state.is_failing().then_some(None);
            }
            let begun = state.begin(&lane);
            Some(Some(self.place(state, lane.clone(), begun, weight)))
        });
        tokio::time::timeout(patience, claiming).await.ok().flatten()
    }

    /// For parcels whose sender waits for them, and whose memory is therefore bounded as a request's.
    pub fn unweighed_place(self: &Arc<Self>, site: &SiteId) -> Place {
        let (mut state, lane) = (self.state.lock(), Lane::Site(site.clone()));
        let begun = state.begin(&lane);
        self.place(&mut state, lane, begun, 0)
    }

    /// Notes a stretch that must be read back from the spool. The readers of `site` will wait for it.
    pub fn spill(&self, stretch: Stretch, site: Option<&SiteId>) {
        let mut state = self.state.lock();
        let apart = match state.unread.back_mut() {
            Some(last) => last.stretch.extend(stretch).err(),
            None => Some(stretch),
        };
        if let Some(stretch) = apart {
            let begun = state.begin(&Lane::Backlog);
            state.unread.push_back(Unread { stretch, begun });
        }
        if let Some((site, number)) = site.zip(state.unread.back().map(|last| last.begun.number)) {
            state.spilled_until.insert(site.clone(), number);
        }
        self.changed.notify_waiters();
    }

    /// The oldest stretch of the backlog, once there is room for it and a point in reading it.
    pub async fn next_unread(self: &Arc<Self>) -> (Stretch, Place) {
        self.until(|state| {
            let (weight, held) = (state.unread.front()?.stretch.length(), state.held_by(&Lane::Backlog));
            let has_room = held == 0 || held + weight <= self.capacity() / 2;
            let is_stuck = state.is_failing() && state.demand.is_some();
            let Unread { stretch, begun } = (has_room && !is_stuck).then(|| state.unread.pop_front())??;
            Some((stretch, self.place(state, Lane::Backlog, begun, weight)))
        })
        .await
    }

    pub fn push(&self, entries: impl IntoIterator<Item = Entry>) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        let mut is_news = state.demand.is_none();
        for entry in entries {
            let demand = Demand { urgency: Urgency::Nobody, first_arrival: now, last_arrival: now };
            state.demand.get_or_insert(demand).last_arrival = now;
            state.waiting_weight += entry.parcel.weight();
            is_news |= state.raise(if entry.has_sender() { Urgency::Sender } else { Urgency::Nobody });
            let lane = entry.place().lane.clone();
            let waiting = &mut state.lanes.entry(lane.clone()).or_default().waiting;
            waiting.push_back(entry);
            if waiting.len() == 1 {
                state.turns.push_back(lane);
            }
        }
        is_news |= state.waiting_weight >= self.round_weight && state.raise(Urgency::Full);
        if is_news {
            self.wanted.notify_one();
        }
    }

    pub fn demand(&self) -> Option<Demand> {
        self.state.lock().demand
    }

    /// The entries of the next round, one from each lane in turn.
    pub fn take_round(&self) -> Vec<Entry> {
        let mut state = self.state.lock();
        let (mut entries, mut weight) = (Vec::new(), 0);
        while weight < self.round_weight
            && let Some(lane) = state.turns.pop_front()
        {
            let waiting = &mut state.lanes.entry(lane.clone()).or_default().waiting;
            let Some(entry) = waiting.pop_front() else { continue };
            if !waiting.is_empty() {
                state.turns.push_back(lane);
            }
            weight += entry.parcel.weight();
            entries.push(entry);
        }
        state.waiting_weight -= weight;
        let left = || state.turns.iter().filter_map(|lane| state.lanes.get(lane)).flat_map(|lane| &lane.waiting);
        let urgency = match () {
            () if state.waiting_weight >= self.round_weight => Urgency::Full,
            () if left().any(Entry::has_sender) => Urgency::Sender,
            () => Urgency::Nobody,
        };
        let first_arrival = left().map(|entry| entry.place().begun.at).min();
        state.demand =
            state.demand.zip(first_arrival).map(|(last, first_arrival)| Demand { urgency, first_arrival, ..last });
        entries
    }

    pub fn note_round(&self, failed: bool) {
        let mut state = self.state.lock();
        let retry = state.retry();
        if failed {
            state.failures.note_failure(retry);
        } else {
            state.failures.note_success();
        }
        self.changed.notify_waiters();
    }

    pub fn is_failing(&self) -> bool {
        self.state.lock().is_failing()
    }

    /// How long no round has succeeded.
    pub fn failing_for(&self) -> Duration {
        let state = self.state.lock();
        state.failures.duration(state.retry()).unwrap_or_default()
    }

    /// Hurries the drain. Returns true once all that the site has sent so far is stored, or false if a round fails.
    pub async fn catch_up(&self, site: &SiteId, urgency: Urgency) -> bool {
        let lane = Lane::Site(site.clone());
        let (until, backlog_until, failed_rounds, _waiting) = {
            let state = self.state.lock();
            let spilled_until = state.spilled_until.get(site).copied().unwrap_or(0);
            (state.last_number, spilled_until.max(state.found_until), state.failures.count, state.readers.clone())
        };
        self.until(|state| {
            let is_stored = state.is_finished(&lane, until) && state.is_finished(&Lane::Backlog, backlog_until);
            if !is_stored && state.raise(urgency) {
                self.wanted.notify_one();
            }
            (is_stored || state.failures.count > failed_rounds).then_some(is_stored)
        })
        .await
    }

    /// Whether anything that may be the site's has been waiting for so long.
    pub fn has_waited(&self, site: &SiteId, long: Duration) -> bool {
        let state = self.state.lock();
        let oldest = |lane: Lane| state.lanes.get(&lane).and_then(|lane| lane.unfinished.first());
        let backlog_until = state.spilled_until.get(site).copied().unwrap_or(0).max(state.found_until);
        let in_backlog = oldest(Lane::Backlog).filter(|first| first.number <= backlog_until);
        oldest(Lane::Site(site.clone())).into_iter().chain(in_backlog).any(|first| first.at.elapsed() > long)
    }

    /// How many requests and stretches are not yet stored, and since when the oldest waits.
    pub fn unfinished(&self) -> (usize, Option<Instant>) {
        let state = self.state.lock();
        let lanes = || state.lanes.values().map(|lane| &lane.unfinished);
        (lanes().map(BTreeSet::len).sum(), lanes().filter_map(BTreeSet::first).map(|first| first.at).min())
    }
}

impl Entry {
    pub fn all(parcels: Vec<Parcel>, backing: Backing) -> Vec<Self> {
        let backing = Arc::new(backing);
        parcels.into_iter().map(|parcel| Self { parcel, backing: backing.clone(), sender: None }).collect()
    }

    fn place(&self) -> &Place {
        &self.backing.place
    }

    pub fn has_sender(&self) -> bool {
        self.sender.is_some()
    }

    /// Answers its sender. If it was the last of a stretch, returns that and since when it was queued.
    pub fn finish(self, outcome: Result<()>) -> Option<(Stretch, Instant)> {
        let stretch = Arc::into_inner(self.backing).and_then(|last| Some((last.stretch?, last.place.begun.at)));
        if let Some(sender) = self.sender {
            // A sender that has gone will send again, which changes nothing.
            let _ = sender.send(outcome);
        }
        stretch
    }
}

impl Place {
    /// A stretch's weight is known only once it is read.
    pub fn set_weight(&mut self, weight: usize) {
        let mut state = self.queue.state.lock();
        state.held_weight = state.held_weight - self.weight + weight;
        let lane = state.lanes.entry(self.lane.clone()).or_default();
        lane.held_weight = lane.held_weight - self.weight + weight;
        self.weight = weight;
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.queue.state.lock();
        state.held_weight -= self.weight;
        let lane = state.lanes.entry(self.lane.clone()).or_default();
        lane.held_weight -= self.weight;
        lane.unfinished.remove(&self.begun);
        if lane.unfinished.is_empty() {
            state.lanes.remove(&self.lane);
            if self.lane == Lane::Backlog {
                state.spilled_until.clear();
            }
        }
        self.queue.changed.notify_waiters();
    }
}
