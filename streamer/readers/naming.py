"""Decides which star the rows of a table belong to: by an id column, the file's name, its header or their position."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Bools, Floats, Ints
from streamer.errors import FoldwatchError
from streamer.readers.catalog import Catalog
from streamer.readers.input_file import bare_name
from streamer.readers.star_index import APART, separation
from streamer.readers.tables.bands import are_bands, band_in_header, band_of_folder
from streamer.readers.tables.names import RANKS, SURVEY_ID, ZTF_OID, plain_name
from streamer.readers.tables.nested import has_lists
from streamer.readers.tables.row_batch import RowBatch

_IDS_TRIED = 1000
_POINTS_A_STAR = 5  # a column with a new value in every few rows numbers exposures, and not stars
_ID_AT_END = re.compile(r"(?<=[-_ ])(?:\d{9,}|ZTF\d\d[a-z]{7})$")  # as in "EPOCH_PHOTOMETRY-Gaia DR3 4000…"


class Naming:
    """For one table, of which `first` is the first batch. With `one_star` the user has said that it has no ids."""

    def __init__(self, first: RowBatch, path: Path, catalog: Catalog | None, one_star: bool, radius: float) -> None:
        self._catalog = catalog
        self._first_place = first.places[0]
        self._names: dict[str, str] = {}  # the table's ids, and their stars
        self._taken: set[str] = set()
        self._joined = False  # whether the table's ids are one star's
        self.star, band = _name_and_band(path, catalog)
        self.band_key = _band_column(first)
        self.shared = False  # whether other files may hold more of `star`
        file_names = (self.star, Path(bare_name(path)).stem, bare_name(path), path.name)
        listed = next((name for name in file_names if catalog and catalog.find(name)), None)
        self.key, known = self._id_column(first, bool(listed))
        self._band = (band if self.key is None else "") or band_in_header(first.mapping.header)
        ids = (
            pc.unique(first.take(first.runs([self.key])[0]).quietly().labels(self.key)).to_pylist() if self.key else []
        )
        self._has_oids = bool(ids) and all(map(ZTF_OID.fullmatch, ids))
        self.id_per_band = self._has_oids or first.mapping.archive.id_per_band
        if self.key is None:
            self._name_the_file(first, listed, one_star)
        elif listed and not known:
            self._claim_for_file(first, self.key, listed)
        elif self._has_oids and _are_one_star(first, ids, radius):
            self._join(first, ids)

    def apply(self, rows: RowBatch) -> tuple[RowBatch, Bools]:
        """The rows with their stars in `object_id`, and for each row whether the catalog gave it another name."""
        if self.band_key:
            rows = rows.with_role("band", rows.cells[self.band_key], rows.roles[self.band_key])
        elif self._band and not rows.mapping.has("band"):
            rows = rows.with_role("band", pa.repeat(self._band, len(rows)))
        if self.key is None:
            if has_lists(rows) and rows.places[-1] > self._first_place:
                raise FoldwatchError(f"{rows.where(-1)}: several stars, but no ids; say --columns object_id=NAME")
            return rows.with_role("object_id", pa.repeat(self.star, len(rows))), np.full(len(rows), self.shared)
        rows = rows.with_role("object_id", rows.cells[self.key], rows.roles[self.key])
        if self._catalog is None and not self._names:
            return rows, np.zeros(len(rows), bool)
        starts, lengths = rows.runs(["object_id"])
        ids = rows.take(starts).labels("object_id").dictionary_encode()
        codes, given = ids.indices.to_numpy(), ids.dictionary.to_pylist()
        if self._catalog:
            self._match(self._catalog, rows.take(starts[np.unique(codes, return_index=True)[1]]), given)
        names = [self._names.get(name, name) for name in given]
        renamed = np.array([name != own for name, own in zip(names, given, strict=True)])[np.repeat(codes, lengths)]
        if self._has_oids and renamed.any():
            rows = _with_facts_of_oids(rows, np.repeat(codes, lengths), given)
        if renamed.any():
            rows = rows.with_role("object_id", pa.array(names).take(np.repeat(codes, lengths)))
        return rows, renamed | self._joined

    def _id_column(self, rows: RowBatch, listed: bool) -> tuple[str | None, bool]:
        """The key of the column of ids, and whether the catalog knows them. It decides among several candidates."""
        keys, fallback = rows.candidates("object_id"), None
        if keys == ["object_id"] and not listed:
            return "object_id", False
        for key in keys:
            ids = pc.unique(rows.take(rows.runs([key])[0]).labels(key))
            name, several = plain_name(rows.roles[key].name), len(ids) > 1
            if key != "object_id" and several and len(ids) * _POINTS_A_STAR > len(rows) and not has_lists(rows):
                continue
            catalog = self._catalog if key == "object_id" or several or not listed else None
            if catalog and any(map(catalog.spelling_of, ids[:_IDS_TRIED].to_pylist())):
                return key, True
            if fallback is None and (key == "object_id" or (several and SURVEY_ID.fullmatch(name))):
                fallback = key
            elif fallback is None and several and not listed:
                advice = f"{rows.roles[key].name} has {len(ids)} values ({rows.where(0)})"
                rows.warnings.add("Took {} file(s) for one star each; if not, say --columns object_id=NAME", advice)
        return fallback, False

    def _name_the_file(self, rows: RowBatch, listed: str | None, one_star: bool) -> None:
        if self._catalog and listed:
            self._catalog.link(self.star, listed)
            return
        ra, dec = _positions(rows.sample())
        if not one_star and np.count_nonzero(separation(ra, dec, ra[0], dec[0]) > APART) > 1:
            raise FoldwatchError(
                f"{rows.where(0)}: the positions are those of several stars, but no column of ids was found; "
                "say --columns object_id=NAME, or object_id= if it is one star"
            )
        declared = str(rows.mapping.constants.get("object_id", ""))
        found = None
        if self._catalog:
            keywords = rows.mapping.header.keywords.items()
            names = [text for name, text in keywords if name in RANKS["object_id"] or SURVEY_ID.fullmatch(name)]
            names += _ID_AT_END.findall(self.star)
            where = rows.where(0)
            found = self._catalog.match([declared or self.star, self.star, *names], ra[0], dec[0], where)
        self.star, self.shared = found or declared or self.star, bool(found or declared)

    def _claim_for_file(self, rows: RowBatch, key: str, listed: str) -> None:
        """The catalog knows the file's name and not its ids. A cone search may have brought a neighbour along."""
        assert self._catalog
        ids = rows.labels(key).to_numpy(zero_copy_only=False).astype(str)
        names, firsts, counts = np.unique(ids, return_index=True, return_counts=True)
        if len(names) == 1 and not self.id_per_band:
            self._catalog.link(names[0], listed)
            return
        ra, dec = _positions(rows.take(firsts))
        entry, main = self._catalog.find(listed) or {}, counts.argmax()
        if np.isfinite(off := separation(ra, dec, entry.get("ra", np.nan), entry.get("dec", np.nan))).any():
            main = np.nanargmin(off)
        apart = separation(ra, dec, ra[main], dec[main])
        own = ~(apart > self._catalog.radius) if self.id_per_band else apart <= self._catalog.radius
        self._catalog.link(self.star, listed)
        self._names = dict.fromkeys(names[own].tolist(), self.star)

    def _join(self, rows: RowBatch, ids: list[str]) -> None:
        """One star's ids take the one that the catalog lists, else its name by position, else the file's name."""
        if self._catalog:
            if len(listed := list(filter(self._catalog.find, ids))) > 1:
                return
            ra, dec = _positions(rows.sample())
            self.star = self._catalog.match([*listed, self.star], ra[0], dec[0], rows.where(0)) or self.star
        self._names, self._joined = dict.fromkeys(ids, self.star), True
        rows.warnings.add("Joined ZTF's ids for each band and field into {} star(s)", f"{self.star} ({rows.where(0)})")

    def _match(self, catalog: Catalog, firsts: RowBatch, ids: list[str]) -> None:
        """Find the stars of the new ids. One that the table has by its id is not given a neighbour's points too."""
        unknown = []
        for row, name in enumerate(ids):
            if name not in self._names:
                self._names[name] = name
                if catalog.find(name):
                    self._taken.add(name)
                elif name:
                    unknown.append(row)
        ra, dec = _positions(firsts.take(np.array(unknown, np.int64)))
        taken = set() if self.id_per_band else self._taken
        for at in np.argsort(catalog.distances(ra, dec), kind="stable"):
            name = ids[unknown[at]]
            if found := catalog.match([name], ra[at], dec[at], firsts.where(unknown[at]), taken):
                self._names[name] = found
                self._taken.add(found)


def _are_one_star(rows: RowBatch, oids: list[str], radius: float) -> bool:
    """A star has one id for each filter and quadrant. With no position, allow one quadrant in each of two grids."""
    parts = [ZTF_OID.findall(oid)[0] for oid in oids]
    if len(oids) == 1 or len(set(parts)) < len(oids) or len(np.unique(rows.quietly().periods())) > 1:
        return False
    ra, dec = _positions(rows)
    if (placed := np.isfinite(ra + dec)).any():
        off = separation(ra[placed], dec[placed], ra[placed][0], dec[placed][0])
        return bool(np.percentile(off, 90) <= radius and off.max() < APART)
    return len({(field, quadrant) for field, _, quadrant in parts}) == len({len(field) for field, _, _ in parts})


def _with_facts_of_oids(rows: RowBatch, codes: Ints, oids: list[str]) -> RowBatch:
    """Ids that are joined must leave their band and field behind, if no column has those."""
    parts = [ZTF_OID.fullmatch(oid) for oid in oids]
    if "instrument" not in rows.cells:
        places = [f"{part[1]}/{4 * int(part[3][:2]) + int(part[3][2]) - 5}" if part else "" for part in parts]
        rows = rows.with_role("instrument", pa.array(places).take(codes))  # the field and the rcid, as in alerts
    if "band" not in rows.cells or not rows.filled("band").any():
        bands = [f"z{'gri'[int(part[2]) - 1]}" if part else "" for part in parts]
        rows = rows.with_role("band", pa.array(bands).take(codes))
    return rows


def _name_and_band(path: Path, catalog: Catalog | None) -> tuple[str, str]:
    """The id and band of a file that holds one star and does not name it."""
    stem = re.sub(r"\.[A-Za-z]\w*$", "", bare_name(path))
    if macho := re.fullmatch(r"(?:lc_)?(\d+\.\d+\.\d+)\.([BR])", stem):
        return macho[1], macho[2]
    suffixed = re.fullmatch(r"(.+)[._-]([A-Za-z]{1,2})", stem)
    if suffixed and catalog and catalog.find(suffixed[1]) and not catalog.find(stem):
        return suffixed[1], suffixed[2]
    return stem, band_of_folder(path.parent)


def _band_column(rows: RowBatch) -> str | None:
    """The key of a column with no usual name whose values are bands."""
    for key in rows.candidates("band"):
        if key != "band" and are_bands(name := rows.roles[key].name, pc.unique(rows.labels(key)).to_pylist()):
            rows.warnings.add("Took a column of {} table(s) for the band, by its values", f"{name} ({rows.where(0)})")
            return key
    return None


def _positions(rows: RowBatch) -> tuple[Floats, Floats]:
    return rows.quietly().positions()  # the grouping of the rows reports what is wrong with them
