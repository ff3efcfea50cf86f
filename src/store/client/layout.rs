use super::address::Address;

/// Where ClickHouse is, and how to lay out tables in it.
#[derive(Clone, Debug)]
pub struct Layout {
    pub address: Address,
    pub cluster: Option<String>,
    /// The cluster's nodes. Empty means the hosts in `system.clusters`, reached like `address`.
    pub nodes: Vec<Address>,
    /// Whether ClickHouse syncs inserts to disk before it answers.
    pub fsync: bool,
    /// Whether its files are in our data folder.
    pub is_embedded: bool,
}
