-- Apart from the copying, so that a collector which is killed here does not have to copy again.

DROP TABLE IF EXISTS pending SYNC;

DROP TABLE IF EXISTS pending{local} SYNC;

DROP TABLE IF EXISTS rechecks SYNC;

DROP TABLE IF EXISTS rechecks{local} SYNC;

DROP TABLE IF EXISTS erasures SYNC;

DROP TABLE IF EXISTS erasures{local} SYNC;

DROP TABLE IF EXISTS events SYNC;

DROP TABLE IF EXISTS events{local} SYNC;

ALTER TABLE runs DROP COLUMN IF EXISTS edition;

ALTER TABLE runs{local} DROP COLUMN IF EXISTS edition;

ALTER TABLE spans DROP COLUMN IF EXISTS excess_usage;

ALTER TABLE spans{local} DROP COLUMN IF EXISTS excess_usage;

-- Deletions stay, for the nodes that have yet to copy their alerts.
ALTER TABLE access{local} DELETE WHERE kind IN ('alert', 'experiment') AND body != '';
