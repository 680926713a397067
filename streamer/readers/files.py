"""Reads light curves from files and folders, whatever their format."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property
from os import PathLike
from pathlib import Path

from streamer.curve import Curve
from streamer.errors import FoldwatchError
from streamer.readers.admission import Account, Admission
from streamer.readers.catalog import Catalog, load_catalog
from streamer.readers.cells import is_list
from streamer.readers.columns import CATALOG_ROLES, Wanted, parse_choices, plain_name
from streamer.readers.messages import message_curves
from streamer.readers.notes import NotATable, Notes
from streamer.readers.ogle import OgleCatalog
from streamer.readers.options import ReadOptions
from streamer.readers.points import Gathering
from streamer.readers.sources import Source, bare_name, naming_failures
from streamer.readers.stars import explode, has_lists, star_curves
from streamer.readers.tables import count_curves, open_table


def read(
    *paths: str | PathLike[str],
    band: str | None = None,
    var_class: str | None = None,
    survey: str | None = None,
    period: float | None = None,
    catalog: str | PathLike[str] | None = None,
    columns: Iterable[str] | Mapping[str, str] = (),
    encoding: str | None = None,
) -> "Reading":
    """The curves in files and folders, uncleaned, to be iterated over.

    `band` keeps one band. `var_class`, `survey` and `period` (days) are for stars that are given none. `catalog`
    is a table of periods, classes and positions. `columns` maps roles to unusual names, as {"mag": "Vmag"} or
    ["mag=Vmag"]. `encoding` is the code page of text that is not Unicode.
    """
    if isinstance(columns, Mapping):
        columns = [f"{role}={name}" for role, name in columns.items()]
    options = ReadOptions(
        band=band,
        var_class=var_class,
        survey=survey,
        period=period,
        catalog=None if catalog is None else Path(catalog),
        columns=tuple(columns.split(",") if isinstance(columns, str) else columns),
        encoding=encoding,
    )
    return Reading(paths, options)


class Reading:
    """Curves, read as they are asked for. Afterwards `notes` says what was passed over; it is logged as well."""

    def __init__(self, paths: Iterable[str | PathLike[str]], options: ReadOptions) -> None:
        self.paths = tuple(dict.fromkeys(Path(path).expanduser() for path in paths))
        self.options = options
        self.notes: list[str] = []
        if not self.paths:
            raise FoldwatchError("name at least one file or folder to read")
        for path in (*self.paths, options.catalog):
            if path and not path.exists():
                raise FoldwatchError(f"there is no file or folder {path}")

    @cached_property
    def total(self) -> int | None:
        """The number of curves to expect, if that can be told without reading their points."""
        if self.options.catalog or self.options.period:
            return None
        total = 0
        for path in self.paths:
            if (count := self._count(path)) is None:
                return None
            total += count
        return total

    def __iter__(self) -> Iterator[Curve]:
        notes = Notes()
        try:
            with ExitStack() as stack:
                yield from _Pass(self.options, notes, stack).curves(self.paths)
        except GeneratorExit:  # a caller that stops early still learns what was passed over until then
            notes.log()
            raise
        else:
            notes.log()
        finally:
            self.notes = notes.sentences()

    def _count(self, path: Path) -> int | None:
        try:
            with naming_failures(path):
                if ogle := OgleCatalog.at(path):
                    return ogle.count(self.options.band)
                wanted = Wanted(chosen=parse_choices(self.options.columns))
                return count_curves(Source(path), wanted, self.options.band) if path.is_file() else None
        except FoldwatchError:
            return None  # reading will say what is wrong


class _Pass:
    """One pass over the paths."""

    def __init__(self, options: ReadOptions, notes: Notes, stack: ExitStack) -> None:
        self._options = options
        self._notes = notes
        self._stack = stack
        self._wanted = Wanted(chosen=parse_choices(options.columns))
        catalog = self._load_catalog(options.catalog) if options.catalog else None
        self._admission = Admission(options, catalog, notes)
        self._gathering = Gathering(self._admission, stack)
        self._visited = {options.catalog.resolve()} if options.catalog else set()

    def curves(self, paths: Iterable[Path]) -> Iterator[Curve]:
        accounts = []
        for path in paths:
            if not self._first_visit(path):
                continue
            accounts.append(account := Account(path))
            self._admission.account = account
            yield from self._curves_at(path)
            if not account.pending:
                self._check(account)
        yield from self._gathering.curves()
        self._admission.close()
        self._settle(accounts)

    def _load_catalog(self, path: Path) -> Catalog:
        """`--columns` serves the catalog and the files alike, so a name need be in only one of them."""
        named = {role: [name for name in names if not name.isdecimal()] for role, names in self._wanted.chosen.items()}
        wanted = Wanted(catalog=True, chosen=named, optional=frozenset(CATALOG_ROLES))
        table, roles = load_catalog(self._source(path), wanted, self._notes)
        served = (
            role for role, column in roles.items() if plain_name(column.name) in map(plain_name, named.get(role, ()))
        )
        self._wanted = Wanted(chosen=self._wanted.chosen, optional=frozenset(served))
        return Catalog(table, path)

    def _first_visit(self, path: Path) -> bool:
        """A file that is reached twice would have its points counted twice, and a looped link would never end."""
        before = len(self._visited)
        self._visited.add(path.resolve())
        return len(self._visited) > before

    def _source(self, path: Path) -> Source:
        if path.is_file() or path.is_dir():
            return Source(path, self._options.encoding)
        copy = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="foldwatch-")), "piped")
        with naming_failures(path), path.open("rb") as pipe, copy.open("wb") as file:  # a pipe cannot be read twice
            shutil.copyfileobj(pipe, file)
        return Source(path, self._options.encoding, copy)

    def _curves_at(self, path: Path) -> Iterator[Curve]:
        with naming_failures(path):
            if ogle := OgleCatalog.at(path):
                yield from ogle.curves(self._admission)
            elif path.is_dir():
                yield from self._folder_curves(path)
            else:
                yield from self._file_curves(self._source(path))

    def _folder_curves(self, folder: Path) -> Iterator[Curve]:
        for path in sorted(folder.iterdir()):
            if path.name.startswith(".") or not self._first_visit(path):
                continue
            try:
                if not (path.is_file() or path.is_dir()) or not os.access(path, os.R_OK):
                    raise NotATable(f"{path} cannot be opened as a file")
                yield from self._curves_at(path) if path.is_dir() else self._file_curves(self._source(path))
            except NotATable as error:
                self._notes.add("Passed over {} other file(s)", str(error))

    def _file_curves(self, source: Source) -> Iterator[Curve]:
        admission, path = self._admission, source.path
        if source.format() == "json":
            yield from message_curves(source, admission)
            return
        roles, batches = open_table(source, self._wanted, self._notes)
        if (first := next(batches, None)) is None:
            raise NotATable(f"{path} has no rows of data")
        named = "object_id" in roles
        unnamed = ("", "") if named else admission.name_from_file(path)
        aliases = (Path(bare_name(path)).stem, bare_name(path), path.name)
        with ExitStack() as stack, naming_failures(path):
            gathering = self._gathering if named else Gathering(admission, stack)
            for rows in itertools.chain([first], batches):
                if "band" in rows.cells and is_list(rows.cells["band"].type):
                    rows = explode(rows)
                if has_lists(rows):
                    yield from star_curves(rows, admission, unnamed)
                else:
                    gathering.add(rows, unnamed, aliases)
                    admission.account.pending |= named
            if not named:
                yield from gathering.curves()

    def _check(self, account: Account) -> None:
        """A path must give a curve. Excused are another band, and one star that is left out from among many files."""
        one_star = len(account.refused) == 1 and not account.path.is_dir()
        if not (account.admitted or one_star or (account.other_bands and not account.in_band)):
            raise self._nothing_in(str(account.path))

    def _settle(self, accounts: list[Account]) -> None:
        band = self._options.band
        bands = set().union(*(account.other_bands for account in accounts))
        if bands and not any(account.in_band for account in accounts):
            raise FoldwatchError(f"no curve is in band {band}; the bands found are {', '.join(sorted(bands))}")
        if not any(account.admitted for account in accounts):
            raise self._nothing_in(str(accounts[0].path) if len(accounts) == 1 else "the files")
        for account in accounts:
            if account.other_bands and not account.in_band:
                example = f"{account.path} has {', '.join(sorted(account.other_bands))}"
                self._notes.add("Found only other bands in {} path(s)", example)
            elif account.pending and account.refused:
                self._check(account)

    def _nothing_in(self, what: str) -> FoldwatchError:
        return FoldwatchError(". ".join([f"found no curve in {what}", *self._notes.sentences()]))
