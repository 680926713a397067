"""Curves to the Arrow tables that DuckDB reads and writes in bulk, and back."""

import sys
from itertools import repeat
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from streamer.curve import CurveId, Ints
from streamer.engine.batch import CurveBatch, Extras, sample_keys
from streamer.engine.rows import Rows, objects
from streamer.engine.versions import Version
from streamer.method.paper.instruments import instrument_code
from streamer.method.paper.smoothing import GRID
from streamer.method.points import Points, offsets_of
from streamer.method.reference.score.features import WIDTH

ROW_COLUMNS = (
    "serial, partition, survey, object_id, band, var_class, period, n_points, mean_mag, spread, correction, "
    "period_confidence, class_confidence, given_period, given_class, shape, weight, features, sparse, "
    "coalesce(version_timestamp, 0) AS timestamp, coalesce(version_partition, partition) AS origin, "
    "coalesce(version_offset, -1) AS offset"
)
FACT_COLUMNS = "serial, period, timed, has_errors, ra, dec, meta, n_points, instruments"

# DuckDB reads and rewrites 2,048 rows at a time, whatever their size, so no row may hold a long curve whole. This many
# times are just under the 4 KiB from which it stores a blob apart, and must copy it to read it.
_PART = 500  # points
_POINT_TYPES = {"time": np.float64, "mag": np.float32, "err": np.float32}
_OPTIONAL = ("period_confidence", "class_confidence", "given_period")  # NaN in memory, and NULL in the store


def table_from(batch: CurveBatch) -> pa.Table:
    rows, points, extras = batch.rows, batch.points, batch.extras
    surveys, ids, bands = zip(*rows.curve_id, strict=True)
    on_grid = np.arange(len(rows) + 1) * GRID
    return pa.table(
        {
            "serial": rows.serial,
            "partition": rows.partition,
            **version_columns(rows.version),
            "sparse": rows.sparse,
            "survey": pa.array(surveys, pa.string()),
            "object_id": pa.array(ids, pa.string()),
            "band": pa.array(bands, pa.string()),
            "var_class": pa.array(rows.var_class, pa.string()),
            "period": pa.array(rows.period, mask=np.isnan(rows.period)),
            **{name: pa.array(getattr(rows, name), from_pandas=True) for name in _OPTIONAL},
            "given_class": pa.array(rows.given_class, pa.string()),
            "ra": pa.array([extra.ra for extra in extras], pa.float64()),
            "dec": pa.array([extra.dec for extra in extras], pa.float64()),
            "meta": pa.array([None if e.meta is None else msgspec.json.encode(e.meta) for e in extras], pa.string()),
            "n_points": rows.n_points,
            "timed": points.timed,
            "has_errors": points.has_errors,
            "instruments": pa.array(
                [list(points.instruments_of(i).values()) or None for i in range(len(rows))], pa.list_(pa.string())
            ),
            "mean_mag": rows.mean_mag,
            "spread": rows.spread,
            "correction": rows.correction,
            "shape": _blobs(rows.shape, on_grid),
            "weight": _blobs(rows.weight, on_grid),
            "features": _blobs(rows.features[rows.measured], offsets_of(rows.measured * WIDTH)),
        }
    )


def parts_from(serials: Ints, points: Points) -> pa.Table:
    """The rows of the table `points`."""
    parts = _parts(serials, points.offsets, {name: getattr(points, name) for name in (*_POINT_TYPES, "instrument")})
    return parts if points.instrument_names else parts.drop_columns("instrument")


def parts_from_format_1(table: pa.Table) -> pa.Table:
    """The same for rows that hold whole curves."""
    values = {name: _values(table[name], kind) for name, kind in _POINT_TYPES.items()}
    return _parts(table["serial"].to_numpy(), offsets_of(table["n_points"].to_numpy()), values)


def version_columns(versions: NDArray[np.void]) -> dict[str, pa.Array]:
    """A version that is yet to be looked up stays so."""
    return {
        f"version_{field}": pa.array(versions[field].copy(), mask=versions["offset"] < 0) for field in Version._fields
    }


def rows_from(table: pa.Table, with_features: bool) -> Rows:
    """`table` has `ROW_COLUMNS`."""
    rows = Rows.blank(len(table))
    surveys, bands, rows.var_class, rows.given_class = (
        _names(table[name]) for name in ("survey", "band", "var_class", "given_class")
    )
    names = zip(surveys.tolist(), table["object_id"].to_numpy().tolist(), bands.tolist(), strict=True)
    rows.curve_id = objects(map(tuple.__new__, repeat(CurveId), names))  # with no call of Python code for each
    for name in ("serial", "partition", "period", "n_points", "mean_mag", "spread", "correction", "sparse"):
        getattr(rows, name)[:] = table[name].to_numpy()
    for name in _OPTIONAL:
        getattr(rows, name)[:] = table[name].to_numpy()
    for field, name in zip(Version._fields, ("timestamp", "origin", "offset"), strict=True):
        rows.version[field] = table[name].to_numpy()
    rows.shape = _values(table["shape"], np.int16).reshape(-1, GRID)
    rows.weight = _values(table["weight"], np.float16).reshape(-1, GRID)
    rows.sample_key = sample_keys(rows.shape)
    if with_features:
        measured = pc.binary_length(table["features"]).to_numpy() > 0
        rows.features[measured] = _values(table["features"], np.float32).reshape(-1, WIDTH)
    return rows


def points_from(table: pa.Table, parts: pa.Table) -> tuple[Points, list[Extras]]:
    """`table` has `FACT_COLUMNS` in order of serial, and `parts` has the rows of `points` for the same curves."""
    parts = parts.sort_by([("serial", "ascending"), ("part", "ascending")])
    if not np.array_equal(np.unique(parts["serial"]), table["serial"]):
        raise KeyError("a curve was replaced while it was being read")
    names = set(pc.list_flatten(table["instruments"]).to_pylist())
    time, mag, err = (_values(parts[name], kind) for name, kind in _POINT_TYPES.items())
    period, timed, has_errors = (table[name].to_numpy().copy() for name in ("period", "timed", "has_errors"))
    offsets, by_code = offsets_of(table["n_points"].to_numpy()), {instrument_code(name): name for name in names}
    points = Points(offsets, time, mag, err, period, timed, has_errors, instrument_names=by_code)
    if names:
        named = np.repeat(parts["instrument"].is_valid().to_numpy(), pc.binary_length(parts["mag"]).to_numpy() // 4)
        points.instrument[named] = _values(parts["instrument"].drop_null(), np.int32)
    metas = (meta and msgspec.json.decode(meta) for meta in table["meta"].to_pylist())
    return points, list(map(Extras, table["ra"].to_pylist(), table["dec"].to_pylist(), metas))


def _parts(serials: Ints, offsets: Ints, values: dict[str, NDArray[Any]]) -> pa.Table:
    counts = -(-np.diff(offsets) // _PART)
    curve = np.repeat(np.arange(len(serials)), counts)
    part = np.arange(len(curve)) - offsets_of(counts)[curve]
    cuts = np.append(offsets[curve] + part * _PART, offsets[-1])
    return pa.table({"serial": serials[curve], "part": part} | {name: _blobs(values[name], cuts) for name in values})


def _names(column: pa.ChunkedArray) -> NDArray[np.object_]:
    """A column of a few strings or None, each of which is one object however often it comes."""
    coded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return objects(name and sys.intern(name) for name in coded.dictionary.to_pylist())[coded.indices.to_numpy()]


def _blobs(values: NDArray[Any], offsets: Ints) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets * values.itemsize), pa.py_buffer(np.ascontiguousarray(values).ravel())]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def _values(column: pa.ChunkedArray, kind: DTypeLike) -> NDArray[Any]:
    """The blobs of a column end to end, as numbers."""
    values = [np.empty(0, np.uint8)]
    for blobs in column.cast(pa.large_binary()).chunks:
        _, offsets, content = blobs.buffers()
        start, end = np.frombuffer(offsets, np.int64)[[blobs.offset, blobs.offset + len(blobs)]]
        values.append(np.frombuffer(content or b"", np.uint8)[start:end])
    return np.concatenate(values).view(kind)
