"""Fills in each curve's period, class and position from the catalog and the options, and selects the usable curves."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from streamer.curve import Curve
from streamer.readers.catalog import Catalog
from streamer.readers.options import ReadOptions
from streamer.readers.tables.names import CLASS_TRAILERS
from streamer.readers.warning_counter import Warnings

NO_PHOTOMETRY = "Found no photometry for {} listed star(s)"

_COMPOUND = frozenset("/+(")  # the marks of a type that says more than the class, as VSX's RRAB/BL, EA+DSCT and RR(B)


@dataclass
class PathCounts:
    """How many curves one of the user's paths gave, and why it gave no more."""

    path: Path
    accepted: int = 0
    refused: set[str] = field(default_factory=set)  # two ids at most: enough to tell a one-star file
    other_bands: set[str] = field(default_factory=set)
    in_band: bool = False
    pending: bool = False  # its rows wait to be grouped with those of other files


class CurveSelector:
    """Accepts a curve that is in the wanted band and has an id, a class and a period; warns of the others."""

    def __init__(
        self, options: ReadOptions, catalog: Catalog | None, warnings: Warnings, incomplete: bool = False
    ) -> None:
        """With `incomplete` it asks for neither class nor period."""
        self._incomplete = incomplete
        self.options = options
        self.catalog = catalog
        self.warnings = warnings
        self.counts = PathCounts(Path())
        self._seen: set[int] = set()
        self._spellings: dict[str, str] = {}
        self.prefer_spellings(catalog.classes() if catalog else {})

    def prefer_spellings(self, classes: Mapping[str, int]) -> None:
        """Of class names that differ only in case, let the commonest stand for all, unless one does already."""
        for name, _ in Counter(classes).most_common():
            self._spellings.setdefault(name.casefold(), name)

    def wants(self, band: str) -> bool:
        return not self.options.band or band in (self.options.band, "")

    def accept(self, curve: Curve, where: str) -> bool:
        """Fill in what the curve lacks, and say whether it is wanted and whole."""
        options, counts = self.options, self.counts
        entry = self.catalog.find(curve.object_id) if self.catalog else None
        if not self.wants(curve.band):
            counts.other_bands.add(curve.band)
            return False
        counts.in_band = True
        for name, value in (entry or {}).items():
            if name == "subtype":
                curve.meta = (curve.meta or {}) | {"subtype": value}
            elif name != "object_id":
                setattr(curve, name, value)
        curve.band = curve.band or options.band or ""
        curve.survey = curve.survey or options.survey or ""
        curve.var_class = (curve.var_class or options.var_class or "").rstrip(CLASS_TRAILERS)
        if not _COMPOUND.isdisjoint(curve.var_class):
            curve.meta = {"subtype": curve.var_class} | (curve.meta or {})
        if curve.period is None or math.isnan(curve.period):
            curve.period = options.period
        if lack := self._lack(curve, listed=entry is not None):
            self.warnings.add(f"Passed over {{}} curve(s) {lack}", f"{curve.object_id} ({where})".strip())
            if len(counts.refused) < 2:
                counts.refused.add(curve.object_id)
            return False
        counts.accepted += 1
        self._watch_for_doubles(curve, where)
        return True

    def withdraw(self, what: str, example: str) -> None:
        """Take back the last `accept`, since the curve's points could not be read."""
        self.counts.accepted -= 1
        self.warnings.add(what, example)

    def close(self) -> None:
        if self.catalog and len(unused := self.catalog.never_found()):
            examples = ", ".join(unused[:3].to_pylist())
            self.warnings.add(NO_PHOTOMETRY, f"{examples} ({self.catalog.path})", len(unused))

    def _lack(self, curve: Curve, listed: bool) -> str | None:
        if not curve.object_id:
            return "with no id"
        if self._incomplete:
            return None
        lacks_period = curve.period is None and curve.phase is None
        if self.catalog and not self.catalog.has_ids and curve.ra is None and (lacks_period or not curve.var_class):
            return "with no position, as the catalog has no column of ids (see --columns object_id=NAME)"
        if lacks_period:
            advice = "not in the catalog; see" if self.catalog and not listed else "see --catalog or"
            return f"with photometry but no period ({advice} --find-periods)"
        return None if curve.var_class else "with no class (see --class and --catalog, or --find-periods)"

    def _watch_for_doubles(self, curve: Curve, where: str) -> None:
        if (key := hash(curve.curve_id)) in self._seen:
            self.warnings.add("Found {} curve(s) replacing an earlier one", f"{curve.curve_id} ({where})")
        self._seen.add(key)
        if (usual := self._spellings.setdefault(curve.var_class.casefold(), curve.var_class)) != curve.var_class:
            example = f"{curve.var_class} as {usual} ({where})"
            self.warnings.add("Took the class of {} curve(s) for one that differs only in case", example)
            curve.var_class = usual
