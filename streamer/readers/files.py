"""Reads light curves from files and folders, whatever their format."""

import itertools
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from streamer.curve import Curve, in_units
from streamer.errors import FoldwatchError
from streamer.readers.catalog import Catalog, load_catalog
from streamer.readers.formats.any_table import read_table
from streamer.readers.formats.archives import load_archives
from streamer.readers.formats.in_memory import as_file
from streamer.readers.formats.json_files import holds_table, message_curves
from streamer.readers.formats.ogle import OgleCatalog
from streamer.readers.formats.parquet import count_curves, data_in
from streamer.readers.input_file import InputFile, is_zip, naming_failures, unzipped
from streamer.readers.options import ReadOptions, TimeScaleName
from streamer.readers.selection import CurveSelector, PathCounts
from streamer.readers.tables.assembly import Observer, TableAssembler, ignore
from streamer.readers.tables.names import CATALOG_ROLES, parse_choices, plain_name
from streamer.readers.tables.roles import ColumnFinder
from streamer.readers.timing import settle_times, time_scale
from streamer.readers.warning_counter import NotATable, Warnings


def read(
    *paths: str | PathLike[str] | Any,
    band: str | None = None,
    var_class: str | None = None,
    survey: str | None = None,
    period: float | None = None,
    catalog: str | PathLike[str] | None = None,
    columns: Iterable[str] | Mapping[str, str] = (),
    time_scale: TimeScaleName | None = None,
    encoding: str | None = None,
    radius: float = ReadOptions.radius,
    quality_cuts: bool = True,
    archives: str | PathLike[str] | Iterable[str | PathLike[str]] = (),
    find_periods: bool = False,
) -> "Reading":
    """The curves in files, folders and tables (of pandas, astropy, Arrow or Lightkurve), uncleaned, to iterate over.

    `band` keeps one band. `var_class`, `survey` and `period` (days) are for stars that are given none. `catalog`
    is a table of periods, classes and positions. `columns` maps roles to unusual names, as {"mag": "Vmag"} or
    ["mag=Vmag"]. `time_scale` (utc, tai, hjd or bjd) is that of files whose archive is not known, whose times then
    become barycentric; "as-given" leaves all times alone. `encoding` is the code page of text that is not Unicode.
    A star whose id the catalog lacks is matched by position, within `radius` arcseconds. Without `quality_cuts`,
    points that their archive flags are kept.
    `archives` are TOML files that declare more archives. `find_periods` keeps the curves that lack a period or a
    class, for `rank` with the same argument.
    """
    if isinstance(columns, Mapping):
        columns = [f"{role}={name}" for role, name in columns.items()]
    options = ReadOptions(
        band=band,
        var_class=var_class,
        survey=survey,
        period=in_units(period, "d"),
        catalog=None if catalog is None else Path(catalog),
        columns=tuple(columns.split(",") if isinstance(columns, str) else columns),
        time_scale=time_scale,
        encoding=encoding,
        radius=radius,
        quality_cuts=quality_cuts,
        archives=tuple(map(Path, [archives] if isinstance(archives, str | PathLike) else archives)),
    )
    return Reading(paths, options, incomplete=find_periods)


class Reading:
    """Curves, read as they are asked for. Afterwards `notes` says what was passed over; it is logged as well.

    With `incomplete`, a curve need have neither a period nor a class. `observer` is told how each file is understood.
    """

    def __init__(
        self,
        paths: Iterable[str | PathLike[str] | Any],
        options: ReadOptions,
        incomplete: bool = False,
        observer: Observer = ignore,
    ) -> None:
        given = list(paths)
        self.paths = tuple(dict.fromkeys(Path(path).expanduser() for path in given if isinstance(path, str | PathLike)))
        tables = [table for table in given if not isinstance(table, str | PathLike)]
        self.tables = [as_file(table, f"table {at}" if tables[1:] else "table") for at, table in enumerate(tables, 1)]
        self.options = options
        self.notes: list[str] = []
        self.incomplete = incomplete
        self.observer = observer
        self.finder = ColumnFinder(
            chosen=parse_choices(options.columns),
            archives=load_archives(options.archives),
            class_given=bool(options.var_class),
        )
        if not given:
            raise FoldwatchError("name at least one file or folder to read")
        for path in (*self.paths, options.catalog):
            if path and not path.exists():
                raise FoldwatchError(f"there is no file or folder {path}")

    @cached_property
    def total(self) -> int | None:
        """The number of curves to expect, if that can be told without reading their points."""
        if self.options.catalog or self.options.period or self.incomplete or self.tables:
            return None
        counts = list(itertools.takewhile(lambda count: count is not None, map(self._count, self.paths)))
        return sum(filter(None, counts)) if len(counts) == len(self.paths) else None

    def __iter__(self) -> Iterator[Curve]:
        warnings = Warnings()
        try:
            with ExitStack() as stack:
                yield from _Reader(self, warnings, stack).curves([*self.paths, *self.tables])
        except GeneratorExit:  # a caller that stops early still learns what was passed over until then
            warnings.log()
            raise
        else:
            warnings.log()
        finally:
            self.notes = warnings.sentences()

    def _count(self, path: Path) -> int | None:
        try:
            with naming_failures(path):
                if ogle := OgleCatalog.at(path):
                    return ogle.count(self.options.band)
                return count_curves(InputFile(path), self.finder, self.options.band) if path.is_file() else None
        except FoldwatchError:
            return None  # reading will say what is wrong


class _Reader:
    """Reads the paths once, folder by folder and file by file, and fails on a path that gives no curve."""

    def __init__(self, reading: Reading, warnings: Warnings, stack: ExitStack) -> None:
        self._options = options = reading.options
        self._warnings = warnings
        self._stack = stack
        self._finder = reading.finder
        self._observer = reading.observer
        catalog = self._load_catalog(options.catalog) if options.catalog else None
        self._selector = CurveSelector(options, catalog, warnings, reading.incomplete)
        self._assembler = TableAssembler(self._selector, stack, self._observer)
        self._visited = {options.catalog.resolve()} if options.catalog else set()

    def curves(self, paths: Iterable[Path | InputFile]) -> Iterator[Curve]:
        path_counts = []
        for path in paths:
            if isinstance(path, Path) and not self._first_visit(path):
                continue
            path_counts.append(counts := PathCounts(path if isinstance(path, Path) else path.path))
            self._selector.counts = counts
            yield from self._curves_at(path) if isinstance(path, Path) else self._file_curves(path)
            if not counts.pending:
                self._check(counts)
        yield from self._assembler.remaining_curves()
        self._selector.close()
        self._settle(path_counts)

    def _load_catalog(self, path: Path) -> Catalog:
        """`--columns` serves the catalog and the files alike, so a name need be in only one of them."""
        named = {role: [name for name in names if not name.isdecimal()] for role, names in self._finder.chosen.items()}
        named["object_id"] = list(filter(None, named.get("object_id", ())))  # that the files have none is not about it
        finder = replace(self._finder, catalog=True, chosen=named, optional=frozenset(CATALOG_ROLES), class_given=False)
        table, mapping = load_catalog(self._source(path), finder, self._warnings)
        self._observer("catalog", str(path), mapping)
        names = {role: plain_name(column.name) for role, column in mapping.columns.items()}
        served = (role for role, name in names.items() if name in map(plain_name, named.get(role, ())))
        self._finder = replace(self._finder, optional=frozenset(served))
        return Catalog(table, path, self._options.radius, self._warnings)

    def _first_visit(self, path: Path) -> bool:
        """A file that is reached twice would have its points counted twice, and a looped link would never end."""
        before = len(self._visited)
        self._visited.add(path.resolve())
        return len(self._visited) > before

    def _source(self, path: Path) -> InputFile:
        if path.is_file() or path.is_dir():
            return InputFile(path, self._options.encoding)
        copy = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="foldwatch-")), "piped")
        with naming_failures(path), path.open("rb") as pipe, copy.open("wb") as file:  # a pipe cannot be read twice
            shutil.copyfileobj(pipe, file)
        return InputFile(path, self._options.encoding, copy)

    def _curves_at(self, path: Path) -> Iterator[Curve]:
        with naming_failures(path):
            if ogle := OgleCatalog.at(path):
                self._observer("OGLE catalog", str(path), None)
                yield from ogle.curves(self._selector)
            elif path.is_dir():
                yield from self._folder_curves(path)
            elif is_zip(path):
                for member in unzipped(path, self._options.encoding):
                    with self._passing_over():
                        yield from self._file_curves(member)
            else:
                yield from self._file_curves(self._source(path))

    def _folder_curves(self, folder: Path) -> Iterator[Curve]:
        for path in data_in(folder):
            if path.name.startswith(".") or not self._first_visit(path):
                continue
            with self._passing_over():
                if not (path.is_file() or path.is_dir()) or not os.access(path, os.R_OK):
                    raise NotATable(f"{path} cannot be opened as a file")
                yield from self._curves_at(path) if path.is_dir() else self._file_curves(self._source(path))

    @contextmanager
    def _passing_over(self) -> Iterator[None]:
        try:
            yield
        except NotATable as error:
            self._warnings.add("Passed over {} other file(s)", str(error))

    def _file_curves(self, source: InputFile) -> Iterator[Curve]:
        if source.format() != "json" or holds_table(source, self._finder):
            with naming_failures(source.path):
                yield from self._assembler.curves(read_table(source, self._finder, self._warnings), source.path)
            return
        self._observer("curve messages", str(source.path), None)
        catalog = self._selector.catalog
        for curve, where in message_curves(source, self._warnings):
            if catalog:
                ra, dec = (math.nan if angle is None else angle for angle in (curve.ra, curve.dec))
                curve.object_id = catalog.match([curve.object_id], ra, dec, where) or curve.object_id
            if self._selector.accept(curve, where):
                settle_times(curve, where, self._warnings, [time_scale(self._options.time_scale)])
                yield curve

    def _check(self, counts: PathCounts) -> None:
        """A path must give a curve. Excused are another band, and one star that is left out from among many files."""
        one_star = len(counts.refused) == 1 and not counts.path.is_dir()
        if not (counts.accepted or one_star or (counts.other_bands and not counts.in_band)):
            raise self._nothing_in(str(counts.path))

    def _settle(self, path_counts: list[PathCounts]) -> None:
        band = self._options.band
        bands = set().union(*(counts.other_bands for counts in path_counts))
        if bands and not any(counts.in_band for counts in path_counts):
            raise FoldwatchError(f"no curve is in band {band}; the bands found are {', '.join(sorted(bands))}")
        if not any(counts.accepted for counts in path_counts):
            raise self._nothing_in(str(path_counts[0].path) if len(path_counts) == 1 else "the files")
        for counts in path_counts:
            if counts.other_bands and not counts.in_band:
                example = f"{counts.path} has {', '.join(sorted(counts.other_bands))}"
                self._warnings.add("Found only other bands in {} path(s)", example)
            elif counts.pending and counts.refused:
                self._check(counts)

    def _nothing_in(self, what: str) -> FoldwatchError:
        return FoldwatchError(". ".join([f"found no curve in {what}", *self._warnings.sentences()]))
