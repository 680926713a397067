"""The tables of a scorer's store. A released entry of `MIGRATIONS` never changes; a new format adds one."""

# Arrays are blobs of little-endian numbers, uncompressed: compressing them stalls a checkpoint for seconds.
# No table has an index. Rows are appended in order of `serial`, so the minima and maxima of row groups find them.
_FORMAT_1 = """
CREATE TABLE stars (
    serial BIGINT NOT NULL,
    partition INTEGER NOT NULL,
    survey VARCHAR NOT NULL,
    object_id VARCHAR NOT NULL,
    band VARCHAR NOT NULL,
    var_class VARCHAR NOT NULL,
    period DOUBLE,
    ra DOUBLE,
    dec DOUBLE,
    meta VARCHAR,                                   -- JSON
    n_points INTEGER NOT NULL,
    timed BOOLEAN NOT NULL,                         -- if false, `time` holds phases
    has_errors BOOLEAN NOT NULL,
    mean_mag DOUBLE NOT NULL,
    spread DOUBLE NOT NULL,
    correction DOUBLE NOT NULL,                     -- inherited from the audit of an older curve
    time BLOB USING COMPRESSION uncompressed,       -- float64
    mag BLOB USING COMPRESSION uncompressed,        -- float32
    err BLOB USING COMPRESSION uncompressed,        -- float32
    shape BLOB USING COMPRESSION uncompressed,      -- 256 int16
    weight BLOB USING COMPRESSION uncompressed,     -- 256 float16
    features BLOB USING COMPRESSION uncompressed    -- float32; empty where not measured
);
CREATE TABLE audits (serial BIGINT NOT NULL, exact_score DOUBLE NOT NULL, correction DOUBLE NOT NULL);
CREATE TABLE alerts (
    number BIGINT NOT NULL,                         -- the order in which they were stored
    partition INTEGER NOT NULL,
    star VARCHAR NOT NULL,                          -- the message's key
    sequence INTEGER NOT NULL,
    message VARCHAR USING COMPRESSION uncompressed  -- JSON, as published
);
CREATE TABLE sums (                                 -- of each population's shapes, in each partition
    partition INTEGER NOT NULL,
    survey VARCHAR NOT NULL,
    var_class VARCHAR NOT NULL,
    band VARCHAR NOT NULL,
    count BIGINT NOT NULL,
    sums BLOB USING COMPRESSION uncompressed        -- 3 × 256 int64
);
CREATE TABLE positions (partition INTEGER NOT NULL, curves BIGINT NOT NULL, alerts BIGINT NOT NULL);
CREATE TABLE peers (message BLOB NOT NULL);         -- other workers' shares, as last heard
"""

MIGRATIONS = (_FORMAT_1,)
