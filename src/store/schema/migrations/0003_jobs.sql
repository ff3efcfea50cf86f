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

-- The audit log tells who last named an alert's destination. Where a shard was added, an alert's deletion can be on
-- another shard than the alert.
INSERT INTO catalog{local} (site_id, site_created_at, kind, id, version, body)
SELECT
    JSONExtractString(body, 'site_id'),
    parseDateTime64BestEffortOrZero(JSONExtractString(body, 'site_created_at'), 9, 'UTC'),
    kind,
    id,
    version,
    replaceAll(
        JSONExtractRaw(body, 'alert'), '"is_trusted":false', concat('"is_trusted":false,"sponsors":', toJSONString(named_by))
    )
FROM (SELECT * FROM access{local} FINAL WHERE kind = 'alert') AS alerts
GLOBAL LEFT JOIN (
    SELECT resource_id, [argMax(actor_id, time)] AS named_by
    FROM audit_log
    WHERE resource_type = 'alert' AND actor_type = 'user' AND (action = 'create' OR changes LIKE '%"webhook_url_changed"%')
    GROUP BY resource_id
) AS naming ON resource_id = id
WHERE id GLOBAL NOT IN (SELECT id FROM access WHERE kind = 'alert' AND body = '');

-- The id was the site's, its time of creation, and the experiment's key.
INSERT INTO catalog{local} (site_id, site_created_at, kind, id, version, body)
WITH splitByChar('/', id) AS path
SELECT path[1], fromUnixTimestamp64Nano(toInt64OrZero(path[2]), 'UTC'), kind, path[3], version, body
FROM access{local} FINAL
WHERE kind = 'experiment' AND body != '';

INSERT INTO jobs{local} (number, site_id, kind, payload)
SELECT ticket, item.site_id, 'assemble', concat(
    '{"runs":', toString(groupUniqArrayIf(item.hash, NOT item.is_profile)),
    ',"profiles":', toString(groupUniqArrayIf(item.hash, item.is_profile)), '}'
)
FROM (SELECT ticket, work FROM pending{local} FINAL WHERE NOT done)
ARRAY JOIN work AS item
GROUP BY ticket, item.site_id;

INSERT INTO jobs{local} (number, site_id, kind, payload)
SELECT id, doubt.site_id, 'recheck', concat(
    '{"since":', toString(toInt64(min(created_at)) * 1000000000),
    ',"built":', toString(groupUniqArrayIf(doubt.key, doubt.subject = 'built_run')),
    ',"runs":', toString(groupUniqArrayIf(doubt.key, doubt.subject = 'run')),
    ',"profiles":', toString(groupUniqArrayIf(doubt.key, doubt.subject = 'profile')), '}'
)
FROM (SELECT id, created_at, doubts FROM rechecks{local} FINAL WHERE looks < 2)
ARRAY JOIN doubts AS doubt
GROUP BY id, doubt.site_id;

INSERT INTO tombstones{local} (site_id, hash, target, erased_at)
SELECT
    site_id,
    hash,
    multiIf(target = 'totals', 'shared_run', target = 'conversation', 'conversation_scores', toString(target)),
    erased_at
FROM erasures{local};

INSERT INTO erasure_log{local} (site_id, erased_at, changed_at)
SELECT site_id, erased_at, max(erased_at) FROM erasures{local} GROUP BY site_id, erased_at;

-- Nothing tells which erasures were finished, so each is carried out once more.
INSERT INTO jobs{local} (number, site_id, kind, subject, payload)
SELECT min(hash), site_id, 'erase', erased_at, 'null' FROM erasures{local} GROUP BY site_id, erased_at;

ALTER TABLE spans{local} MODIFY COLUMN part Enum8(
    'span' = 0, 'content' = 1, 'run_declared' = 2, 'run_ended' = 3, 'feedback' = 4, 'event' = 5,
    'agent_version' = 6, 'media' = 7, 'shared_call' = 8
);

ALTER TABLE spans MODIFY COLUMN part Enum8(
    'span' = 0, 'content' = 1, 'run_declared' = 2, 'run_ended' = 3, 'feedback' = 4, 'event' = 5,
    'agent_version' = 6, 'media' = 7, 'shared_call' = 8
);

ALTER TABLE runs{local}
ADD COLUMN IF NOT EXISTS shared_calls Array(Tuple(span_id String, other_run_id String, is_counted_here Bool)),
ADD COLUMN IF NOT EXISTS prompt_name LowCardinality(String),
ADD COLUMN IF NOT EXISTS prompt_version LowCardinality(String),
ADD COLUMN IF NOT EXISTS release LowCardinality(String),
ADD COLUMN IF NOT EXISTS tags Array(String) CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS asked String CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS approximate_calls UInt32,
ADD COLUMN IF NOT EXISTS model_approximate_calls Array(UInt32) DEFAULT arrayMap(calls -> toUInt32(0), model_calls),
ADD COLUMN IF NOT EXISTS approximate_span_ids Array(String) CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS written_at Int64 CODEC(ZSTD(1));

ALTER TABLE runs
ADD COLUMN IF NOT EXISTS shared_calls Array(Tuple(span_id String, other_run_id String, is_counted_here Bool)),
ADD COLUMN IF NOT EXISTS prompt_name LowCardinality(String),
ADD COLUMN IF NOT EXISTS prompt_version LowCardinality(String),
ADD COLUMN IF NOT EXISTS release LowCardinality(String),
ADD COLUMN IF NOT EXISTS tags Array(String) CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS asked String CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS approximate_calls UInt32,
ADD COLUMN IF NOT EXISTS model_approximate_calls Array(UInt32) DEFAULT arrayMap(calls -> toUInt32(0), model_calls),
ADD COLUMN IF NOT EXISTS approximate_span_ids Array(String) CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS written_at Int64 CODEC(ZSTD(1));

-- A part of 1 GiB is left alone. A month may have many of those, which are no backlog of merges.
-- An insert has one file to sync, not two for each column.
ALTER TABLE spans{local} MODIFY SETTING min_bytes_for_wide_part = 67108864,
max_bytes_to_merge_at_max_space_in_pool = 1073741824, max_avg_part_size_for_too_many_parts = 134217728;

ALTER TABLE runs{local} MODIFY SETTING deduplicate_merge_projection_mode = 'rebuild',
max_bytes_to_merge_at_max_space_in_pool = 1073741824, max_avg_part_size_for_too_many_parts = 134217728;

ALTER TABLE runs{local}
ADD PROJECTION IF NOT EXISTS hours (
    SELECT site_id, intDiv(minute, 60), count(), sum(cityHash64(minute, run_hash, written_at))
    GROUP BY site_id, intDiv(minute, 60)
),
ADD PROJECTION IF NOT EXISTS conversations (
    SELECT site_id, xxh3(conversation_id), minute, count()
    GROUP BY site_id, xxh3(conversation_id), minute
);

-- Nothing waits for this: a part without the projections is only read more slowly.
ALTER TABLE runs{local} MATERIALIZE PROJECTION hours, MATERIALIZE PROJECTION conversations;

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

INSERT INTO responses{local} (period, response_hash, site_id, run_hash, first_received)
SELECT intDiv(toUnixTimestamp64Nano(ended_at), 600000000000), xxh3(call_id), site_id, run_hash, received_at
FROM spans{local}
WHERE part = 'span' AND role = 'call' AND call_id != '' AND run_id != '';

-- Stored calls are looked through a day at a time.
INSERT INTO jobs{local} (number, site_id, kind, subject, payload)
SELECT min(run_hash), site_id, 'match_calls', min(period), concat(
    '{"first_period":', toString(min(period)), ',"last_period":', toString(max(period)), ',"responses":null}'
)
FROM responses{local}
GROUP BY site_id, intDiv(period, 144);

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

INSERT INTO scores{local}
WITH
    kind = 'score' AS is_score,
    JSONExtractString(attributes, 'satisfaction') AS word,
    JSONExtract(attributes, 'rating', 'Nullable(Float64)') AS rating
SELECT
    site_id,
    if(run_id = '' AND is_score, bitNot(xxh3(conversation_id)), run_hash),
    part_id, version, run_hash, run_id, span_id, if(is_score, conversation_id, ''), distinct_id, started_at, received_at,
    if(is_score, JSONExtractString(metadata, 'source'), 'feedback'),
    if(is_score, JSONExtractString(metadata, 'author'), ''),
    arrayFilter(
        (verdict, is_given) -> is_given,
        [
            (
                call_id, CAST(name AS String), JSONExtract(metadata, 'value', 'Nullable(Float64)'),
                JSONExtractString(metadata, 'label')
            ),
            (part_id || '/satisfaction', 'satisfaction', multiIf(word = 'positive', 1., word = 'negative', 0., NULL), word),
            (part_id || '/rating', 'rating', rating, ''),
            (part_id || '/comment', 'comment', NULL, '')
        ],
        [
            is_score AND NOT JSONExtractBool(metadata, 'is_blank'),
            NOT is_score AND word != '',
            NOT is_score AND rating IS NOT NULL,
            NOT is_score AND word = '' AND rating IS NULL
        ]
    ),
    JSONExtractString(attributes, 'comment'),
    JSONExtractRaw(attributes, 'attributes')
FROM spans{local}
WHERE part = 'feedback' AND NOT superseded;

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

INSERT INTO product_events{local} (
    site_id, version, received_at, event_id, distinct_id, name, category, session_id, time, properties, device_id, level,
    page, source, medium, campaign, source_rule, environment, browser, os, device_type, is_bot, is_sale, revenue_usd,
    is_handover
)
SELECT
    site_id, version, received_at, event_id, distinct_id, name, category, session_id, time, properties, device_id, level,
    page, source, medium, campaign, source_rule, environment, browser, os, device_type, is_bot, is_sale, revenue_usd,
    is_handover
FROM events{local} FINAL
SETTINGS min_insert_block_size_bytes = 67108864;

-- These are made again from the schema.
DROP VIEW IF EXISTS agent_runs;

DROP VIEW IF EXISTS agent_spans;

DROP VIEW IF EXISTS agent_scores;

-- These rewrite only the columns that they name.
ALTER TABLE spans{local}
ADD COLUMN IF NOT EXISTS other_usage Array(UInt64),
ADD COLUMN IF NOT EXISTS is_nested Bool,
ADD COLUMN IF NOT EXISTS failed_by_result Bool,
ADD COLUMN IF NOT EXISTS prompt_name LowCardinality(String),
ADD COLUMN IF NOT EXISTS prompt_version LowCardinality(String),
ADD COLUMN IF NOT EXISTS release LowCardinality(String),
ADD COLUMN IF NOT EXISTS tags String CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS caveat
    Enum8('none' = 0, 'no_cache_count' = 1, 'unsplit' = 2, 'low_count' = 3, 'unknown_tier' = 4),
ADD COLUMN IF NOT EXISTS input_key LowCardinality(String),
ADD COLUMN IF NOT EXISTS output_key LowCardinality(String),
MODIFY COLUMN input_tokens UInt64,
MODIFY COLUMN output_tokens UInt64,
MODIFY COLUMN cached_input_tokens UInt64,
MODIFY COLUMN cache_write_tokens UInt64,
MODIFY COLUMN cache_write_1h_tokens UInt64,
MODIFY COLUMN reasoning_tokens UInt64;

ALTER TABLE spans
ADD COLUMN IF NOT EXISTS other_usage Array(UInt64),
ADD COLUMN IF NOT EXISTS is_nested Bool,
ADD COLUMN IF NOT EXISTS failed_by_result Bool,
ADD COLUMN IF NOT EXISTS prompt_name LowCardinality(String),
ADD COLUMN IF NOT EXISTS prompt_version LowCardinality(String),
ADD COLUMN IF NOT EXISTS release LowCardinality(String),
ADD COLUMN IF NOT EXISTS tags String CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS caveat
    Enum8('none' = 0, 'no_cache_count' = 1, 'unsplit' = 2, 'low_count' = 3, 'unknown_tier' = 4),
ADD COLUMN IF NOT EXISTS input_key LowCardinality(String),
ADD COLUMN IF NOT EXISTS output_key LowCardinality(String),
MODIFY COLUMN input_tokens UInt64,
MODIFY COLUMN output_tokens UInt64,
MODIFY COLUMN cached_input_tokens UInt64,
MODIFY COLUMN cache_write_tokens UInt64,
MODIFY COLUMN cache_write_1h_tokens UInt64,
MODIFY COLUMN reasoning_tokens UInt64;

-- Here and below: another replica, which was migrated first, may have dropped the column.
ALTER TABLE spans{local} ADD COLUMN IF NOT EXISTS excess_usage Array(UInt64);

-- It waits for all replicas, since one that came to it after the column was dropped would be stuck.
ALTER TABLE spans{local} UPDATE
    input_tokens = input_tokens + excess_usage[1],
    output_tokens = output_tokens + excess_usage[2],
    cached_input_tokens = cached_input_tokens + excess_usage[3],
    cache_write_tokens = cache_write_tokens + excess_usage[4],
    cache_write_1h_tokens = cache_write_1h_tokens + excess_usage[5],
    reasoning_tokens = reasoning_tokens + excess_usage[6],
    other_usage = if(arraySum(arraySlice(excess_usage, 7)) > 0, arraySlice(excess_usage, 7), []),
    excess_usage = []
WHERE notEmpty(excess_usage)
SETTINGS mutations_sync = 2;

-- The labels that stored spans have among their attributes.
ALTER TABLE spans{local} UPDATE
    prompt_name = arrayFirst(text -> length(text) BETWEEN 1 AND 1024, [
        JSONExtract(attributes, 'trodo.prompt.name', 'String'),
        JSONExtract(attributes, 'langfuse.observation.prompt.name', 'String'),
        JSONExtract(attributes, 'gen_ai.prompt.name', 'String'),
        JSONExtract(attributes, 'traceloop.prompt.key', 'String'),
        JSONExtract(resource, 'gen_ai.prompt.name', 'String')
    ]),
    prompt_version = arrayFirst(text -> length(text) BETWEEN 1 AND 1024, [
        JSONExtract(attributes, 'trodo.prompt.version_hash', 'String'),
        JSONExtract(attributes, 'langfuse.observation.prompt.version', 'String'),
        JSONExtract(attributes, 'llm.prompt_template.version', 'String'),
        JSONExtract(attributes, 'gen_ai.prompt.version', 'String'),
        JSONExtract(attributes, 'traceloop.prompt.version', 'String'),
        JSONExtract(resource, 'gen_ai.prompt.version', 'String')
    ]),
    release = arrayFirst(text -> length(text) BETWEEN 1 AND 1024, [
        JSONExtract(attributes, 'langfuse.release', 'String'),
        JSONExtract(attributes, 'service.version', 'String'),
        JSONExtract(resource, 'langfuse.release', 'String'),
        JSONExtract(resource, 'service.version', 'String')
    ]),
    tags = arrayFirst(text -> length(text) BETWEEN 1 AND 1024, [
        JSONExtract(attributes, 'langfuse.trace.tags', 'String'),
        JSONExtract(attributes, 'tag.tags', 'String')
    ])
WHERE part = 'span' AND (
    multiSearchAny(attributes, ['prompt.name', 'prompt.key', '.version', '.release', '.tags'])
    OR multiSearchAny(resource, ['gen_ai.prompt.', 'service.version', 'langfuse.release'])
)
SETTINGS mutations_sync = 2;

ALTER TABLE spans{local} UPDATE is_nested = true
WHERE part = 'span' AND origin = 'otlp' AND parent_span_id != '' AND NOT (
    kind = 'agent' OR (role = 'wrapper' AND kind != 'generic')
    OR JSONExtractString(otel, 'kind') IN ('server', 'consumer') OR bitTest(JSONExtractUInt(otel, 'flags'), 9)
    OR match(attributes, '"langfuse.internal.(as|is_app)_root":"?true')
)
SETTINGS mutations_sync = 2;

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

-- Every run gets its texts and is assembled again. Neighbours in a job have their records side by side.
INSERT INTO jobs{local} (number, site_id, kind, payload)
SELECT min(run_hash), site_id, 'index', toString(groupArray(run_hash))
FROM (
    SELECT site_id, run_hash, row_number() OVER (PARTITION BY site_id ORDER BY run_hash) AS place
    FROM (SELECT DISTINCT site_id, run_hash FROM spans{local})
)
GROUP BY site_id, intDiv(place, 500);

-- Stored tool calls are judged by their results.
INSERT INTO jobs{local} (number, site_id, kind, payload)
SELECT min(run_hash), site_id, 'check_results', 'null'
FROM spans{local}
WHERE role IN ('tool', 'tool_client') AND output_bytes > 0
GROUP BY site_id;

-- Strangers who signed in with a placeholder are apart again.
INSERT INTO jobs{local} (number, site_id, kind, payload)
SELECT min(cityHash64(id)), site_id, 'assemble', concat('{"runs":[],"profiles":', toString(groupUniqArray(xxh3(id))), '}')
FROM profiles{local}
WHERE group_key = '' AND person IN ('undefined', 'null', 'NULL', 'None', 'nil', '<nil>', 'NaN', '[object Object]')
GROUP BY site_id, xxh3(id) % 64;
