"""Finds an alert's star in the user's catalog: by id, or else by position."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Ints
from streamer.errors import FoldwatchError
from streamer.readers.star_index import NO_MATCH, SkyIndex
from streamer.readers.timescales import Place

log = logging.getLogger(__name__)

Degrees = Sequence[float | None]


class CatalogStar(NamedTuple):
    """A star of the catalog. `period` is in days; `ra` and `dec` are in degrees.

    A star for the search may have no period, and an empty class.
    """

    object_id: str
    var_class: str
    period: float | None
    ra: float | None
    dec: float | None

    @property
    def place(self) -> Place | None:
        return sky_place(self.ra, self.dec)


def sky_place(ra: float | None, dec: float | None) -> Place | None:
    """The two, if they are a position."""
    return (ra, dec) if ra is not None and dec is not None and abs(ra) <= 360 and abs(dec) <= 90 else None


class Matcher:
    """`catalog` has the columns of `CatalogStar`; `radius` is in arcseconds, and 0 matches by id alone.

    With `incomplete`, stars that lack a class or a period are kept too.
    No row becomes a Python object until it matches, so that millions take under 200 bytes each.
    """

    def __init__(self, catalog: pa.Table, radius: float, incomplete: bool = False) -> None:
        self.catalog = _foldable(catalog.select(CatalogStar._fields), incomplete).combine_chunks()
        self._ids = self.catalog["object_id"]
        chunks = self.catalog.select(["object_id"]).to_batches(65_536)
        hashes = np.concatenate([_hashes([]), *(_hashes(chunk[0].to_pylist()) for chunk in chunks)])
        self._by_hash = np.argsort(hashes, kind="stable")
        self._hashes = hashes[self._by_hash]
        self._refuse_contradictions()

        ra, dec = (self.catalog[name].cast(pa.float64()).to_numpy() for name in ("ra", "dec"))
        self._sky = SkyIndex(ra, dec, radius)

    def match(self, ids: Sequence[str], ra: Degrees, dec: Degrees) -> list[CatalogStar | None]:
        """For each object, the star of the same id, or else the nearest within the radius, or else None."""
        rows = self._rows_by_id(ids)
        unmatched = rows == NO_MATCH
        rows[unmatched] = self._sky.nearest(*np.array([ra, dec], np.float64)[:, unmatched])[0]
        return self._stars(rows)

    def by_id(self, ids: Sequence[str]) -> list[CatalogStar | None]:
        return self._stars(self._rows_by_id(ids))

    def _stars(self, rows: Ints) -> list[CatalogStar | None]:
        stars = zip(*self.catalog.take(rows[rows != NO_MATCH]).to_pydict().values(), strict=True)
        return [None if row == NO_MATCH else CatalogStar(*next(stars)) for row in rows.tolist()]

    def _refuse_contradictions(self) -> None:
        twins = np.flatnonzero(np.diff(self._hashes) == 0)
        one, other = (self.catalog.take(self._by_hash[rows]) for rows in (twins, twins + 1))
        for field in ("var_class", "period"):
            clash = pc.and_(pc.equal(one["object_id"], other["object_id"]), pc.not_equal(one[field], other[field]))
            if (k := pc.index(clash, True).as_py()) >= 0:
                star, values = one["object_id"][k], sorted([one[field][k].as_py(), other[field][k].as_py()])
                raise FoldwatchError(f"the catalog lists {star} twice, with {field} {values[0]} and {values[1]}")

    def _rows_by_id(self, ids: Sequence[str]) -> Ints:
        hashes, rows = _hashes(ids), np.full(len(ids), NO_MATCH)
        first, last = np.searchsorted(self._hashes, hashes), np.searchsorted(self._hashes, hashes, side="right")
        asked = np.repeat(np.arange(len(ids)), last - first)  # once for each row that has its hash
        alike = self._by_hash[first[asked] + np.arange(len(asked)) - np.searchsorted(asked, asked)]
        names = self._ids.take(alike).to_pylist()
        for k, row, name in reversed([*zip(asked.tolist(), alike.tolist(), names, strict=True)]):  # the first wins
            if name == ids[k]:
                rows[k] = row
        return rows


def unlisted_star(object_id: str) -> CatalogStar:
    """Stands for a star that no catalog knows."""
    return CatalogStar(object_id, "", None, None, None)


def _foldable(catalog: pa.Table, incomplete: bool) -> pa.Table:
    """The stars that have a class, a period, and an id or else a position, after which they are then named."""
    if catalog["object_id"].null_count:
        ra, dec = (pc.round(catalog[name], 6).cast(pa.string()) for name in ("ra", "dec"))
        named = pc.coalesce(catalog["object_id"], pc.binary_join_element_wise(ra, dec, " "))
        catalog = catalog.set_column(0, "object_id", named)
    has_period = np.nan_to_num(catalog["period"].to_numpy(), posinf=0) > 0
    needs = {"an id or a position": (catalog["object_id"].is_valid().to_numpy(), "")}
    if incomplete:
        catalog = catalog.set_column(1, "var_class", catalog["var_class"].fill_null(""))
        catalog = catalog.set_column(2, "period", pc.if_else(has_period, catalog["period"], None))
    else:
        hint = "; --find-periods sends such stars to the search"
        needs |= {"a class": (catalog["var_class"].is_valid().to_numpy(), hint), "a period above 0": (has_period, hint)}
    keep = np.ones(len(catalog), bool)
    for need, (has_it, hint) in needs.items():
        lacking, keep = np.count_nonzero(keep & ~has_it), keep & has_it
        if lacking and not keep.any():
            raise FoldwatchError(f"no star of the catalog has {need}; --columns names a column that is not found{hint}")
        if lacking:
            log.warning("%s of the catalog's stars lack %s, and are left out%s", f"{lacking:,}", need, hint)
    return catalog if keep.all() else catalog.filter(keep)


def _hashes(ids: Sequence[str]) -> Ints:
    return np.fromiter(map(hash, ids), np.int64, len(ids))
