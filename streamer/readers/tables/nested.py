"""Nested tables: a row holds one curve, or all the bands of one star, with its points in lists."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Bools, Curve, Floats, Ints
from streamer.errors import FoldwatchError
from streamer.readers.tables.names import LABEL_ROLES, POINT_ROLES
from streamer.readers.tables.row_batch import RowBatch, is_list

_PADDING = (0.0, -1.0, -99.0, -999.0, -9999.0)


def has_lists(rows: RowBatch) -> bool:
    return any(is_list(column.type) for key, column in rows.cells.items() if key in POINT_ROLES or key[0] == "#")


def has_listed_facts(rows: RowBatch) -> bool:
    """Whether a band, an id or another fact of a curve is given for each point."""
    return any(is_list(rows.cells[role].type) for role in (*LABEL_ROLES, "period", "ra", "dec") if role in rows.cells)


def with_lists_parsed(rows: RowBatch) -> RowBatch:
    """Text has no lists, so pandas and Gaia's archive write them into one cell, as in "[1.5, 2.5]"."""
    for key, column in rows.cells.items():
        first = column.drop_null()[:1].to_pylist() if pa.types.is_string(column.type) else []
        if (
            first
            and first[0].startswith(("[", "(", "{"))
            and (key in (*POINT_ROLES, "band", "instrument") or key[0] == "#")
        ):
            inner = pc.utf8_trim(column, "[](){} \n")
            lists = pc.split_pattern_regex(pc.if_else(pc.equal(inner, ""), None, inner), r"\s*,\s*|\s+")
            items = pc.utf8_trim(lists.values, "\"'")
            rows = rows.with_role(key, pa.ListArray.from_arrays(lists.offsets, items), rows.roles[key])
    return rows


def padding(points: RowBatch) -> Bools:
    """The points, in numbers, that only bring a list to the length of the others: 0 or -99 in time and brightness."""
    clock = points.numbers("time" if "time" in points.cells else "phase")
    if not (clock <= 0).any():
        return np.zeros(len(clock), bool)
    brightness = "mag" if "mag" in points.cells else "flux"
    value = points.numbers(brightness)
    blank = np.isin(clock, _PADDING) & (np.isin(value, _PADDING) | np.isnan(value))
    repeated = np.convolve(blank, [1, 0, 1])[1:-1] > 0  # a lone zero at time zero may be a measurement
    return blank & (repeated | (clock < -1) | (points.numbers(f"{brightness}_err") <= 0))


def may_be_padded(rows: RowBatch) -> bool:
    clock = rows.cells["time" if "time" in rows.cells else "phase"]
    if not is_list(clock.type) or pa.types.is_string(clock.type.value_type):
        return is_list(clock.type)
    numeric = pa.types.is_floating(clock.type.value_type) or pa.types.is_integer(clock.type.value_type)
    return numeric and (pc.min(clock.flatten()).as_py() or 0) <= 0 and bool(padding(explode(rows.quietly())).any())


def describe(rows: RowBatch) -> Iterator[Curve]:
    """For each row, a curve with no points yet."""
    labels = (rows.labels(role).to_pylist() for role in LABEL_ROLES)
    numbers = ([None if math.isnan(x) else x for x in xs.tolist()] for xs in (rows.periods(), *rows.positions()))
    difference: dict[str, Any] = {"difference_flux": True} if rows.mapping.difference else {}
    for object_id, survey, var_class, subtype, band, period, ra, dec in zip(*labels, *numbers, strict=True):
        meta = ({"subtype": subtype} if subtype else {}) | difference or None
        yield Curve(
            object_id=object_id, survey=survey, var_class=var_class, band=band, period=period, ra=ra, dec=dec, meta=meta
        )


def prefer_time(curve: Curve) -> Curve:
    """Of time and phase keep one: time if there is a period to fold it by."""
    if curve.time is not None and curve.phase is not None:
        if curve.period is None:
            curve.time = None
        else:
            curve.phase = None
    return curve


def nested_curves(rows: RowBatch) -> Iterator[Curve]:
    """A curve for each row. Its points are views into the batch's flat buffers."""
    points = {role: _flatten(rows, role) for role in rows.point_roles}
    for row, curve in enumerate(describe(rows)):
        for role, (values, bounds) in points.items():
            start, end = bounds[row], bounds[row + 1]
            if start < end or role in ("mag", "flux") or (role == "time" and "phase" not in points):
                setattr(curve, role, values[start:end])
        yield curve


def explode(rows: RowBatch) -> RowBatch:
    """A row per point. A list that is null or empty gives empty cells."""
    spare = ("object_id ", "time ", "period ", "band ")
    cells = {key: column for key, column in rows.cells.items() if not (key.startswith(spare) and is_list(column.type))}
    lengths = {key: _lengths(rows, key) for key, column in cells.items() if is_list(column.type)}
    counts = np.max(list(lengths.values()), axis=0)
    if (empty := np.flatnonzero(counts == 0)).size:
        rows.warnings.add("Passed over {} row(s) with no points", rows.where(empty[0]), empty.size)
    single = replace(rows, cells={key: column for key, column in cells.items() if key not in lengths})
    points = single.take(np.repeat(np.arange(len(rows)), counts))
    for key, length in lengths.items():
        if (uneven := np.flatnonzero((length != counts) & (length > 0))).size:
            raise FoldwatchError(
                f"{rows.where(uneven[0])}: the list of {rows.roles[key].name} is shorter than the others"
            )
        values, given = cells[key].flatten(), np.repeat(length > 0, counts)
        points.cells[key] = values if given.all() else values.take(pa.array(np.cumsum(given) - 1, mask=~given))
    return points


def _lengths(rows: RowBatch, role: str) -> Ints:
    if not is_list(rows.cells[role].type):
        name = rows.roles[role].name
        raise FoldwatchError(f"{rows.where(0)}: column {name} holds no lists; name the {role} with --columns")
    return pc.list_value_length(rows.cells[role]).fill_null(0).to_numpy()


def _flatten(rows: RowBatch, role: str) -> tuple[Floats, list[int]]:
    if rows.cells[role].null_count == len(rows):
        return np.empty(0), [0] * (len(rows) + 1)
    lengths = _lengths(rows, role)
    flat = replace(rows, cells={role: rows.cells[role].flatten()}, places=np.repeat(rows.places, lengths))
    return flat.numbers(role), [0, *np.cumsum(lengths).tolist()]
