"""The tables of a scorer's store. A released entry of `MIGRATIONS` never changes; a new format adds one."""

from streamer.method.points import pieces
from streamer.store.columns import parts_from_format_1
from streamer.store.database import Connection
from streamer.store.worker_store import OFFSETS_TABLE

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

_FORMAT_2 = f"""
ALTER TABLE stars RENAME TO curves;
ALTER TABLE curves ADD sparse BOOLEAN DEFAULT false;
ALTER TABLE curves ADD version_timestamp BIGINT;    -- when and where its producer wrote it; NULL if unknown
ALTER TABLE curves ADD version_partition INTEGER;
ALTER TABLE curves ADD version_offset BIGINT;
ALTER TABLE curves ADD period_confidence DOUBLE;    -- NULL for what was given, not found
ALTER TABLE curves ADD class_confidence DOUBLE;
ALTER TABLE curves ADD given_period DOUBLE;         -- NULL, unless a reviewer's period has taken the place of this one
ALTER TABLE curves ADD given_class VARCHAR;
INSERT INTO facts SELECT 'versions', 'known' WHERE NOT EXISTS (FROM positions);
CREATE TABLE points (                               -- of a curve, in parts of equal length but for the last
    serial BIGINT NOT NULL,
    part INTEGER NOT NULL,
    time BLOB USING COMPRESSION uncompressed,       -- float64
    mag BLOB USING COMPRESSION uncompressed,        -- float32
    err BLOB USING COMPRESSION uncompressed         -- float32
);
ALTER TABLE alerts RENAME TO notices;
ALTER TABLE notices RENAME star TO key;
ALTER TABLE notices ADD topic VARCHAR DEFAULT 'alerts';
{OFFSETS_TABLE}
INSERT INTO offsets SELECT NULL, partition, curves FROM positions;
DROP TABLE positions;
DROP TABLE sums;                                    -- it could hold populations of an earlier grouping; it is made anew
CREATE TABLE sums (
    partition INTEGER NOT NULL,
    survey VARCHAR NOT NULL,
    var_class VARCHAR NOT NULL,
    band VARCHAR NOT NULL,
    count BIGINT NOT NULL,
    sums BIGINT[] NOT NULL                          -- 256 each, of shapes × 2000: at universal phase, centred, squared
);
CREATE TABLE deletions (                            -- of stars and curves
    partition INTEGER NOT NULL,
    key VARCHAR NOT NULL,
    version_timestamp BIGINT NOT NULL,
    version_partition INTEGER NOT NULL,
    version_offset BIGINT NOT NULL
);
CREATE TABLE examinations (                         -- the last of each star; `Outline` explains the middle columns
    survey VARCHAR NOT NULL,
    object_id VARCHAR NOT NULL,
    serial BIGINT NOT NULL,
    partition INTEGER NOT NULL,
    var_class VARCHAR NOT NULL,
    period DOUBLE NOT NULL,
    sample_key DOUBLE NOT NULL,
    bands INTEGER NOT NULL,
    points BIGINT NOT NULL,
    mean_mag DOUBLE NOT NULL,
    spread DOUBLE NOT NULL,
    record BLOB USING COMPRESSION uncompressed,
    version INTEGER NOT NULL                        -- of the record
);
CREATE TABLE verdicts (key VARCHAR NOT NULL, message VARCHAR NOT NULL);  -- all that stand, on any worker's stars
CREATE VIEW centroids AS
WITH nodes AS (
    SELECT survey, var_class, band, node, sum(count) AS n,
        sum(sums[node]) AS universal, sum(sums[256 + node]) AS centred
    FROM sums, range(1, 257) AS grid(node) GROUP BY ALL HAVING n > 0
)
SELECT survey, var_class, band, n::BIGINT AS count, list(centred / n / 2000 ORDER BY node) AS mean_curve,
    list(universal / n / 2000 ORDER BY node) AS universal_mean_curve
FROM nodes GROUP BY ALL;
"""


def _to_format_2(connection: Connection) -> None:
    """The points move out of `curves` by ranges of serial, for which DuckDB loads no other row's blobs."""
    connection.execute(_FORMAT_2)
    serials, counts = connection.sql("SELECT serial, n_points FROM curves ORDER BY serial").fetchnumpy().values()
    for piece in pieces(counts):
        span = f"serial BETWEEN {serials[piece][0]} AND {serials[piece][-1]}"
        whole = connection.sql(f"SELECT serial, n_points, time, mag, err FROM curves WHERE {span}").to_arrow_table()
        connection.from_arrow(parts_from_format_1(whole)).insert_into("points")
    connection.execute("ALTER TABLE curves DROP time; ALTER TABLE curves DROP mag; ALTER TABLE curves DROP err")


_FORMAT_3 = """
ALTER TABLE curves ADD instruments VARCHAR[];       -- their names; NULL if no point has one
ALTER TABLE points ADD instrument BLOB;             -- int32, a hash of the name; NULL stands for zeros
"""

MIGRATIONS = (_FORMAT_1, _to_format_2, _FORMAT_3)
