-- Copies what the next migration drops. Each job takes its number from the value that its source is sharded by, so
-- that a node's own rows stay on that node.

-- The queue of work that is done later. Each row is the whole state of a job: see `store::Job`. A finished job can
-- open again if the TTL takes its last row before a merge has taken the others, which only repeats its work.
-- shard by: number
CREATE TABLE IF NOT EXISTS jobs (
    number UInt64,
    site_id LowCardinality(String),
    kind LowCardinality(String),
    subject Int64,
    version UInt64,
    is_done Bool,
    payload String CODEC(ZSTD(1)),
    opened_at DateTime64(9, 'UTC') DEFAULT now(),
    not_before DateTime64(9, 'UTC'),
    needs_all_nodes Bool,
    attempts UInt32,
    holder UInt64,
    held_until DateTime64(9, 'UTC'),
    written_at DateTime('UTC') DEFAULT now()
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (number, site_id, kind, subject)
TTL written_at + INTERVAL 10 MINUTE DELETE WHERE is_done
SETTINGS merge_with_ttl_timeout = 600, fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1,
    fsync_part_directory = 1;

INSERT INTO jobs{local} (number, site_id, kind, payload)
SELECT ticket, item.site_id, 'assemble', concat(
    '{"runs":', toString(groupUniqArrayIf(item.hash, NOT item.is_profile)),
    ',"profiles":', toString(groupUniqArrayIf(item.hash, item.is_profile)), '}'
)
FROM (SELECT ticket, work FROM pending{local} FINAL WHERE NOT done)
ARRAY JOIN work AS item
GROUP BY ticket, item.site_id;

-- On a replica that was down, another may have dropped this column meanwhile.
ALTER TABLE runs{local} ADD COLUMN IF NOT EXISTS edition UInt8 DEFAULT 1;

-- The runs of schema 1 lack their errors and tool durations. Neighbours in a job have their records side by side.
INSERT INTO jobs{local} (number, site_id, kind, payload)
SELECT min(run_hash), site_id, 'assemble', concat('{"runs":', toString(groupArray(run_hash)), ',"profiles":[]}')
FROM (
    SELECT site_id, run_hash, row_number() OVER (PARTITION BY site_id ORDER BY run_hash) AS place
    FROM runs{local} FINAL
    WHERE edition = 0 AND NOT moved
)
GROUP BY site_id, intDiv(place, 250);
