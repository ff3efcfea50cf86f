//! Shards with replicas, and their ZooKeeper.

use crate::daemon::Daemon;
use crate::harness::{Collector, Database, Engine, Setup, eventually, free_port};

/// Defines the cluster `main`; `doubling`, which lacks internal replication; and `apart`, where each node is a shard.
pub struct Cluster {
    /// The replicas of the first shard, then those of the next.
    pub nodes: Vec<Engine>,
    name: String,
    _keeper: Daemon,
}

impl Cluster {
    /// Takes each shard's number of replicas.
    pub fn start(shards: &[usize]) -> Self {
        let keeper = Daemon::zookeeper();
        let ports: Vec<Vec<_>> = shards.iter().map(|&replicas| (0..replicas).map(|_| free_port()).collect()).collect();
        let address = |port: &u16| format!("<host>127.0.0.1</host><port>{port}</port>");
        let definition = |is_internal: bool| -> String {
            let shard = |ports: &Vec<u16>| {
                let replicas: String =
                    ports.iter().map(|port| format!("<replica>{}</replica>", address(port))).collect();
                format!("<shard><internal_replication>{is_internal}</internal_replication>{replicas}</shard>")
            };
            ports.iter().map(shard).collect()
        };
        let apart: String =
            ports.iter().flatten().map(|port| format!("<shard><replica>{}</replica></shard>", address(port))).collect();
        let shared = format!(
            "<zookeeper><node>{}</node><session_timeout_ms>10000</session_timeout_ms></zookeeper>
            <remote_servers><main>{}</main><doubling>{}</doubling><apart>{apart}</apart></remote_servers>",
            address(&keeper.port),
            definition(true),
            definition(false)
        );
        let start = |shard: usize, port: u16| {
            let server = format!("{shared}<macros><shard>{shard}</shard><replica>{port}</replica></macros>");
            Engine::start_on(port, &Setup { server, ..Setup::default() })
        };
        let nodes: Vec<_> = std::thread::scope(|scope| {
            let places =
                ports.iter().enumerate().flat_map(|(shard, ports)| ports.iter().map(move |&port| (shard, port)));
            let starting: Vec<_> = places.map(|(shard, port)| scope.spawn(move || start(shard, port))).collect();
            starting.into_iter().map(|node| node.join().unwrap()).collect()
        });
        Self { name: nodes[0].database().name, nodes, _keeper: keeper }
    }

    pub fn database(&self, node: usize) -> Database {
        Database::at(self.nodes[node].port, &self.name)
    }

    pub fn databases(&self) -> impl Iterator<Item = Database> {
        (0..self.nodes.len()).map(|node| self.database(node))
    }

    /// For `--clickhouse-node`.
    pub fn urls(&self) -> String {
        self.databases().map(|database| database.url()).collect::<Vec<_>>().join(",")
    }

    pub fn collector_through(&self, entry: &Database) -> Collector {
        Collector::on(entry, &["--clickhouse-cluster", "main", "--clickhouse-node", &self.urls()])
    }

    /// With that node as its `--clickhouse-url`.
    pub fn collector(&self, node: usize) -> Collector {
        self.collector_through(&self.database(node))
    }

    /// Waits until all nodes have the same rows and nothing is left to do.
    pub fn settle(&self, collectors: &[Collector]) {
        for collector in collectors {
            eventually(
                || ["nodes_absent", "drain_pending"].map(|name| collector.metric(name)),
                |left| *left == [0.0; 2],
            );
        }
        collectors.iter().for_each(Collector::settle);
    }
}
