-- One row for each run and each insert that gave it records. A run whose only row is that of the insert just made
-- has no records elsewhere, and is assembled without reading any.
-- shard by: run_hash
CREATE TABLE IF NOT EXISTS ledger (
    run_hash UInt64 CODEC(NONE) SETTINGS (min_compress_block_size = 4096),
    site_id LowCardinality(String),
    -- Tells one set of records from another. See `ledger::digest`.
    digest UInt64 CODEC(NONE) SETTINGS (min_compress_block_size = 4096),
    records UInt32 CODEC(ZSTD(1)),
    first_received DateTime('UTC') CODEC(ZSTD(1)),
    last_minute UInt32 CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(records)
PRIMARY KEY run_hash
ORDER BY (run_hash, site_id, digest)
SETTINGS index_granularity = 512;

-- A view, so that it also notes what a collector of an earlier version inserts during an upgrade.
CREATE MATERIALIZED VIEW IF NOT EXISTS ledger_feed TO ledger{local} AS
SELECT
    run_hash,
    site_id,
    sumWithOverflow(bitXor(version, xxh3(span_id)) + toUInt64(toUnixTimestamp64Nano(received_at))) AS digest,
    toUInt32(count()) AS records,
    toDateTime(min(received_at), 'UTC') AS first_received,
    max(minute) AS last_minute
FROM spans{local}
WHERE run_id != ''
GROUP BY run_hash, site_id;

-- An insert that began before the view existed must land before the next statement looks.
SELECT sleepEachRow(3)
FROM (SELECT 1 FROM spans{local} WHERE received_at > now() - 10 LIMIT 1);

INSERT INTO ledger{local} (run_hash, site_id, records, first_received, last_minute)
SELECT run_hash, site_id, count(), min(received_at), max(minute)
FROM spans{local}
WHERE run_hash != xxh3('')
GROUP BY site_id, run_hash
SETTINGS optimize_aggregation_in_order = 1;

-- A part is only as durable as its name in the folder.
ALTER TABLE access{local} MODIFY SETTING fsync_part_directory = 1;

ALTER TABLE erasures{local} MODIFY SETTING fsync_part_directory = 1;

-- Each call of an agent loop repeats the chat so far. A larger window and block find those repeats, at no cost in time.
ALTER TABLE spans{local} MODIFY COLUMN input CODEC(ZSTD(2));

ALTER TABLE spans{local} MODIFY COLUMN input MODIFY SETTING max_compress_block_size = 8388608;

-- As in `spans`: merging more parts at a time rewrites each run fewer times.
ALTER TABLE runs{local} MODIFY SETTING merge_selector_base = 30;

-- What was derived or erased while a replica was absent, to be looked at again. `looks` is a `rechecks::Look`.
-- shard by: id
CREATE TABLE IF NOT EXISTS rechecks (
    id UInt64,
    looks UInt8,
    has_erasure Bool,
    created_at DateTime('UTC') DEFAULT now(),
    doubts Array(Tuple(
        site_id String,
        subject Enum8('built_run' = 0, 'run' = 1, 'profile' = 2, 'erasure' = 3),
        key UInt64
    )) CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(looks)
ORDER BY id;
