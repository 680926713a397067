"""Finds rows of a large catalog by id or by position, with no Python object for a row."""

from collections.abc import Callable, Iterator

import erfa
import numpy as np
import pyarrow as pa

from streamer.curve import Floats, Ints

NO_MATCH = -1
APART = 60.0  # arcseconds; no survey's positions of one star scatter so far


class IdIndex:
    """Sorted hashes, which take a tenth of the memory of a dictionary. `key` gives the form in which ids compare."""

    def __init__(self, ids: pa.ChunkedArray, key: Callable[[str], str] = str) -> None:
        self._ids, self._key = ids.combine_chunks(), key
        texts = (text for at in range(0, len(ids), 2**16) for text in self._ids[at : at + 2**16].to_pylist())
        hashes = np.fromiter((hash(text and key(text)) for text in texts), np.int64, len(ids))
        self._order = np.argsort(hashes, kind="stable")
        self._hashes = hashes[self._order]

    def rows(self, object_id: str) -> Iterator[int]:
        code = hash(wanted := self._key(object_id))
        for row in self._order[self._hashes.searchsorted(code) : self._hashes.searchsorted(code, "right")].tolist():
            if (text := self._ids[row].as_py()) and self._key(text) == wanted:
                yield row


class SkyIndex:
    """Positions in degrees, NaN where there is none. `radius` is in arcseconds, and 0 matches nothing."""

    def __init__(self, ra: Floats, dec: Floats, radius: float) -> None:
        from scipy.spatial import KDTree  # slow to import, and most readings match by id

        self._placed = np.flatnonzero(np.isfinite(ra) & np.isfinite(dec) & (radius > 0))
        self._tree = KDTree(_unit_vectors(ra[self._placed], dec[self._placed]), leafsize=64, balanced_tree=False)
        self._chord = 2 * np.sin(np.radians(radius / 3600) / 2)

    def nearest(self, ra: Floats, dec: Floats) -> tuple[Ints, Floats]:
        """For each position, the nearest row within the radius and its distance in arcseconds; or NO_MATCH and inf."""
        rows, distance = np.full(len(ra), NO_MATCH), np.full(len(ra), np.inf)
        asked = np.flatnonzero((np.abs(ra) <= 360) & (np.abs(dec) <= 90))
        if len(asked) and len(self._placed):
            chords, nearest = self._tree.query(_unit_vectors(ra[asked], dec[asked]), distance_upper_bound=self._chord)
            found = np.isfinite(chords)
            rows[asked[found]], distance[asked] = self._placed[nearest[found]], np.degrees(chords) * 3600
        return rows, distance


def separation(ra: Floats, dec: Floats, ra0: float, dec0: float) -> Floats:
    """In arcseconds, for small angles; all in degrees."""
    return 3600 * np.hypot(((ra - ra0 + 180) % 360 - 180) * np.cos(np.radians(dec0)), dec - dec0)


def _unit_vectors(ra: Floats, dec: Floats) -> Floats:
    return erfa.s2c(np.radians(ra), np.radians(dec))
