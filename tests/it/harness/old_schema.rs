//! A database as an earlier version left it.

#[path = "../../../src/store/schema/statements.rs"]
#[allow(dead_code, reason = "only the migrations are needed here")]
mod source;

use super::engine::Database;

impl Database {
    /// On this node alone. A `cluster` must have replicas.
    pub fn migrate_to(&self, version: usize, cluster: Option<&str>) {
        Database::at(self.port, "default").sql(&format!("CREATE DATABASE IF NOT EXISTS {}", self.name));
        let layout = cluster.map(|name| source::Cluster { name, replicated: true });
        for migration in &source::MIGRATIONS[..version] {
            source::statements(migration, &self.name, layout.as_ref())
                .iter()
                .for_each(|statement| _ = self.sql(statement));
        }
        self.sql("CREATE TABLE migrations (version UInt32, cluster String) ENGINE = MergeTree ORDER BY version");
        self.sql(&format!("INSERT INTO migrations VALUES ({version}, '{}')", cluster.unwrap_or_default()));
    }
}
