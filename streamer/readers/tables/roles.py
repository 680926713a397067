"""Finds which column of a table plays which role: by the user's word, by the table's archive, or by its usual name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamer.errors import FoldwatchError
from streamer.readers.formats.archives import Archive
from streamer.readers.tables.bands import POSSIBLE_BAND, side_by_side
from streamer.readers.tables.formula import Formula
from streamer.readers.tables.header import TableHeader
from streamer.readers.tables.names import (
    BRIGHTNESS_ROLES,
    CATALOG_ROLES,
    LABEL_ROLES,
    PERIOD_ROLES,
    POINT_ROLES,
    POSSIBLE_ID,
    RANKS,
    SURVEY_ID,
    plain_name,
    unit_in,
)
from streamer.readers.warning_counter import NotATable

_LIMIT_MARKS = [
    Formula(f"{name} == 1")
    for name in ("fainterthan", "upperlimit", "upperlim", "islimit", "isupperlimit", "uplim", "ul", "nondetection")
]
_LIMIT_SIGNS = [Formula(f"{name} in ('<', '>')") for name in ("limit", "lim", "limflag")]
_HEADER_POSITION = {"ra": ["RA_OBJ"], "dec": ["DEC_OBJ"]}
_VAGUE_CLASSES = ("type", "label")  # as often the kind of observation as the star's class
_TYPES = ("vartype", "variabletype", "variabilitytype", "type")


class Column(NamedTuple):
    position: int
    name: str
    unit: str = ""


Roles = dict[str, Column]
Source = int | Formula  # a column's position, or how to compute the role


class Cut(NamedTuple):
    rule: Formula  # true for the rows to drop
    optional: bool  # a quality cut, as opposed to a row that is no measurement


class BandMap(NamedTuple):
    """Where one band's points are in a table, or all of them if `band` is empty."""

    band: str
    sources: dict[str, Source]
    cuts: list[Cut]


@dataclass(frozen=True)
class ColumnMap:
    """How to read a table.

    `columns` are those to load. Their keys are a role; "time 2" for a second candidate for a role; or "#5" for the
    sixth column, if `bands` has a use for it. `constants` are the roles that the header fills.
    """

    header: TableHeader = field(default_factory=TableHeader)
    archive: Archive = field(default_factory=Archive)
    columns: Roles = field(default_factory=dict)
    constants: dict[str, str | float] = field(default_factory=dict)
    bands: Sequence[BandMap] = ()
    difference: bool = False  # the flux is a difference from a reference image

    def has(self, role: str) -> bool:
        return role in self.columns or role in self.constants or any(role in band.sources for band in self.bands)


@dataclass(frozen=True)
class ColumnFinder:
    """The columns to look for: those of light curves or of a catalog, under their usual, declared or chosen names."""

    catalog: bool = False
    chosen: Mapping[str, Sequence[str]] = field(default_factory=dict)
    optional: frozenset[str] = frozenset()  # roles whose chosen name may be meant for another file
    archives: Sequence[Archive] = ()
    class_given: bool = False  # by the user, whom a column with a vague name does not overrule

    def archive_of(self, header: TableHeader, first_row: str = "") -> Archive:
        """`first_row` is that of a text with no line of names."""
        for archive in self.archives:
            when = archive.when
            if archive.row and not (archive.row.fullmatch(first_row) or header.names == archive.names):
                continue
            if any(names.intersection(header.plain) for names in archive.lacks):
                continue
            if all(not names.isdisjoint(header.plain) for names in archive.has) and (
                when is None or (header.has_keywords(when) and when.evaluate(header.keyword))
            ):
                return archive
        return Archive()

    def find(self, header: TableHeader) -> ColumnMap:
        archive = self.archive_of(header)
        roles = [role for role in RANKS if role in self.chosen or role not in PERIOD_ROLES[1:]]
        sources = self._sources(header, archive, CATALOG_ROLES if self.catalog else roles)
        bands = [] if self.catalog else self._bands(header, archive, sources)
        positions = {role: at for role, at in sources.items() if isinstance(at, int)}
        positions |= self._other_candidates(header, archive, positions)
        if "instrument" in positions:
            positions |= self._other_instruments(header, archive, positions)
        for band in bands:
            for source in (*band.sources.values(), *(cut.rule for cut in band.cuts)):
                used = [source] if isinstance(source, int) else map(header.position, source.names)
                positions |= {f"#{at}": at for at in used if at is not None}
        columns = {
            key: Column(at, header.names[at], self._unit(key, header.names[at])) for key, at in positions.items()
        }
        constants = {
            role: value
            for role, keywords in (_HEADER_POSITION | dict(archive.header)).items()
            if role not in sources
            and role not in self.chosen
            and (value := header_constant(header, role, keywords)) != ""
        }
        return ColumnMap(header, archive, columns, constants, bands, _is_difference(header, archive, sources))

    def lacking(self, found: ColumnMap) -> list[tuple[str, ...]]:
        """What the table cannot do without, and has not: for each need, the roles that would meet it."""
        needs: list[tuple[str, ...]] = [("time", "phase"), ("mag", "flux")]
        if self.catalog:
            needs = [("object_id", "object_id 2", "ra"), (*PERIOD_ROLES, "var_class", "dec")]
        return [need for need in needs if not any(map(found.has, need))]

    def require(self, header: TableHeader, where: str) -> ColumnMap:
        """Like `find`, but a table that cannot be used, or could be read in two ways, is an error."""
        found = self.find(header)
        listed = ", ".join(header.names[:30]) + (", …" if len(header.names) > 30 else "")
        if lacking := [need[0] for need in self.lacking(found)]:
            if lacking[0] == "object_id":
                raise NotATable(
                    f"{where}: the catalog has no column of ids among {listed}; say --columns object_id=NAME"
                )
            choices = ",".join(f"{role}=NAME" for role in lacking) + " (flux=NAME for a flux)" * ("mag" in lacking)
            raise NotATable(f"{where}: no {' or '.join(lacking)} column among {listed}; say --columns {choices}")
        for role, given in self.chosen.items():
            sought = role not in self.optional and (role in CATALOG_ROLES or not self.catalog)
            if sought and given and all(given) and self._position_chosen(role, header) is None:
                raise FoldwatchError(f"{where}: --columns names {given[0]!r} as {role}, but the columns are {listed}")
        for role in found.columns.keys() & RANKS.keys() - {"ra", "dec"}:  # VizieR gives both RAJ2000 and _RAJ2000
            own = header.plain[found.columns[role].position]
            twins = [at + 1 for at, name in enumerate(header.plain) if name == own]
            if len(twins) > 1 and self._position_chosen(role, header) is None:
                raise FoldwatchError(
                    f"{where}: columns {twins[0]} and {twins[1]} could both be the {role}; "
                    f"choose one, as in --columns {role}={twins[0]}"
                )
        return found

    def _sources(self, header: TableHeader, archive: Archive, roles: Sequence[str]) -> dict[str, Source]:
        chosen = {role: self._position_chosen(role, header) for role in roles}
        declared = dict(archive.columns)
        if chosen.get("mag") is not None or chosen.get("flux") is not None:
            declared = {role: names for role, names in declared.items() if role not in BRIGHTNESS_ROLES}
        only_declared = "mag" in declared or "flux" in declared  # the usual name may be that of a difference
        free = unchosen = {at: name for at, name in enumerate(header.plain) if at not in chosen.values()}
        if self.class_given:
            free = {at: name for at, name in free.items() if name not in _VAGUE_CLASSES}
        found: dict[str, Source] = {}
        for role in roles:
            source: Source | None = chosen[role]
            if source is None and "" not in self.chosen.get(role, ()) and declared.get(role) != []:
                ranks = {} if only_declared and role in ("mag", "flux") else RANKS[role]
                if role.endswith("_err"):
                    ranks = _error_ranks(header, role, found, only_declared)
                elif role == "subtype":  # a type that has yielded to another class is the finer one
                    ranks = ranks | dict.fromkeys(_TYPES, len(ranks))
                    free = {at: name for at, name in unchosen.items() if at != found.get("var_class")}
                source = _declared(header, declared.get(role, ()))
                if source is None:
                    source = min((at for at in free if free[at] in ranks), key=lambda at: ranks[free[at]], default=None)
            if source is not None:
                found[role] = source
        if "flux" in found and ("mag" not in found or (chosen["flux"] is not None and chosen["mag"] is None)):
            unused = ["mag", "mag_err"]
        else:  # a magnitude with no error of its own takes that of the flux
            unused = [] if {"flux", "flux_err"} <= found.keys() and "mag_err" not in found else ["flux", "flux_err"]
        return {role: source for role, source in found.items() if role not in unused}

    def _bands(self, header: TableHeader, archive: Archive, sources: dict[str, Source]) -> list[BandMap]:
        def band_map(band: str, own: Archive, points: dict[str, Source]) -> BandMap:
            limits = [*_LIMIT_MARKS, *([] if archive.name else _LIMIT_SIGNS), *archive.limits, *own.limits]
            if isinstance(at := (sources | points).get("mag"), int) and f"l_{header.names[at]}" in header.names:
                limits.append(Formula(f"l_{header.plain[at]} in ('<', '>', '<=', '>=')"))  # VizieR's mark
            cuts = [Cut(rule, False) for rule in limits] + [Cut(rule, True) for rule in (*archive.flags, *own.flags)]
            return BandMap(band, points, [cut for cut in cuts if None not in map(header.position, cut.rule.names)])

        computed: dict[str, Source] = {role: source for role, source in sources.items() if isinstance(source, Formula)}
        apart = {} if sources.keys() & {"mag", "flux"} else archive.bands or _bands_by_name(header, sources)
        bands = []
        for band, own in apart.items():
            points = ColumnFinder()._sources(header, own, [role for role in POINT_ROLES if role != "phase"])
            if points.keys() & {"mag", "flux"}:
                if "time" not in own.columns:
                    points.pop("time", None)
                bands.append(band_map(band, own, computed | points))
        picked = (  # one of the archive's bands, by --columns, keeps that band's cuts
            own
            for own in archive.bands.values()
            for role in sources.keys() & {"mag", "flux"}
            if _declared(header, own.columns.get(role, ())) == sources[role]
        )
        return bands or [band_map("", next(picked, Archive()), computed)]

    def _other_candidates(self, header: TableHeader, archive: Archive, taken: dict[str, int]) -> dict[str, int]:
        """Columns that can stand in for an id, a time, a period or a band, where the best proves empty or unknown."""
        others: dict[str, int] = {}
        for role in ("object_id", "time", "period", "band"):
            if "" in self.chosen.get(role, ()) or self._position_chosen(role, header) is not None:
                continue
            if role == "time" and (role not in taken or role in archive.columns):
                continue
            if role == "band" and (role in taken or self.catalog):
                continue
            ranked = sorted(
                (rank, at)
                for at, name in enumerate(header.plain)
                if at not in taken.values() and (rank := _rank_as_other(role, name)) is not None
            )
            others |= {f"{role} {number}": at for number, (_, at) in enumerate(ranked, 2)}
        return others

    def _other_instruments(self, header: TableHeader, archive: Archive, taken: dict[str, int]) -> dict[str, int]:
        """The columns that name the instrument together with the first, as a chip does with a field."""
        found = [_position(given, header) for given in self.chosen.get("instrument", ())]
        if not found and "instrument" not in archive.columns:
            found = [header.position(name) for name in RANKS["instrument"] if name in header.plain]
        others = (at for at in found if at is not None and at not in taken.values())
        return {f"instrument {number}": at for number, at in enumerate(others, 2)}

    def _position_chosen(self, role: str, header: TableHeader) -> int | None:
        found = (_position(given, header) for given in self.chosen.get(role, ()) if given)
        return next((at for at in found if at is not None), None)

    def _unit(self, role: str, name: str) -> str:
        given = (unit_in(given) for given in self.chosen.get(role, ()) if plain_name(given) == plain_name(name))
        return next(filter(None, given), unit_in(name))


def _position(given: str, header: TableHeader) -> int | None:
    """Where the column is that the user has named or numbered."""
    for name in (given, given.rpartition(".")[2]):  # lc.mag is the column mag, nested in lc
        if (at := header.position(name)) is not None:
            return at
    return int(given) - 1 if given.isdecimal() and 1 <= int(given) <= len(header.names) else None


def _declared(header: TableHeader, sources: Sequence[str | Formula]) -> Source | None:
    for source in sources:
        if isinstance(source, Formula):
            if header.can_evaluate(source):
                return source
        elif (at := header.position(source)) is not None:
            return at
    return None


def header_constant(header: TableHeader, role: str, keywords: Sequence[str | Formula]) -> str | float:
    """The role's value from the first of the keywords that gives one; else the empty string."""
    for source in keywords:
        if isinstance(source, str):
            value = header.keyword(source, as_text=role in (*LABEL_ROLES, "instrument"))
        else:
            value = source.evaluate(header.keyword) if header.has_keywords(source) else ""
        if value != "" and (isinstance(value, str) or math.isfinite(value)):
            return value
    return ""


def _is_difference(header: TableHeader, archive: Archive, sources: dict[str, Source]) -> bool:
    if "mag" in sources or (flux := sources.get("flux")) is None:
        return False
    if isinstance(flux, int) and header.plain[flux] in ("psfdiffflux", "forcediffimflux"):
        return True
    return archive.difference and _declared(header, archive.columns.get("flux", ())) in (flux, None)


def _error_ranks(header: TableHeader, role: str, found: dict[str, Source], only_its_own: bool) -> dict[str, int]:
    """Vmag has its errors in e_Vmag or Vmag_err, before any column that is merely called err."""
    measured = found.get(role.removesuffix("_err"))
    if not isinstance(measured, int):
        return {}
    name = header.plain[measured]
    own = dict.fromkeys((f"e{name}", f"{name}err", f"{name}error", f"err{name}", f"d{name}", f"sigma{name}"), -1)
    return own if only_its_own else RANKS[role] | own


def _bands_by_name(header: TableHeader, sources: dict[str, Source]) -> dict[str, Archive]:
    """With an epoch for its time, a table with the columns Bmag and Vmag is a list of stars."""
    time = sources.get("time")
    return (
        {} if "band" in sources or (isinstance(time, int) and header.plain[time] == "epoch") else side_by_side(header)
    )


def _rank_as_other(role: str, name: str) -> float | None:
    if name in RANKS[role]:
        return RANKS[role][name] if name != "p" and (role != "time" or "jd" in name) else None
    if role == "object_id":
        return 1000 if SURVEY_ID.fullmatch(name) else 2000 if POSSIBLE_ID.fullmatch(name) else None
    return 0 if role == "band" and POSSIBLE_BAND.fullmatch(name) else None
