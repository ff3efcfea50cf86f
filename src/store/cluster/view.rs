//! What is known of the nodes.

use tokio::time::Instant;

use crate::store::Layout;
use crate::store::client::connection::Connection;

/// The nodes as last seen.
#[derive(Clone)]
pub(in crate::store) struct View {
    /// Where statements go: `--clickhouse-url`, or a node while that does not answer.
    pub route: Connection,
    pub nodes: Vec<Node>,
    pub replicas: Replicas,
    /// Of each shard.
    pub(super) weights: Vec<u32>,
    /// Why the list of nodes may be out of date.
    pub(super) problem: Option<String>,
    /// How often something has stopped answering. A statement under way may then hang.
    pub silences: u64,
}

/// How many each shard has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::store) struct Replicas {
    pub(super) fewest: usize,
    pub(super) most: usize,
}

#[derive(Clone)]
pub(in crate::store) struct Node {
    pub connection: Connection,
    pub state: State,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::store) enum State {
    /// It has all that was written more than a moment ago.
    Current,
    Behind(&'static str),
    Unmigrated,
    Unreachable(String),
    Silent,
}

impl Replicas {
    pub fn exist(self) -> bool {
        self.most > 1
    }
}

impl Node {
    pub fn url(&self) -> String {
        self.connection.address.to_string()
    }

    pub fn answers(&self) -> bool {
        !matches!(self.state, State::Unreachable(_) | State::Silent)
    }

    /// A sentence on why it is not current.
    pub fn absence(&self) -> Option<String> {
        let why = match &self.state {
            State::Current => return None,
            State::Behind(why) => (*why).to_owned(),
            State::Unmigrated => "lacks this version's tables".into(),
            State::Unreachable(cause) => format!("cannot be reached ({cause})"),
            State::Silent => "does not answer".into(),
        };
        Some(format!("the node {} {why}", self.url()))
    }
}

impl View {
    pub fn before_survey(layout: &Layout, entry: &Connection) -> Self {
        let connections = match layout.cluster {
            Some(_) => layout.nodes.iter().map(|node| Connection::to(&node.in_database_of(&layout.address))).collect(),
            None => vec![entry.clone()],
        };
        Self {
            route: entry.clone(),
            nodes: connections.into_iter().map(|connection| Node { connection, state: State::Current }).collect(),
            replicas: Replicas { fewest: 1, most: 1 },
            weights: Vec::new(),
            problem: None,
            silences: 0,
        }
    }

    pub(super) fn absences(&self) -> Vec<String> {
        self.nodes.iter().filter_map(Node::absence).chain(self.problem.clone()).collect()
    }

    /// The same for every collector that sees the same, in whichever order it lists the nodes.
    pub fn first_current(&self) -> &Connection {
        let current = self.nodes.iter().filter(|node| node.state == State::Current).min_by_key(|node| node.url());
        current.map_or(&self.route, |node| &node.connection)
    }
}

/// When each last happened.
#[derive(Default)]
pub(in crate::store) struct Lapses {
    pub(super) missed_quorum: Option<Instant>,
    pub(super) partial_insert: Option<Instant>,
    pub(super) single_insert: Option<Instant>,
    pub(super) absence: Option<Absence>,
}

pub(super) struct Absence {
    pub(super) seen: Instant,
    pub(super) sentences: Vec<String>,
}
