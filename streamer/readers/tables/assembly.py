"""Takes a file's tables from rows to curves: names their stars, converts their columns, and groups their points."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamer.curve import Curve
from streamer.readers.naming import Naming
from streamer.readers.selection import CurveSelector
from streamer.readers.tables import nested
from streamer.readers.tables.conversion import Conversion, is_plain
from streamer.readers.tables.long_form import CurveGrouper
from streamer.readers.tables.names import parse_choices
from streamer.readers.tables.roles import ColumnMap
from streamer.readers.tables.row_batch import RowBatch, is_list
from streamer.readers.timing import settle_times, time_scale
from streamer.readers.warning_counter import NotATable

Observer = Callable[[str, str, ColumnMap | None], None]  # takes what a file is, its name, and how it is read

_FLUX = re.compile(r"(?i)flux|jy\b|jansky|\bcounts?\b|\badu\b|electron|e-/s|\bct\b")


def ignore(*_: object) -> None:
    """The observer of a reading that has none."""


class TableAssembler:
    """Gives a curve as soon as it is whole. Those that another file may add to wait for `remaining_curves`."""

    def __init__(self, selector: CurveSelector, stack: ExitStack, observer: Observer) -> None:
        self._selector = selector
        self._observer = observer
        self._shared = CurveGrouper(selector, stack)
        self._one_star = "" in parse_choices(selector.options.columns).get("object_id", ())

    def curves(self, batches: Iterable[RowBatch], path: Path) -> Iterator[Curve]:
        """From the batches of one file, which may hold several tables."""
        with ExitStack() as stack:
            own, empty = CurveGrouper(self._selector, stack), True
            for _, table in groupby(batches, lambda rows: rows.prefix):
                empty = False
                yield from self._table_curves(map(_prepared, table), path, own)
            if empty:
                raise NotATable(f"{path} has no rows of data")
            yield from own.curves()

    def remaining_curves(self) -> Iterator[Curve]:
        return self._shared.curves()

    def _table_curves(self, batches: Iterator[RowBatch], path: Path, own: CurveGrouper) -> Iterator[Curve]:
        if (first := next(filter(len, batches), None)) is None:
            return
        naming = Naming(first, path, self._selector.catalog, self._one_star, self._selector.options.radius)
        conversion = Conversion(self._selector.options)
        if _is_flux(first):
            first.warnings.add("Took the magnitudes of {} table(s) for fluxes, by name or unit", first.where(0))
        if caveat := first.mapping.archive.caveat.replace("{", "(").replace("}", ")"):
            first.warnings.add(f"In {{}} table(s), {caveat}", first.where(0))
        elif first.mapping.difference:
            sentence = "In {} table(s), the fluxes are differences from a reference, so amplitudes are not the star's"
            first.warnings.add(sentence, first.where(0))
        for batch in filter(len, chain([first], batches)):
            rows, renamed = naming.apply(_as_flux(batch) if _is_flux(batch) else batch)
            if rows.mapping.archive.level_per_file and "instrument" not in rows.cells:
                rows = rows.with_role("instrument", pa.repeat(path.name, len(rows)))
            if nested.has_lists(rows):  # such a row is a whole curve, unless it has to be joined to others
                renamed |= _has_row_per_instrument(rows) and not naming.id_per_band
                whole = rows.take(np.flatnonzero(~renamed)) if renamed.any() else rows
                yield from self._nested_curves(whole, conversion)
                rows = nested.explode(rows.take(np.flatnonzero(renamed)))
            for points in conversion.apply(rows):
                shared = bool(naming.key or naming.shared)
                (self._shared if shared else own).add(points)
                self._selector.counts.pending |= shared
            if batch is first:
                self._observer("table", str(path), _as_read(first, naming, conversion))

    def _nested_curves(self, rows: RowBatch, conversion: Conversion) -> Iterator[Curve]:
        if is_plain(rows) and not nested.may_be_padded(rows):
            column = rows.roles["time"].name if "time" in rows.roles else ""
            scale = time_scale(self._selector.options.time_scale, rows.mapping, column)
            for row, curve in enumerate(nested.nested_curves(rows)):
                if self._selector.accept(curve, where := rows.where(row)):
                    settle_times(nested.prefer_time(curve), where, rows.warnings, [scale])
                    yield curve
            return
        with ExitStack() as stack:
            grouper = CurveGrouper(self._selector, stack)
            for points in conversion.apply(nested.explode(rows)):
                grouper.add(points)
            yield from grouper.curves()


def _prepared(rows: RowBatch) -> RowBatch:
    rows = nested.with_lists_parsed(rows)
    return nested.explode(rows) if nested.has_listed_facts(rows) else rows


def _has_row_per_instrument(rows: RowBatch) -> bool:
    return "instrument" in rows.mapping.columns and not is_list(rows.cells["instrument"].type)


def _is_flux(rows: RowBatch) -> bool:
    """Whether the column that was found or named as the magnitude says that it is a flux."""
    _, name, unit = rows.roles.get("mag", (0, "", ""))
    return bool(_FLUX.search(unit if "mag" in name.lower() else f"{name} {unit}"))


def _as_flux(rows: RowBatch) -> RowBatch:
    keys = {key: key.replace("mag", "flux") for key in rows.cells if not key.startswith("flux")}
    cells, roles = ({new: parts[key] for key, new in keys.items()} for parts in (rows.cells, rows.roles))
    return replace(rows, cells=cells, roles=roles)


def _as_read(first: RowBatch, naming: Naming, conversion: Conversion) -> ColumnMap:
    """The table's map, with the choices that its rows have settled."""
    roles = dict((_as_flux(first) if _is_flux(first) else first).roles)
    if naming.key:
        roles["object_id"] = roles[naming.key]
    if conversion.time:
        roles["time"] = roles[conversion.time.key]._replace(unit=conversion.time.unit)
    if naming.band_key:
        roles["band"] = roles[naming.band_key]
    unused = ("object_id ", "time ", "band ")
    columns = {key: own for key, own in roles.items() if own.position >= 0 and not key.startswith(unused)}
    return replace(first.mapping, columns=columns)
