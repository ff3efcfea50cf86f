//! The embedded engine's configuration. Left alone it would listen without a password and size its caches in gigabytes.

use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;
use sha2::{Digest, Sha256};

use crate::system::data_dir::write_private;

pub const USER: &str = "spanloom";

/// Merges make none that is larger, which bounds the room that deleting needs.
pub const LARGEST_PART_BYTES: u64 = 4 << 30;

fn server() -> String {
    format!(
        "<clickhouse>
    <users_config>users.xml</users_config>
    <mark_cache_size>134217728</mark_cache_size>
    <index_mark_cache_size>16777216</index_mark_cache_size>
    <uncompressed_cache_size>0</uncompressed_cache_size>
    <index_uncompressed_cache_size>0</index_uncompressed_cache_size>
    <query_condition_cache_size>16777216</query_condition_cache_size>
    <compiled_expression_cache_size>16777216</compiled_expression_cache_size>
    <max_server_memory_usage_to_ram_ratio>0.7</max_server_memory_usage_to_ram_ratio>
    <merge_tree>
        <!-- An erasure waits for the parts that it replaced to go. Their successors are synced by then. -->
        <old_parts_lifetime>1</old_parts_lifetime>
        <cleanup_delay_period>1</cleanup_delay_period>
        <max_cleanup_delay_period>1</max_cleanup_delay_period>
        <cleanup_delay_period_random_add>0</cleanup_delay_period_random_add>
        <min_rows_to_fsync_after_merge>1</min_rows_to_fsync_after_merge>
        <max_bytes_to_merge_at_max_space_in_pool>{LARGEST_PART_BYTES}</max_bytes_to_merge_at_max_space_in_pool>
    </merge_tree>
</clickhouse>
"
    )
}

/// The start-up statement always runs as `default` without a password, so that user may do nothing else: it has one
/// right, and a quota of one query.
fn users(password: &str) -> String {
    let hash = hex::encode(Sha256::digest(password));
    format!(
        "<clickhouse>
    <profiles><default/></profiles>
    <quotas>
        <unlimited/>
        <start_up><interval><duration>2000000000</duration><queries>1</queries></interval></start_up>
    </quotas>
    <users>
        <default>
            <password/>
            <networks><ip>127.0.0.1</ip></networks>
            <profile>default</profile>
            <quota>start_up</quota>
            <grants><query>GRANT SYSTEM LISTEN ON *.*</query></grants>
        </default>
        <{USER}>
            <password_sha256_hex>{hash}</password_sha256_hex>
            <networks><ip>127.0.0.1</ip></networks>
            <profile>default</profile>
            <quota>unlimited</quota>
        </{USER}>
    </users>
</clickhouse>
"
    )
}

pub fn write(folder: &Path, password: &str) -> Result<()> {
    write_private(&folder.join("config.xml"), server().as_bytes())?;
    write_private(&folder.join("users.xml"), users(password).as_bytes())?;
    write_private(&folder.join("start.sql"), b"SYSTEM START LISTEN HTTP;\n")
}

pub fn arguments(folder: &Path, port: u16) -> Vec<OsString> {
    let option = |name: &str, file: &str| OsString::from_iter([name.into(), folder.join(file).into_os_string()]);
    vec![
        option("--path=", "data"),
        option("--config-file=", "config.xml"),
        "--listen_host=127.0.0.1".into(),
        format!("--http_port={port}").into(),
        "--queries-file".into(),
        folder.join("start.sql").into(),
        // Reading this keeps the engine up until the pipe closes.
        "/dev/stdin".into(),
    ]
}
