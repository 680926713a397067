"""Tables with a row per point. A star's rows may stand anywhere, in any of the files."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Curve, Floats, Ints, Star
from streamer.errors import FoldwatchError
from streamer.readers.admission import Account, Admission
from streamer.readers.cells import Rows, mask
from streamer.readers.columns import LABEL_ROLES
from streamer.readers.spill import PointSorter
from streamer.readers.stars import describe, prefer_time


@dataclass(slots=True)
class _Entry:
    curve: Curve
    where: str
    brightness: str  # mag or flux
    accounts: list[Account]
    aliases: Sequence[str]


class Gathering:
    """Collects rows, and makes curves of them once there are no more to come."""

    def __init__(self, admission: Admission, stack: ExitStack) -> None:
        self._admission = admission
        self._sorter = PointSorter(stack)
        self._keys: dict[Star, int] = {}
        self._entries: list[_Entry] = []
        self._known: dict[str, int] = {}  # spares a table in order of time from describing each star in each batch
        self._file = ""

    def add(self, rows: Rows, unnamed: tuple[str, str] = ("", ""), aliases: Sequence[str] = ()) -> None:
        """`unnamed` is the id and band of a file with no column for them. `aliases` hold if it has one star."""
        if "object_id" in rows.roles:
            rows = self._with_ids(rows)
        if not len(rows):
            return
        brightness = "mag" if "mag" in rows.roles else "flux"
        keys, wanted = self._keys_of(rows, brightness, unnamed, aliases)
        if len(wanted) < len(rows):
            rows, keys = rows.take(wanted), keys[wanted]
        if len(rows):
            roles = ("time", "phase", brightness, f"{brightness}_err")
            self._sorter.add(keys, np.array([rows.numbers(role) for role in roles], dtype=np.float64))

    def curves(self) -> Iterator[Curve]:
        self._known.clear()
        self._share_between_bands()
        for entry in self._entries:
            if not self._admission.wants(entry.curve.band):
                self._admit(entry, entry.curve)
        for key, points in self._sorter.groups():
            entry = self._entries[key]
            curve = _with_points(entry, points)
            if self._admit(entry, curve):
                yield prefer_time(curve)

    def _admit(self, entry: _Entry, curve: Curve) -> bool:
        first, *others = entry.accounts
        self._admission.account = first
        admitted = self._admission.admit(curve, entry.where, entry.aliases)
        for account in others:
            account.admitted += admitted
            account.in_band |= self._admission.wants(curve.band)
        return admitted

    def _with_ids(self, rows: Rows) -> Rows:
        ids = rows.cells["object_id"]
        if not ids.null_count and pa.types.is_integer(ids.type):
            return rows
        blank = mask(pc.equal(ids := rows.labels("object_id"), ""))
        rows = replace(rows, cells=rows.cells | {"object_id": ids})
        if not blank.any():
            return rows
        rows.notes.add("Passed over {} row(s) with no id", rows.where(blank.argmax()), int(blank.sum()))
        return rows.take(np.flatnonzero(~blank))

    def _keys_of(
        self, rows: Rows, brightness: str, unnamed: tuple[str, str], aliases: Sequence[str]
    ) -> tuple[Ints, Ints]:
        """Each row's star, and which rows are in the wanted band. Only the first of like rows is looked at."""
        if rows.prefix != self._file:
            self._file, self._known = rows.prefix, {}
        facts = {role: rows.labels(role) for role in LABEL_ROLES if role in rows.roles}
        periods = pa.array(rows.periods())
        roles = {role: column._replace(unit="") if role == "period" else column for role, column in rows.roles.items()}
        rows = replace(
            rows, cells=rows.cells | facts | {"period": periods} if "period" in roles else rows.cells | facts
        )
        rows = replace(rows, roles=roles)
        kinds = pc.binary_join_element_wise(*facts.values(), periods.cast(pa.string()), "\0").dictionary_encode()
        codes, texts = kinds.indices.to_numpy(), kinds.dictionary.to_pylist()
        new = [code for code, text in enumerate(texts) if text not in self._known]
        if new:
            firsts = rows.take(np.unique(codes, return_index=True)[1][new])
            if "object_id" in facts and (len(self._known) or len(pc.unique(facts["object_id"])) > 1):
                aliases = ()
            for row, curve in enumerate(describe(firsts)):
                curve.object_id, curve.band = curve.object_id or unnamed[0], curve.band or unnamed[1]
                entry = _Entry(curve, firsts.where(row), brightness, [self._admission.account], aliases)
                self._known[texts[new[row]]] = self._enter(entry, "band" in facts)
        keys = np.array([self._known[text] for text in texts], dtype=np.int32)
        wanted = np.array([self._admission.wants(self._entries[key].curve.band) for key in keys.tolist()])
        return keys[codes], np.flatnonzero(wanted[codes])

    def _enter(self, entry: _Entry, has_bands: bool) -> int:
        curve, options = entry.curve, self._admission.options
        if has_bands and not curve.band:
            taken = "Took the rows with an empty band, of {} star(s), as " + (
                "--band" if options.band else "a band apart"
            )
            self._admission.notes.add(taken, f"{curve.object_id} ({entry.where})")
        star = Star(curve.survey or options.survey or "", curve.object_id, curve.band or options.band or "")
        key = self._keys.setdefault(star, len(self._entries))
        if key == len(self._entries):
            self._entries.append(entry)
        else:
            _merge(self._entries[key], entry)
        return key

    def _share_between_bands(self) -> None:
        """A period or class that is written once for a star holds in all its bands."""
        for field in ("period", "var_class"):
            if lacking := [entry.curve for entry in self._entries if not getattr(entry.curve, field)]:
                values = ((entry.curve.star[:2], getattr(entry.curve, field)) for entry in reversed(self._entries))
                given = {star: value for star, value in values if value}
                for curve in lacking:
                    setattr(curve, field, given.get(curve.star[:2], getattr(curve, field)))


def _merge(known: _Entry, new: _Entry) -> None:
    def conflict(here: object, there: object) -> FoldwatchError:
        return FoldwatchError(f"{new.where}: {new.curve.object_id} has {here} here, but {there} at {known.where}")

    ours, theirs = known.curve, new.curve
    if known.brightness != new.brightness:
        raise conflict(new.brightness, known.brightness)
    if ours.period and theirs.period and not math.isclose(ours.period, theirs.period, rel_tol=1e-7):
        raise conflict(f"the period {theirs.period}", ours.period)
    if ours.var_class and theirs.var_class and ours.var_class != theirs.var_class:
        raise conflict(f"the class {theirs.var_class!r}", repr(ours.var_class))
    for field in ("period", "var_class", "ra", "dec", "meta"):
        if getattr(ours, field) in (None, ""):
            setattr(ours, field, getattr(theirs, field))
    if known.accounts[-1] is not new.accounts[0]:
        known.accounts += new.accounts


def _with_points(entry: _Entry, points: Floats) -> Curve:
    time, phase, _, error = (None if np.isnan(values).all() else values for values in points)
    curve = replace(entry.curve, time=points[0] if phase is None else time, phase=phase)
    setattr(curve, entry.brightness, points[2])
    setattr(curve, f"{entry.brightness}_err", error)
    return curve
