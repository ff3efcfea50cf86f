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

-- In the order of `Usage::counts`: what each token count has beyond its 32 bits, and then the counts that have no
-- column. Mostly empty. Wider columns would stop a collector of the earlier version during an upgrade.
-- The default of `environment` is for its rows too.
ALTER TABLE spans{local}
ADD COLUMN IF NOT EXISTS excess_usage Array(UInt64),
ADD COLUMN IF NOT EXISTS service_tier LowCardinality(String),
ADD COLUMN IF NOT EXISTS cache_saving_usd Float64,
ADD COLUMN IF NOT EXISTS is_cut_off Bool,
ADD COLUMN IF NOT EXISTS input_hash UInt32,
ADD COLUMN IF NOT EXISTS environment LowCardinality(String) DEFAULT leftUTF8(concat(
    JSONExtractString(resource, 'deployment.environment.name'),
    if(JSONHas(resource, 'deployment.environment.name'), '', JSONExtractString(resource, 'deployment.environment'))
), 256);

ALTER TABLE spans
ADD COLUMN IF NOT EXISTS excess_usage Array(UInt64),
ADD COLUMN IF NOT EXISTS service_tier LowCardinality(String),
ADD COLUMN IF NOT EXISTS cache_saving_usd Float64,
ADD COLUMN IF NOT EXISTS is_cut_off Bool,
ADD COLUMN IF NOT EXISTS input_hash UInt32,
ADD COLUMN IF NOT EXISTS environment LowCardinality(String) DEFAULT leftUTF8(concat(
    JSONExtractString(resource, 'deployment.environment.name'),
    if(JSONHas(resource, 'deployment.environment.name'), '', JSONExtractString(resource, 'deployment.environment'))
), 256);

ALTER TABLE erasures{local} MODIFY COLUMN target Enum8(
    'user' = 0, 'run' = 1, 'site' = 2, 'totals' = 3, 'span' = 4, 'conversation' = 5
);

ALTER TABLE erasures MODIFY COLUMN target Enum8(
    'user' = 0, 'run' = 1, 'site' = 2, 'totals' = 3, 'span' = 4, 'conversation' = 5
);

ALTER TABLE spans{local} MODIFY COLUMN part Enum8(
    'span' = 0, 'content' = 1, 'run_declared' = 2, 'run_ended' = 3, 'feedback' = 4, 'event' = 5, 'agent_version' = 6,
    'media' = 7
);

ALTER TABLE spans MODIFY COLUMN part Enum8(
    'span' = 0, 'content' = 1, 'run_declared' = 2, 'run_ended' = 3, 'feedback' = 4, 'event' = 5, 'agent_version' = 6,
    'media' = 7
);

-- Retention counts from here: see `Facts::active_at`. The default is for rows of the earlier version.
ALTER TABLE runs{local} ADD COLUMN IF NOT EXISTS active_at DateTime64(9, 'UTC')
DEFAULT if(toYear(ended_at) < 2000, received_at, least(ended_at, received_at)) CODEC(ZSTD(1));

ALTER TABLE runs ADD COLUMN IF NOT EXISTS active_at DateTime64(9, 'UTC')
DEFAULT if(toYear(ended_at) < 2000, received_at, least(ended_at, received_at));

-- Rows of the earlier version have the edition 0, and are assembled again to fill these.
ALTER TABLE runs{local}
ADD COLUMN IF NOT EXISTS edition UInt8,
ADD COLUMN IF NOT EXISTS environment LowCardinality(String),
ADD COLUMN IF NOT EXISTS tool_ms Array(Nullable(Float32)),
ADD COLUMN IF NOT EXISTS tool_failed Array(Bool),
ADD COLUMN IF NOT EXISTS errors Array(Tuple(span_id String, place String, message String, count UInt32)),
ADD COLUMN IF NOT EXISTS findings Array(Tuple(
    kind Enum8('repeated_tool' = 0, 'cut_off' = 1, 'retried' = 2, 'cache_miss' = 3),
    span_id String,
    place String,
    count UInt32,
    cost_usd Nullable(Float64)
));

ALTER TABLE runs
ADD COLUMN IF NOT EXISTS edition UInt8,
ADD COLUMN IF NOT EXISTS environment LowCardinality(String),
ADD COLUMN IF NOT EXISTS tool_ms Array(Nullable(Float32)),
ADD COLUMN IF NOT EXISTS tool_failed Array(Bool),
ADD COLUMN IF NOT EXISTS errors Array(Tuple(span_id String, place String, message String, count UInt32)),
ADD COLUMN IF NOT EXISTS findings Array(Tuple(
    kind Enum8('repeated_tool' = 0, 'cut_off' = 1, 'retried' = 2, 'cache_miss' = 3),
    span_id String,
    place String,
    count UInt32,
    cost_usd Nullable(Float64)
));

ALTER TABLE events{local}
ADD COLUMN IF NOT EXISTS device_id String CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS level Enum8('info' = 0, 'debug' = 1, 'warn' = 2, 'error' = 3),
ADD COLUMN IF NOT EXISTS page String CODEC(ZSTD(1)),
ADD COLUMN IF NOT EXISTS source LowCardinality(String),
ADD COLUMN IF NOT EXISTS medium LowCardinality(String),
ADD COLUMN IF NOT EXISTS campaign LowCardinality(String),
ADD COLUMN IF NOT EXISTS source_rule UInt8,
ADD COLUMN IF NOT EXISTS environment LowCardinality(String),
ADD COLUMN IF NOT EXISTS browser LowCardinality(String),
ADD COLUMN IF NOT EXISTS os LowCardinality(String),
ADD COLUMN IF NOT EXISTS device_type LowCardinality(String),
ADD COLUMN IF NOT EXISTS is_bot Bool,
ADD COLUMN IF NOT EXISTS is_sale Bool,
ADD COLUMN IF NOT EXISTS revenue_usd Nullable(Float64),
ADD COLUMN IF NOT EXISTS is_handover Bool;

ALTER TABLE events
ADD COLUMN IF NOT EXISTS device_id String,
ADD COLUMN IF NOT EXISTS level Enum8('info' = 0, 'debug' = 1, 'warn' = 2, 'error' = 3),
ADD COLUMN IF NOT EXISTS page String,
ADD COLUMN IF NOT EXISTS source LowCardinality(String),
ADD COLUMN IF NOT EXISTS medium LowCardinality(String),
ADD COLUMN IF NOT EXISTS campaign LowCardinality(String),
ADD COLUMN IF NOT EXISTS source_rule UInt8,
ADD COLUMN IF NOT EXISTS environment LowCardinality(String),
ADD COLUMN IF NOT EXISTS browser LowCardinality(String),
ADD COLUMN IF NOT EXISTS os LowCardinality(String),
ADD COLUMN IF NOT EXISTS device_type LowCardinality(String),
ADD COLUMN IF NOT EXISTS is_bot Bool,
ADD COLUMN IF NOT EXISTS is_sale Bool,
ADD COLUMN IF NOT EXISTS revenue_usd Nullable(Float64),
ADD COLUMN IF NOT EXISTS is_handover Bool;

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

DROP VIEW IF EXISTS agent_runs;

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
    toString(r.status) AS status,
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
    arrayMap(finding -> toString(finding.kind), r.findings) AS findings
FROM runs AS r FINAL
WHERE NOT r.moved;

DROP VIEW IF EXISTS agent_spans;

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
    if(s.input_tokens + s.output_tokens > 0, s.input_tokens + s.excess_usage[1], NULL) AS input_tokens,
    if(s.input_tokens + s.output_tokens > 0, s.output_tokens + s.excess_usage[2], NULL) AS output_tokens,
    if(s.input_tokens + s.output_tokens > 0, s.cached_input_tokens + s.excess_usage[3], NULL) AS cached_input_tokens,
    if(s.input_tokens + s.output_tokens > 0, s.reasoning_tokens + s.excess_usage[6], NULL) AS reasoning_tokens,
    s.cost_usd AS cost_usd,
    toBool(cityHash64(s.site_id, s.run_id, s.span_id) GLOBAL IN (
        SELECT cityHash64(r.site_id, r.run_id, arrayJoin(r.counted_span_ids)) FROM runs AS r FINAL
    ) OR (s.run_id = '' AND (s.role IN ('call', 'wrapper') OR s.input_tokens + s.output_tokens > 0 OR s.cost_stated))
    ) AS counted,
    nullIf(s.agent_name, '') AS agent_name,
    nullIf(s.distinct_id, '') AS distinct_id,
    nullIf(s.conversation_id, '') AS conversation_id,
    if(s.attributes = '', '{}', s.attributes) AS attributes,
    if(s.resource = '', '{}', s.resource) AS resource,
    if(s.events = '', '[]', s.events) AS events,
    if(s.links = '', '[]', s.links) AS links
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

-- Not a column of agent_runs, where every query would have to look through `spans` for them.
CREATE VIEW IF NOT EXISTS agent_scores AS
SELECT
    f.site_id AS site_id,
    f.site_id AS team_id,
    given.1 AS id,
    given.2 AS name,
    given.3 AS value,
    nullIf(given.4, '') AS label,
    nullIf(JSONExtractString(f.attributes, 'comment'), '') AS comment,
    nullIf(f.run_id, '') AS run_id,
    if(f.is_score, nullIf(f.span_id, ''), NULL) AS span_id,
    if(f.is_score, nullIf(f.conversation_id, ''), NULL) AS conversation_id,
    if(f.is_score, JSONExtractString(f.verdict, 'source'), 'feedback') AS source,
    f.started_at AS created_at,
    if(JSONHas(f.attributes, 'attributes'), JSONExtractRaw(f.attributes, 'attributes'), '{}') AS metadata
FROM (
    SELECT
        site_id, run_id, span_id, conversation_id, part_id, call_id, started_at, attributes,
        CAST(name AS String) AS title,
        metadata AS verdict,
        kind = 'score' AS is_score,
        JSONExtract(metadata, 'value', 'Nullable(Float64)') AS number,
        JSONExtractString(attributes, 'satisfaction') AS word,
        multiIf(word = 'positive', 1., word = 'negative', 0., NULL) AS liking,
        JSONExtract(attributes, 'rating', 'Nullable(Float64)') AS rating
    FROM spans
    WHERE part = 'feedback' AND NOT superseded
    ORDER BY version DESC
    LIMIT 1 BY site_id, run_hash, part_id
) AS f
ARRAY JOIN arrayFilter(
    (candidate, is_given) -> is_given,
    [
        (f.call_id, f.title, f.number, JSONExtractString(f.verdict, 'label')),
        (f.part_id || '/satisfaction', 'satisfaction', f.liking, f.word),
        (f.part_id || '/rating', 'rating', f.rating, ''),
        (f.part_id || '/comment', 'comment', NULL, '')
    ],
    [
        f.is_score AND NOT JSONExtractBool(f.verdict, 'is_blank'),
        NOT f.is_score AND f.word != '',
        NOT f.is_score AND f.rating IS NOT NULL,
        NOT f.is_score AND f.word = '' AND f.rating IS NULL
    ]
) AS given;
