-- The tables and views as they are today. A new database is made from this file, and a test holds the migrations to it.
--
-- The large tables make no part above 1 GiB, so that each holds a stretch of time and is then left alone. They may
-- thus have many parts in a month, which ClickHouse must not take for a backlog of merges.

-- Every record of a run: its spans, and what else was said about it (see `part`). Runless spans have run_id ''.
-- shard by: if(run_id = '', cityHash64(span_id), run_hash)
CREATE TABLE IF NOT EXISTS spans (
    site_id LowCardinality(String),
    -- Small blocks, because assembly reads this column in granules all over the table.
    run_hash UInt64 CODEC(LZ4) SETTINGS (min_compress_block_size = 8192),
    minute UInt32 CODEC(ZSTD(1)),
    run_id String CODEC(ZSTD(1)),
    span_id String CODEC(ZSTD(1)),
    part Enum8(
        'span' = 0, 'content' = 1, 'run_declared' = 2, 'run_ended' = 3, 'feedback' = 4, 'event' = 5,
        'agent_version' = 6, 'media' = 7, 'shared_call' = 8
    ),
    part_id String,
    version UInt64 CODEC(ZSTD(1)),
    superseded Bool,
    origin Enum8('otlp' = 0, 'sdk' = 1, 'whyops' = 2),
    trace_id String,
    parent_span_id String CODEC(ZSTD(1)),
    parent_run_id String,
    name LowCardinality(String),
    kind LowCardinality(String),
    role Enum8('plain' = 0, 'call' = 1, 'wrapper' = 2, 'tool' = 3, 'tool_client' = 4),
    is_ai Bool,
    status Enum8('ok' = 0, 'error' = 1, 'running' = 2),
    started_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    ended_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    received_at DateTime64(9, 'UTC'),
    scope LowCardinality(String),
    service LowCardinality(String),
    model LowCardinality(String),
    response_model LowCardinality(String),
    provider LowCardinality(String),
    tool_name LowCardinality(String),
    call_id String CODEC(ZSTD(1)),
    input_tokens UInt64,
    output_tokens UInt64,
    cached_input_tokens UInt64,
    cache_write_tokens UInt64,
    cache_write_1h_tokens UInt64,
    reasoning_tokens UInt64,
    cost_usd Nullable(Float64),
    cost_stated Bool,
    distinct_id String,
    user_source UInt16,
    conversation_id String CODEC(ZSTD(1)),
    conversation_source UInt16,
    agent_name LowCardinality(String),
    agent_source UInt16,
    metadata String CODEC(ZSTD(1)),
    resource_metadata LowCardinality(String),
    input_bytes UInt32,
    output_bytes UInt32,
    payload_bytes UInt32,
    truncated Bool,
    -- Each call of an agent loop repeats the chat so far. A larger window and block find those repeats.
    input String CODEC(ZSTD(2)) SETTINGS (max_compress_block_size = 8388608),
    output String CODEC(ZSTD(1)),
    error_message String CODEC(ZSTD(1)),
    attributes String CODEC(ZSTD(1)),
    resource String CODEC(ZSTD(1)),
    events String CODEC(ZSTD(1)),
    links String CODEC(ZSTD(1)),
    otel String CODEC(ZSTD(1)),
    service_tier LowCardinality(String),
    cache_saving_usd Float64,
    is_cut_off Bool,
    input_hash UInt32,
    -- The default is for the rows of schema 1.
    environment LowCardinality(String) DEFAULT leftUTF8(concat(
        JSONExtractString(resource, 'deployment.environment.name'),
        if(JSONHas(resource, 'deployment.environment.name'), '', JSONExtractString(resource, 'deployment.environment'))
    ), 256),
    -- Empty, or the counts that follow the six above in `Usage::counts`: audio, images, video and searches.
    other_usage Array(UInt64),
    is_nested Bool,
    failed_by_result Bool,
    prompt_name LowCardinality(String),
    prompt_version LowCardinality(String),
    release LowCardinality(String),
    tags String CODEC(ZSTD(1)),
    caveat Enum8('none' = 0, 'no_cache_count' = 1, 'unsplit' = 2, 'low_count' = 3, 'unknown_tier' = 4),
    input_key LowCardinality(String),
    output_key LowCardinality(String)
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY toYYYYMM(received_at)
PRIMARY KEY (site_id, run_hash)
ORDER BY (site_id, run_hash, run_id, span_id, part, part_id, minute)
-- Merging more parts at a time rewrites each prompt fewer times. An insert has one file to sync, not two for each column.
SETTINGS index_granularity = 1024, merge_selector_base = 30, min_bytes_for_wide_part = 67108864,
    max_bytes_to_merge_at_max_space_in_pool = 1073741824, max_avg_part_size_for_too_many_parts = 134217728;

-- One row for each run, under the minute in which it starts, and a `moved` row under every other minute in which
-- it could once have seemed to start.
-- shard by: run_hash
CREATE TABLE IF NOT EXISTS runs (
    site_id LowCardinality(String),
    minute UInt32 CODEC(Delta, LZ4),
    run_hash UInt64,
    version UInt128 CODEC(ZSTD(1)),
    moved Bool,
    received_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    run_id String CODEC(ZSTD(1)),
    trace_id String CODEC(ZSTD(1)),
    parent_run_id String,
    agent_name LowCardinality(String),
    distinct_id String CODEC(ZSTD(1)),
    conversation_id String CODEC(ZSTD(1)),
    status Enum8('ok' = 0, 'error' = 1, 'running' = 2),
    root_seen Bool,
    is_ai Bool,
    started_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    ended_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    input_preview String CODEC(ZSTD(1)),
    output_preview String CODEC(ZSTD(1)),
    metadata String CODEC(ZSTD(1)),
    span_count UInt32,
    llm_calls UInt32,
    error_count UInt32,
    unpriced_calls UInt32,
    input_tokens UInt64 CODEC(T64, LZ4),
    output_tokens UInt64 CODEC(T64, LZ4),
    cached_input_tokens UInt64 CODEC(T64, LZ4),
    reasoning_tokens UInt64 CODEC(T64, LZ4),
    cost_usd Nullable(Float64),
    tool_names Array(LowCardinality(String)),
    models Array(LowCardinality(String)),
    model_calls Array(UInt32),
    model_unpriced_calls Array(UInt32),
    model_input_tokens Array(UInt64),
    model_output_tokens Array(UInt64),
    model_cached_tokens Array(UInt64),
    model_reasoning_tokens Array(UInt64),
    model_cost_usd Array(Float64),
    counted_span_ids Array(String) CODEC(ZSTD(1)),
    input String CODEC(ZSTD(1)),
    output String CODEC(ZSTD(1)),
    -- Retention counts from here: see `Facts::active_at`. The default is for the rows of schema 1.
    active_at DateTime64(9, 'UTC')
        DEFAULT if(toYear(ended_at) < 2000, received_at, least(ended_at, received_at)) CODEC(ZSTD(1)),
    environment LowCardinality(String),
    tool_ms Array(Nullable(Float32)),
    tool_failed Array(Bool),
    errors Array(Tuple(span_id String, place String, message String, count UInt32)),
    findings Array(Tuple(
        kind Enum8('repeated_tool' = 0, 'cut_off' = 1, 'retried' = 2, 'cache_miss' = 3),
        span_id String,
        place String,
        count UInt32,
        cost_usd Nullable(Float64)
    )),
    shared_calls Array(Tuple(span_id String, other_run_id String, is_counted_here Bool)),
    prompt_name LowCardinality(String),
    prompt_version LowCardinality(String),
    release LowCardinality(String),
    tags Array(String) CODEC(ZSTD(1)),
    -- What the user newly said, folded as in `texts`.
    asked String CODEC(ZSTD(1)),
    approximate_calls UInt32,
    -- The default is for the rows of schema 2, until they are assembled again.
    model_approximate_calls Array(UInt32) DEFAULT arrayMap(calls -> toUInt32(0), model_calls),
    approximate_span_ids Array(String) CODEC(ZSTD(1)),
    -- Tells this row from another of the same run and version.
    written_at Int64 CODEC(ZSTD(1)),
    -- Each hour's fingerprint, for `run_totals`. The expressions are those in `query::summaries`.
    PROJECTION hours (
        SELECT site_id, intDiv(minute, 60), count(), sum(cityHash64(minute, run_hash, written_at))
        GROUP BY site_id, intDiv(minute, 60)
    ),
    -- In which minutes to look for a conversation: see `query::minutes`.
    PROJECTION conversations (
        SELECT site_id, xxh3(conversation_id), minute, count()
        GROUP BY site_id, xxh3(conversation_id), minute
    )
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY intDiv(minute, 1440 * 364)
PRIMARY KEY (site_id, minute, run_hash)
ORDER BY (site_id, minute, run_hash, run_id)
SETTINGS index_granularity = 1024, merge_selector_base = 30, deduplicate_merge_projection_mode = 'rebuild',
    max_bytes_to_merge_at_max_space_in_pool = 1073741824, max_avg_part_size_for_too_many_parts = 134217728;

-- The runs of an hour that has many, added up by their labels. A row counts only while the hour's rows in `runs` have
-- its fingerprint, so nothing has to keep it up to date.
-- shard by: hour
CREATE TABLE IF NOT EXISTS run_totals (
    site_id LowCardinality(String),
    hour UInt32,
    summed_at DateTime64(9, 'UTC') DEFAULT now64(9),
    fingerprint UInt64,
    -- The earliest of its runs'.
    active_at DateTime64(9, 'UTC'),
    -- 0 if there were too many groups to keep.
    run_count UInt64,
    -- From here on, an item for each group: see `query::sums`.
    is_ai Array(Bool),
    agent_name Array(String),
    environment Array(String),
    prompt_name Array(String),
    prompt_version Array(String),
    release Array(String),
    tags Array(Array(String)),
    models Array(Array(String)),
    runs Array(UInt64),
    failed_runs Array(UInt64),
    runs_with_errors Array(UInt64),
    span_count Array(UInt64),
    tool_calls Array(UInt64),
    llm_calls Array(UInt64),
    unpriced_calls Array(UInt64),
    approximate_calls Array(UInt64),
    input_tokens Array(UInt64),
    output_tokens Array(UInt64),
    cached_input_tokens Array(UInt64),
    reasoning_tokens Array(UInt64),
    cost_usd Array(Nullable(Float64)),
    model_calls Array(Array(UInt64)),
    model_unpriced_calls Array(Array(UInt64)),
    model_approximate_calls Array(Array(UInt64)),
    model_input_tokens Array(Array(UInt64)),
    model_output_tokens Array(Array(UInt64)),
    model_cached_tokens Array(Array(UInt64)),
    model_reasoning_tokens Array(Array(UInt64)),
    model_cost_usd Array(Array(Float64)),
    durations Array(Array(UInt128))
)
ENGINE = ReplacingMergeTree(summed_at)
ORDER BY (site_id, hour)
SETTINGS index_granularity = 32;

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

-- The response ids of model calls, as hashes, by the ten minutes in which they ended. Reports of one call lie together.
-- shard by: run_hash
CREATE TABLE IF NOT EXISTS responses (
    period UInt32 CODEC(ZSTD(1)),
    response_hash UInt64 CODEC(NONE) SETTINGS (min_compress_block_size = 4096),
    site_id LowCardinality(String),
    run_hash UInt64 CODEC(NONE) SETTINGS (min_compress_block_size = 4096),
    first_received DateTime('UTC') CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(first_received)
PRIMARY KEY (period, response_hash)
ORDER BY (period, response_hash, site_id, run_hash)
SETTINGS index_granularity = 512;

CREATE MATERIALIZED VIEW IF NOT EXISTS responses_feed TO responses{local} AS
SELECT
    toUInt32(intDiv(toUnixTimestamp64Nano(ended_at), 600000000000)) AS period,
    xxh3(call_id) AS response_hash,
    site_id,
    run_hash,
    toDateTime(received_at, 'UTC') AS first_received
FROM spans{local}
WHERE part IN ('span', 'content') AND role = 'call' AND call_id != '' AND run_id != '';

-- What is new in the records in `spans`, folded for searching. A row has the lines that its spans share.
-- shard by: run_hash
CREATE TABLE IF NOT EXISTS texts (
    site_id LowCardinality(String),
    minute UInt32 CODEC(ZSTD(1)),
    run_hash UInt64 CODEC(ZSTD(1)),
    digest UInt64 CODEC(NONE),
    received_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    active_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    run_id String CODEC(ZSTD(1)),
    distinct_id String CODEC(ZSTD(1)),
    conversation_id String CODEC(ZSTD(1)),
    span_ids Array(String) CODEC(ZSTD(1)),
    -- A line each, folded: a call's id, a trace's where it is not the run's, and any id that is not ASCII.
    other_ids String CODEC(ZSTD(1)),
    text String CODEC(ZSTD(1)),
    -- The fingerprints for `words`. The expressions are those in `query::summaries`.
    PROJECTION periods (
        SELECT site_id, intDiv(minute, 10), sum(length(text) + 64), sum(cityHash64(minute, run_hash, digest, received_at))
        GROUP BY site_id, intDiv(minute, 10)
    )
)
ENGINE = ReplacingMergeTree(received_at)
PARTITION BY toYYYYMM(received_at)
PRIMARY KEY (site_id, minute)
ORDER BY (site_id, minute, run_hash, digest)
SETTINGS index_granularity = 2048, index_granularity_bytes = 2097152, merge_selector_base = 30,
    deduplicate_merge_projection_mode = 'rebuild',
    max_bytes_to_merge_at_max_space_in_pool = 1073741824, max_avg_part_size_for_too_many_parts = 134217728;

-- The different words of ten minutes of `texts`, by which a search passes over the times that lack one of its own. Like
-- `run_totals`, they count only while that time's rows have their fingerprint.
-- shard by: period
CREATE TABLE IF NOT EXISTS words (
    site_id LowCardinality(String),
    period UInt32,
    -- A period with much text has a list for each minute.
    first_minute UInt32,
    minutes UInt8,
    -- A long list is cut into so many pieces.
    piece UInt32,
    pieces UInt32,
    listed_at DateTime64(9, 'UTC') DEFAULT now64(9),
    fingerprint UInt64,
    words String CODEC(ZSTD(1)),
    -- Those of eight bytes or more that have a digit. They are many, and few searches could be for one.
    long_ids String CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(listed_at)
ORDER BY (site_id, period, first_minute, piece)
SETTINGS index_granularity = 64, index_granularity_bytes = 1048576;

-- The scores among the records in `spans`, apart, so that finding them reads no span. Written by the drain.
-- shard by: if(run_id = '', cityHash64(span_id), run_hash)
CREATE TABLE IF NOT EXISTS scores (
    site_id LowCardinality(String),
    -- What is judged: see `score_sql::conversation_target`.
    target UInt64,
    part_id String CODEC(ZSTD(1)),
    version UInt64 CODEC(ZSTD(1)),
    run_hash UInt64,
    run_id String CODEC(ZSTD(1)),
    span_id String CODEC(ZSTD(1)),
    conversation_id String CODEC(ZSTD(1)),
    distinct_id String CODEC(ZSTD(1)),
    given_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    received_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    source LowCardinality(String),
    author LowCardinality(String),
    -- Trodo's feedback has up to two, and a score that was deleted has none.
    verdicts Array(Tuple(id String, name String, value Nullable(Float64), label String)) CODEC(ZSTD(1)),
    comment String CODEC(ZSTD(1)),
    details String CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(version)
PRIMARY KEY (site_id, target)
ORDER BY (site_id, target, part_id)
SETTINGS index_granularity = 1024;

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

-- Product events. Of an id's copies, the most trusted writer's first stands, and a `superseded` row replaces each other
-- one that has another time or name.
-- shard by: id_hash
CREATE TABLE IF NOT EXISTS product_events (
    site_id LowCardinality(String),
    version UInt64 CODEC(ZSTD(1)),
    received_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    event_id String CODEC(ZSTD(1)),
    distinct_id String CODEC(ZSTD(1)),
    name LowCardinality(String),
    category LowCardinality(String),
    session_id String CODEC(ZSTD(1)),
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD(1)),
    properties String CODEC(ZSTD(1)),
    device_id String CODEC(ZSTD(1)),
    level Enum8('info' = 0, 'debug' = 1, 'warn' = 2, 'error' = 3),
    page String CODEC(ZSTD(1)),
    source LowCardinality(String),
    medium LowCardinality(String),
    campaign LowCardinality(String),
    source_rule UInt8,
    environment LowCardinality(String),
    browser LowCardinality(String),
    os LowCardinality(String),
    device_type LowCardinality(String),
    is_bot Bool,
    is_sale Bool,
    revenue_usd Nullable(Float64),
    is_handover Bool,
    superseded Bool,
    -- Only for such a row, which has no text: the hash of its user's id.
    user_hash UInt64 CODEC(ZSTD(1)),
    -- Four weeks. The assignments of one device lie together instead: under the period -1, and the start of their ids.
    period Int32 DEFAULT if(name = '' AND startsWith(event_id, 'handover-'), -1, intDiv(toInt32(toDate32(time)), 28)),
    name_hash UInt64 DEFAULT xxh3(if(period = -1, left(event_id, 26), CAST(name AS String))),
    id_hash UInt64 DEFAULT cityHash64(event_id) CODEC(NONE)
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY toYYYYMM(received_at)
PRIMARY KEY (site_id, period, name_hash, time)
ORDER BY (site_id, period, name_hash, time, id_hash)
SETTINGS index_granularity = 1024,
    max_bytes_to_merge_at_max_space_in_pool = 1073741824, max_avg_part_size_for_too_many_parts = 134217728;

-- Where the copies of each event lie in `product_events`.
-- shard by: id_hash
CREATE TABLE IF NOT EXISTS event_copies (
    -- A second hash of the id, which the collector can work out too.
    lookup_hash UInt64 CODEC(Delta, ZSTD(1)) SETTINGS (min_compress_block_size = 4096),
    site_id LowCardinality(String),
    id_hash UInt64 CODEC(NONE),
    time DateTime64(9, 'UTC') CODEC(T64, ZSTD(1)),
    name_hash UInt64 CODEC(ZSTD(1)),
    period Int32 CODEC(T64, ZSTD(1)),
    version UInt64 CODEC(ZSTD(1)),
    received_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    superseded Bool,
    user_hash UInt64 CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(version)
PRIMARY KEY lookup_hash
ORDER BY (lookup_hash, site_id, id_hash, time, name_hash)
SETTINGS index_granularity = 512;

CREATE MATERIALIZED VIEW IF NOT EXISTS event_copies_feed TO event_copies{local} AS
SELECT
    xxh3(event_id) AS lookup_hash, site_id, id_hash, time, name_hash, period, version, received_at,
    xxh3(distinct_id) AS user_hash
FROM product_events{local}
WHERE NOT superseded;

-- The history of each user and group. Of an id's copies, the most trusted writer's first stands.
-- shard by: id_hash
CREATE TABLE IF NOT EXISTS changes (
    site_id LowCardinality(String),
    id_hash UInt64,
    version UInt64 CODEC(ZSTD(1)),
    group_key LowCardinality(String),
    id String CODEC(ZSTD(1)),
    change_id String CODEC(ZSTD(1)),
    received_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    -- For a sign-in, the hash of the id on its other side.
    linked_hash UInt64,
    operation String CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(version)
PRIMARY KEY (site_id, id_hash)
ORDER BY (site_id, id_hash, group_key, id, change_id)
SETTINGS index_granularity = 1024;

-- Folded from `changes`, for joins: one row for each group, user and alias.
-- shard by: cityHash64(id)
CREATE TABLE IF NOT EXISTS profiles (
    site_id LowCardinality(String),
    version UInt64 CODEC(ZSTD(1)),
    group_key LowCardinality(String),
    id String CODEC(ZSTD(1)),
    person String CODEC(ZSTD(1)),
    hidden Bool,
    updated_at DateTime64(9, 'UTC') CODEC(ZSTD(1)),
    properties String CODEC(ZSTD(1)),
    memberships Array(Tuple(group_key String, group_id String, since Int64, until Int64)) CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (site_id, group_key, id);

-- Sites, keys, teams and accounts, as JSON.
-- shard by: cityHash64(id)
CREATE TABLE IF NOT EXISTS access (
    kind LowCardinality(String),
    id String,
    version UInt64,
    body String
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (kind, id)
SETTINGS fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1, fsync_part_directory = 1;

-- What people define for a site, as JSON: see `catalog::Definition`. A site's id may be used again after its deletion.
-- shard by: cityHash64(id)
CREATE TABLE IF NOT EXISTS catalog (
    site_id LowCardinality(String),
    site_created_at DateTime64(9, 'UTC'),
    kind LowCardinality(String),
    id String,
    version UInt64,
    body String
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (site_id, site_created_at, kind, id)
SETTINGS fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1, fsync_part_directory = 1;

-- shard by: cityHash64(key_id)
CREATE TABLE IF NOT EXISTS key_uses (
    key_id String,
    used_at Int64
)
ENGINE = ReplacingMergeTree(used_at)
ORDER BY key_id;

-- Hashes of what each erasure takes, so that no collector's spool brings it back. `target` is a `store::Target`.
-- shard by: hash
CREATE TABLE IF NOT EXISTS tombstones (
    site_id LowCardinality(String),
    hash UInt64,
    target LowCardinality(String),
    erased_at Int64
)
ENGINE = ReplacingMergeTree(erased_at)
ORDER BY (site_id, hash, target, erased_at)
SETTINGS index_granularity = 256, fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1, fsync_part_directory = 1;

-- When each erasure last recorded or deleted anything. A writer whose rows are older may have been missed by it.
-- shard by: cityHash64(site_id)
CREATE TABLE IF NOT EXISTS erasure_log (
    site_id LowCardinality(String),
    erased_at Int64,
    changed_at Int64
)
ENGINE = ReplacingMergeTree(changed_at)
ORDER BY (site_id, erased_at)
SETTINGS index_granularity = 256, fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1, fsync_part_directory = 1;

-- Who changed, erased or exported what. `changes` and `metadata` are JSON objects, or empty.
-- shard by: cityHash64(team_id)
CREATE TABLE IF NOT EXISTS audit_log (
    team_id String,
    time DateTime64(9, 'UTC'),
    id String,
    site_id String,
    actor_type LowCardinality(String),
    actor_id String,
    actor_name String,
    action LowCardinality(String),
    resource_type LowCardinality(String),
    resource_id String,
    resource_name String,
    changes String,
    metadata String
)
ENGINE = ReplacingMergeTree(time)
ORDER BY (team_id, time, id)
SETTINGS fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1;

-- What is counted across collectors: mails sent, and tries at a code or link. See `store::Attempt`.
-- shard by: cityHash64(subject)
CREATE TABLE IF NOT EXISTS attempts (
    subject String,
    id String,
    kind Enum8('sent' = 0, 'withdrawn' = 1, 'tried' = 2, 'used' = 3),
    about String,
    time DateTime64(9, 'UTC')
)
ENGINE = ReplacingMergeTree(time)
ORDER BY (subject, id)
TTL toDateTime(time) + INTERVAL 2 DAY
SETTINGS fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1;

-- What happened to each alert, and whether that was sent. An alert's state is its latest rows.
-- shard by: cityHash64(alert_id)
CREATE TABLE IF NOT EXISTS alert_events (
    site_id LowCardinality(String),
    received_at DateTime64(9, 'UTC'),
    alert_id String,
    id String,
    time DateTime64(9, 'UTC'),
    kind Enum8('firing' = 0, 'recovered' = 1, 'failing' = 2, 'working' = 3, 'checked' = 4),
    group_keys String,
    group_hash UInt64,
    value Nullable(Float64),
    problem String,
    path String,
    webhook Enum8('none' = 0, 'pending' = 1, 'sent' = 2, 'failed' = 3),
    email Enum8('none' = 0, 'pending' = 1, 'sent' = 2, 'failed' = 3),
    delivery_error String
)
ENGINE = ReplacingMergeTree(received_at)
ORDER BY (site_id, alert_id, id)
TTL toDateTime(time) + INTERVAL 90 DAY
SETTINGS fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1;

-- The collectors that offer to evaluate alerts. Of those whose lease has not ended, the longest-standing does.
-- shard by: cityHash64(holder)
CREATE TABLE IF NOT EXISTS leases (
    holder String,
    since DateTime64(9, 'UTC'),
    until DateTime64(9, 'UTC'),
    renewed_at DateTime64(9, 'UTC')
)
ENGINE = ReplacingMergeTree(renewed_at)
ORDER BY holder
TTL toDateTime(renewed_at) + INTERVAL 1 DAY
SETTINGS fsync_after_insert = 1, min_rows_to_fsync_after_merge = 1;

-- What each collector holds that reads do not show yet: see `store::Holdings`.
-- shard by: cityHash64(id)
CREATE TABLE IF NOT EXISTS collectors (
    id String,
    renewed_at DateTime64(9, 'UTC') DEFAULT now64(9),
    uses_spool Bool,
    behind Array(String),
    set_aside Array(String)
)
ENGINE = ReplacingMergeTree(renewed_at)
ORDER BY id
TTL toDateTime(renewed_at) + INTERVAL 1 DAY;

CREATE VIEW IF NOT EXISTS agent_runs AS
SELECT
    r.site_id AS site_id,
    r.site_id AS team_id,
    r.run_id AS run_id,
    nullIf(r.trace_id, '') AS trace_id,
    nullIf(r.parent_run_id, '') AS parent_run_id,
    nullIf(r.agent_name, '') AS agent_name,
    nullIf(r.distinct_id, '') AS distinct_id,
    nullIf(r.conversation_id, '') AS conversation_id,
    if(
        r.status = 'running' AND if(r.root_seen, r.received_at < now() - 86400, r.active_at < now() - 900),
        'incomplete',
        toString(r.status)
    ) AS status,
    r.root_seen AS root_seen,
    r.started_at AS started_at,
    if(r.status = 'running', NULL, r.ended_at) AS ended_at,
    if(r.status = 'running', NULL, (toUnixTimestamp64Nano(r.ended_at) - toUnixTimestamp64Nano(r.started_at)) / 1e6)
        AS duration_ms,
    nullIf(r.input, '') AS input,
    nullIf(r.output, '') AS output,
    r.metadata AS metadata,
    r.span_count AS span_count,
    r.llm_calls AS llm_calls,
    length(r.tool_names) AS tool_calls,
    r.error_count AS error_count,
    r.input_tokens AS input_tokens,
    r.output_tokens AS output_tokens,
    r.cached_input_tokens AS cached_input_tokens,
    r.reasoning_tokens AS reasoning_tokens,
    r.cost_usd AS cost_usd,
    r.unpriced_calls AS unpriced_calls,
    arrayFilter(model -> model != '', r.models) AS models,
    r.tool_names AS tool_names,
    nullIf(r.environment, '') AS environment,
    multiIf(
        empty(r.errors), NULL,
        r.errors[1].message = '', concat(r.errors[1].place, ' failed without a message'),
        r.errors[1].message
    ) AS error_message,
    nullIf(r.errors[1].span_id, '') AS error_span_id,
    arrayMap(finding -> toString(finding.kind), r.findings) AS findings,
    nullIf(r.prompt_name, '') AS prompt_name,
    nullIf(r.prompt_version, '') AS prompt_version,
    nullIf(r.release, '') AS release,
    r.tags AS tags,
    r.approximate_calls AS approximate_calls
FROM runs AS r FINAL
WHERE NOT r.moved;

CREATE VIEW IF NOT EXISTS agent_spans AS
SELECT
    s.site_id AS site_id,
    s.site_id AS team_id,
    s.span_id AS span_id,
    nullIf(s.run_id, '') AS run_id,
    nullIf(s.parent_span_id, '') AS parent_span_id,
    s.name AS name,
    s.kind AS kind,
    toString(s.status) AS status,
    nullIf(s.error_message, '') AS error_message,
    s.started_at AS started_at,
    s.ended_at AS ended_at,
    (toUnixTimestamp64Nano(s.ended_at) - toUnixTimestamp64Nano(s.started_at)) / 1e6 AS duration_ms,
    multiIf(s.input != '', s.input, c.inputs != '', concat('[', c.inputs, ']'), NULL) AS input,
    multiIf(s.output != '', s.output, c.outputs != '', concat('[', c.outputs, ']'), NULL) AS output,
    s.truncated AS truncated,
    nullIf(s.model, '') AS model,
    nullIf(s.response_model, '') AS response_model,
    nullIf(s.provider, '') AS provider,
    nullIf(s.tool_name, '') AS tool_name,
    if(s.input_tokens + s.output_tokens > 0, s.input_tokens, NULL) AS input_tokens,
    if(s.input_tokens + s.output_tokens > 0, s.output_tokens, NULL) AS output_tokens,
    if(s.input_tokens + s.output_tokens > 0, s.cached_input_tokens, NULL) AS cached_input_tokens,
    if(s.input_tokens + s.output_tokens > 0, s.reasoning_tokens, NULL) AS reasoning_tokens,
    s.cost_usd AS cost_usd,
    toBool(cityHash64(s.site_id, s.run_id, s.span_id) GLOBAL IN (
        SELECT cityHash64(r.site_id, r.run_id, arrayJoin(r.counted_span_ids)) FROM runs AS r FINAL
    ) OR (s.run_id = '' AND (s.role IN ('call', 'wrapper') OR s.input_tokens + s.output_tokens > 0 OR s.cost_stated))
    ) AS counted,
    nullIf(s.agent_name, '') AS agent_name,
    if(s.user_source = 1 AND NOT s.is_ai, NULL, nullIf(s.distinct_id, '')) AS distinct_id,
    if(s.conversation_source = 1 AND NOT s.is_ai, NULL, nullIf(s.conversation_id, '')) AS conversation_id,
    if(s.attributes = '', '{}', s.attributes) AS attributes,
    if(s.resource = '', '{}', s.resource) AS resource,
    if(s.events = '', '[]', s.events) AS events,
    if(s.links = '', '[]', s.links) AS links,
    if(
        cityHash64(s.site_id, s.run_id, s.span_id) GLOBAL IN (
            SELECT cityHash64(r.site_id, r.run_id, arrayJoin(r.approximate_span_ids)) FROM runs AS r FINAL
        ) OR (
            s.run_id = '' AND s.caveat != 'none' AND (s.caveat != 'no_cache_count' OR s.cache_saving_usd > 0)
            AND s.cost_usd IS NOT NULL AND NOT s.cost_stated
        ),
        if(s.caveat = 'none', 'low_count', toString(s.caveat)),
        NULL
    ) AS approximate
FROM spans AS s FINAL
GLOBAL ANY LEFT JOIN (
    SELECT
        n.site_id AS site_id,
        n.run_id AS run_id,
        n.span_id AS span_id,
        arrayStringConcat(arrayMap(
            list -> substring(list.3, 2, -1),
            arraySort(groupArrayIf((n.ended_at, n.part_id, n.input), n.input != ''))
        ), ',') AS inputs,
        arrayStringConcat(arrayMap(
            list -> substring(list.3, 2, -1),
            arraySort(groupArrayIf((n.ended_at, n.part_id, n.output), n.output != ''))
        ), ',') AS outputs
    FROM spans AS n FINAL
    WHERE n.part = 'content' AND NOT n.superseded
    GROUP BY n.site_id, n.run_id, n.span_id
) AS c ON c.site_id = s.site_id AND c.run_id = s.run_id AND c.span_id = s.span_id
WHERE s.part = 'span' AND NOT s.superseded;

CREATE VIEW IF NOT EXISTS agent_scores AS
SELECT
    s.site_id AS site_id,
    s.site_id AS team_id,
    verdict.id AS id,
    verdict.name AS name,
    verdict.value AS value,
    nullIf(verdict.label, '') AS label,
    nullIf(s.comment, '') AS comment,
    nullIf(s.run_id, '') AS run_id,
    nullIf(s.span_id, '') AS span_id,
    nullIf(s.conversation_id, '') AS conversation_id,
    CAST(s.source AS String) AS source,
    nullIf(CAST(s.author AS String), '') AS author,
    s.given_at AS created_at,
    if(s.details = '', '{}', s.details) AS metadata
FROM (SELECT * FROM scores FINAL) AS s
ARRAY JOIN s.verdicts AS verdict;
