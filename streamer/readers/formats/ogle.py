"""An OGLE catalog as it is published: tables of stars, and a file of photometry for each star and band."""

import io
import re
import tarfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from warnings import catch_warnings

import numpy as np

from streamer.curve import Curve, Floats
from streamer.errors import FoldwatchError
from streamer.readers.formats.any_table import read_table
from streamer.readers.formats.ogle_tables import OgleStar, is_ogle_table, read_ogle_tables
from streamer.readers.input_file import InputFile, bare_name, naming_failures
from streamer.readers.selection import NO_PHOTOMETRY, CurveSelector
from streamer.readers.tables.roles import ColumnFinder
from streamer.readers.timing import settle_times, time_scale
from streamer.readers.warning_counter import NotATable, Warnings

_PHOTOMETRY = re.compile(r"phot(_ogle\d)?(\.tar(\.\w+)?|\.tgz)?")
_COLUMNS = ColumnFinder(chosen={"time": ["1"], "mag": ["2"], "mag_err": ["3"]}, optional=frozenset({"mag_err"}))
_LARGEST_FILE = 32 * 2**20


@dataclass(frozen=True)
class OgleCatalog:
    tables: Sequence[Path]
    photometry: Sequence[Path]  # folders and archives, of which the first is read
    whole: bool = True  # false if one table was named, and the other tables' stars are not missed

    @classmethod
    def at(cls, path: Path) -> "OgleCatalog | None":
        """The catalog that a folder holds, or the part of it that one table lists."""
        folder = path if path.is_dir() else path.parent
        if folder != path and not is_ogle_table(path):
            return None
        entries = sorted(folder.iterdir())
        photometry = [entry for entry in reversed(entries) if _PHOTOMETRY.fullmatch(entry.name)]
        photometry.sort(key=lambda entry: ("_" in entry.name, _phase_of(entry), not entry.is_dir()))
        if folder != path:
            return cls([path], photometry, whole=False)
        likely = photometry or any(bare_name(entry) == "ident.dat" for entry in entries)
        tables = list(filter(is_ogle_table, entries)) if likely else []
        return cls(tables, photometry) if tables else None

    def count(self, band: str | None) -> int | None:
        if not (self.photometry and self.photometry[0].is_dir()):
            return None
        stars = _by_file_stem(read_ogle_tables(self.tables, Warnings()))
        named = (_stem_and_band(source.path) for source in _files(self.photometry[0], Warnings()))
        return sum(stem.lower() in stars and (not band or own in (band, "")) for stem, own in named)

    def curves(self, selector: CurveSelector) -> Iterator[Curve]:
        warnings, folder = selector.warnings, self.tables[0].parent
        if not self.photometry:
            raise NotATable(f"{folder} has OGLE's tables but neither phot/ nor phot.tar.gz")
        for other in self.photometry[1:]:
            if other.name.partition(".")[0] != self.photometry[0].name.partition(".")[0]:
                warnings.add("Passed over {} older set(s) of photometry", str(other))
        listed = read_ogle_tables(self.tables, warnings)
        stars, missing = _by_file_stem(listed), dict.fromkeys(listed)
        for source in _files(self.photometry[0], warnings):
            stem, band = _stem_and_band(source.path)
            star = stars.get(stem.lower())
            if star is None and not self.whole:
                continue
            curve = _described(star, selector.options.survey) if star else Curve(object_id=stem, var_class="")
            curve.band = band
            if selector.accept(curve, str(source.path)):
                try:
                    curve.time, curve.mag, curve.mag_err = _photometry(source, warnings)
                except FoldwatchError as error:
                    selector.withdraw("Passed over {} unreadable file(s) of photometry", str(error))
                else:
                    settle_times(
                        curve, str(source.path), warnings, [time_scale(selector.options.time_scale, None, "HJD")]
                    )
                    yield curve
            if selector.wants(band):
                missing.pop(curve.object_id, None)
        for name in missing:
            warnings.add(NO_PHOTOMETRY, f"{name} ({folder})")


def _phase_of(photometry: Path) -> int:
    """Sorts the newest phase of the survey first."""
    return -int("".join(re.findall(r"_ogle(\d)", photometry.name)) or 0)


def _by_file_stem(listed: dict[str, OgleStar]) -> dict[str, OgleStar]:
    uses = Counter(star.file_stem for star in listed.values())  # OGLE-II's numbers repeat from field to field
    short = {star.file_stem.lower(): star for star in listed.values() if uses[star.file_stem] == 1}
    return short | {name.lower(): star for name, star in listed.items()}


def _described(star: OgleStar, survey: str | None) -> Curve:
    return Curve(
        object_id=star.object_id,
        var_class=star.var_class or "",
        survey=survey or star.survey,
        period=star.period,
        ra=star.ra,
        dec=star.dec,
        meta={"subtype": star.subtype} if star.subtype else None,
    )


def _stem_and_band(path: Path) -> tuple[str, str]:
    folder = path.parent.name
    return re.sub(r"(?i)\.dat$", "", bare_name(path)), "" if _PHOTOMETRY.fullmatch(folder) else folder


def _files(photometry: Path, warnings: Warnings) -> Iterator[InputFile]:
    if photometry.is_dir():
        paths = sorted([*photometry.glob("*"), *photometry.glob("*/*")])
        yield from (InputFile(path) for path in paths if not path.name.startswith(".") and path.is_file())
        return
    with InputFile(photometry).binary() as raw, naming_failures(photometry), tarfile.open(None, "r|", raw) as archive:
        while member := archive.next():  # in one pass, and nothing is unpacked to disk
            archive.members.clear()  # type: ignore[attr-defined]
            path = photometry / member.name.lstrip("/")
            if member.isdir() or path.name.startswith("."):
                continue
            if member.isfile() and member.size <= _LARGEST_FILE and (content := archive.extractfile(member)):
                yield InputFile(path, stored=content.read())
            else:
                warnings.add("Passed over {} link(s) or huge file(s) in an archive", str(path))
        while raw.read(2**20):  # gzip checks its sum only at the very end
            pass


def _photometry(source: InputFile, warnings: Warnings) -> tuple[Floats, Floats, Floats | None]:
    """Time, magnitude and error. A file as OGLE wrote it needs none of the care that an edited one gets."""
    with source.binary() as raw, catch_warnings(action="error"):
        try:
            time, mag, error = np.loadtxt(io.BytesIO(raw.read()), usecols=(0, 1, 2), ndmin=2, comments=None).T.copy()
        except (ValueError, UserWarning):
            pass
        else:
            return time, mag, error
    batches = list(read_table(source, _COLUMNS, warnings))
    pieces = [[rows.numbers(role) for role in ("time", "mag", "mag_err")] for rows in batches]
    if not pieces:
        raise NotATable(f"{source.path} has no rows of data")
    time, mag, error = np.concatenate(pieces, axis=1)
    return time, mag, error if "mag_err" in batches[0].cells else None
