"""Tables in long form, with a row per point. A curve's rows may stand anywhere, in any of the files."""

import math
from collections import Counter
from collections.abc import Container, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Curve, CurveId, Floats, Ints
from streamer.errors import FoldwatchError
from streamer.readers.selection import CurveSelector, PathCounts
from streamer.readers.tables.names import LABEL_ROLES
from streamer.readers.tables.nested import describe, prefer_time
from streamer.readers.tables.repairs import level, repair
from streamer.readers.tables.row_batch import RowBatch
from streamer.readers.tables.sorting import PointSorter
from streamer.readers.timing import TimeScale, settle_times

_OTHER_BAND, _NO_ID = -1, -2
_MAIN_INSTRUMENTS, _POINTS_AN_INSTRUMENT = 8, 10


@dataclass(slots=True)
class _Group:
    curve: Curve
    where: str
    file: str
    clock: str  # time or phase
    brightness: str  # mag or flux
    path_counts: list[PathCounts]
    joined: bool = False  # from several files


class CurveGrouper:
    """Groups rows by survey, object_id and band, and makes a curve of each group once all rows have been added."""

    def __init__(self, selector: CurveSelector, stack: ExitStack) -> None:
        self._selector = selector
        self._sorter = PointSorter(stack)
        self._keys: dict[CurveId, int] = {}
        self._entries: list[_Group] = []
        self._known: dict[str, int] = {}  # spares a table in order of time from describing each curve in each batch
        self._file = ""
        self._sizes: dict[int, Counter[str]] = {}  # points by file, where each file has its own flux scale
        self._classes: Counter[str] = Counter()
        self._sources: dict[tuple[str, TimeScale], int] = {}  # numbers each instrument, with the scale of its times

    def add(self, rows: RowBatch) -> None:
        brightness = "mag" if "mag" in rows.cells else "flux"
        keys = self._keys_of(rows, brightness)
        if (blank := np.flatnonzero(keys == _NO_ID)).size:
            rows.warnings.add("Passed over {} row(s) with no id", rows.where(blank[0]), blank.size)
        if (wanted := keys >= 0).any():
            fields = [*map(rows.numbers, ("time", "phase", brightness, f"{brightness}_err")), self._sources_of(rows)]
            self._sorter.add(keys[wanted], np.array([values[wanted] for values in fields], dtype=np.float64))
        if rows.mapping.archive.level_per_file:
            for key, count in zip(*np.unique(keys[wanted], return_counts=True), strict=True):
                self._sizes.setdefault(key, Counter())[rows.prefix] += count

    def curves(self) -> Iterator[Curve]:
        self._known.clear()
        self._share_between_bands()
        self._selector.prefer_spellings(self._classes)
        warnings, sources = self._selector.warnings, list(self._sources)
        for entry in self._entries:
            if not self._selector.wants(entry.curve.band):
                self._accept(entry, entry.curve)
        for key, points in self._sorter.groups():
            entry = self._entries[key]
            curve = _with_points(entry, points)
            if self._accept(entry, curve):
                if entry.joined:
                    example, sizes = f"{curve.object_id} (from {entry.where})", self._sizes.get(key, Counter())
                    warnings.add("Joined the rows of several files into {} curve(s)", example)
                    if sizes.total() == points.shape[1] and level(curve, list(sizes.values())):
                        warnings.add("Brought the files of {} curve(s) to one median flux", example)
                repair(prefer_time(curve), entry.where, warnings)
                own, codes = np.unique(points[-1].astype(np.int64), return_inverse=True)
                names, scales = zip(*(sources[number] for number in own.tolist()), strict=True)
                if _are_scattered(codes):
                    example = f"{curve.object_id} has {len(names)} ({entry.where})"
                    warnings.add("Ignored the instruments of {} curve(s), each having too few points", example)
                elif any(names):
                    curve.instrument = names[0] if len(set(names)) == 1 else np.array(names, object)[codes]
                settle_times(curve, entry.where, warnings, scales, codes)
                yield curve

    def _accept(self, entry: _Group, curve: Curve) -> bool:
        first, *others = entry.path_counts
        self._selector.counts = first
        accepted = self._selector.accept(curve, entry.where)
        for counts in others:
            counts.accepted += accepted
            counts.in_band |= self._selector.wants(curve.band)
        return accepted

    def _sources_of(self, rows: RowBatch) -> Ints:
        names = rows.instruments().dictionary_encode()
        sources = ((name, rows.time_scale) for name in names.dictionary.to_pylist())
        numbers = [self._sources.setdefault(source, len(self._sources)) for source in sources]
        return np.array(numbers)[names.indices.to_numpy()]

    def _keys_of(self, rows: RowBatch, brightness: str) -> Ints:
        """The number of each row's curve, or why it has none. Only the first of like rows is looked at."""
        if rows.prefix != self._file:
            self._file, self._known = rows.prefix, {}
        starts, lengths = rows.runs([*LABEL_ROLES, *rows.period_keys])
        rows = _with_clean_facts(rows.take(starts))
        facts = (rows.cells[role].cast(pa.string()) for role in (*LABEL_ROLES, "period") if role in rows.cells)
        kinds = pc.binary_join_element_wise(*facts, "\0").dictionary_encode()
        codes, texts = kinds.indices.to_numpy(), kinds.dictionary.to_pylist()
        if new := [code for code, text in enumerate(texts) if text not in self._known]:
            firsts = rows.take(np.unique(codes, return_index=True)[1][new])
            clock, counts = "time" if "time" in rows.cells else "phase", self._selector.counts
            for row, curve in enumerate(describe(firsts)):
                entry = _Group(curve, firsts.where(row), rows.prefix, clock, brightness, [counts])
                self._known[texts[new[row]]] = self._enter(entry, "band" in rows.cells) if curve.object_id else _NO_ID
        return np.repeat(np.array([self._known[text] for text in texts], dtype=np.int32)[codes], lengths)

    def _enter(self, entry: _Group, has_bands: bool) -> int:
        curve, options = entry.curve, self._selector.options
        if has_bands and not curve.band:
            taken = "Took the rows with an empty band, of {} star(s), as "
            taken += "--band" if options.band else "a band apart"
            self._selector.warnings.add(taken, f"{curve.object_id} ({entry.where})")
        curve_id = CurveId(curve.survey or options.survey or "", curve.object_id, curve.band or options.band or "")
        key = self._keys.setdefault(curve_id, len(self._entries))
        if key == len(self._entries):
            self._entries.append(entry)
        else:
            listed = self._selector.catalog.find(curve.object_id) if self._selector.catalog else None
            _merge(self._entries[key], entry, listed or {})
        self._classes[curve.var_class] += 1
        return key if self._selector.wants(curve.band) else _OTHER_BAND

    def _share_between_bands(self) -> None:
        """A period or class that is written once for a star holds in all its bands."""
        for field in ("period", "var_class"):
            if lacking := [entry.curve for entry in self._entries if not getattr(entry.curve, field)]:
                values = ((entry.curve.curve_id[:2], getattr(entry.curve, field)) for entry in reversed(self._entries))
                given = {star: value for star, value in values if value}
                for curve in lacking:
                    setattr(curve, field, given.get(curve.curve_id[:2], getattr(curve, field)))


def _with_clean_facts(rows: RowBatch) -> RowBatch:
    """The rows with their names tidied, and with a period in days, be it NaN."""
    cells = {role: rows.labels(role) for role in LABEL_ROLES if role in rows.cells}
    cells |= {role: rows.cells[role] for role in ("ra", "dec", "time") if role in rows.cells}
    return replace(rows, cells=cells).with_role("period", pa.array(rows.periods()))


def _merge(known: _Group, new: _Group, listed: Container[str]) -> None:
    """Add what more rows say of a curve. They must agree, except in the fields that are `listed` in the catalog."""

    def conflict(here: object, there: object) -> FoldwatchError:
        return FoldwatchError(f"{new.where}: {new.curve.object_id} has {here} here, but {there} at {known.where}")

    ours, theirs = known.curve, new.curve
    if (known.clock, known.brightness) != (new.clock, new.brightness):
        raise conflict(f"{new.clock} and {new.brightness}", f"{known.clock} and {known.brightness}")
    if len({"difference_flux" in (curve.meta or ()) for curve in (ours, theirs)}) > 1:
        raise conflict(*sorted(("differences", "whole fluxes"), reverse="difference_flux" in (ours.meta or ())))
    periods = ours.period or theirs.period or 0, theirs.period or ours.period or 0
    if "period" not in listed and not math.isclose(*periods, rel_tol=1e-7):
        raise conflict(f"the period {theirs.period}", ours.period)
    if "var_class" not in listed and len({ours.var_class.casefold(), theirs.var_class.casefold()} - {""}) > 1:
        raise conflict(f"the class {theirs.var_class!r}", repr(ours.var_class))
    for field in ("period", "var_class", "ra", "dec", "meta"):
        if getattr(ours, field) in (None, ""):
            setattr(ours, field, getattr(theirs, field))
    known.joined |= known.file != new.file
    if known.path_counts[-1] is not new.path_counts[0]:
        known.path_counts += new.path_counts


def _are_scattered(instruments: Ints) -> bool:
    """A dithered star meets a new chip at most visits. A zero point for each would swallow the star's own changes."""
    counts = np.sort(np.bincount(instruments))
    return bool(counts[-_MAIN_INSTRUMENTS:].sum() < 0.75 * counts.sum() and counts.mean() < _POINTS_AN_INSTRUMENT)


def _with_points(entry: _Group, points: Floats) -> Curve:
    time, phase, _, error = (None if np.isnan(values).all() else values for values in points[:4])
    curve = replace(entry.curve, time=points[0] if phase is None else time, phase=phase)
    setattr(curve, entry.brightness, points[2])
    setattr(curve, f"{entry.brightness}_err", error)
    return curve
