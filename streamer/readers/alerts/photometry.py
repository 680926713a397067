"""The measurements of one curve as `fold` keeps them, and the rule by which new ones join them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Bools, Floats, Ints
from streamer.method.compiled import strict_kernel

MAX_HISTORY = 10_000  # exposures of a curve, which then takes under 500 KB of Kafka's usual 1 MB

# The kinds of measurement. Stores hold these numbers.
VOID = 0  # says that the exposure is of no use for this star
FORCED = 1  # measured at the star's known position
DETECTION = 2  # measured where the difference image shows a source
ARCHIVAL = 3  # from a file or a JSON message
AS_GIVEN = 4  # the same, with a time of unknown scale; all other times are BJD (TDB)
UNPAIRED = 5  # forced, from a store of version 0.1, which did not keep the detection of the same exposure
# The rest are no brightness of the star. Their `mag` and `mag_err` are fluxes in nJy, which `differences` completes.
FORCED_DIFFERENCE = 6
DETECTED_DIFFERENCE = 7
REFERENCE = 8  # the star in the image that was subtracted from this exposure
KINDS = 9

_RELEASED_POINT = [("exposure", "<i8"), ("time", "<f8"), ("mag", "<f4"), ("mag_err", "<f4"), ("kind", "u1")]
POINT = np.dtype([*_RELEASED_POINT, ("instrument", "<i4")])  # 0 if unknown, a chip of ZTF, or an `instrument_code`
_MAX_EXPOSURE = 2**53
_KNOWN, _CHANGED, _FIRST = range(3)  # what `merge` finds of a measurement; the last is the first of its exposure

Photometry = NDArray[np.void]  # of dtype POINT
Masks = Mapping[str, Bools]


class Sifted(NamedTuple):
    """An alert's measurements by band, and how many were dropped for each reason."""

    bands: dict[str, Photometry]
    dropped: Counter[str]

    def join(self, other: "Sifted") -> "Sifted":
        shared = {band: joined(some, other.bands[band]) for band, some in self.bands.items() if band in other.bands}
        return Sifted(self.bands | other.bands | shared, self.dropped + other.dropped)


class Merged(NamedTuple):
    """All of a curve's measurements, those of them that are new or changed, and the number of new exposures."""

    points: Photometry
    news: Photometry
    added: int


def make_points(**columns: Any) -> Photometry:
    points = np.zeros(len(columns["time"]), POINT)
    with np.errstate(invalid="ignore", over="ignore"):  # the points that do not fit are the ones that `sift` drops
        for name, values in columns.items():
            points[name] = values
    return points


def points_from(data: bytes, has_instruments: bool = True) -> Photometry:
    """The inverse of `tobytes`. It copies, or the kernels would be compiled again for arrays that are read-only."""
    if has_instruments:
        return np.frombuffer(bytearray(data), POINT)
    released = np.frombuffer(data, _RELEASED_POINT)
    return make_points(**{name: released[name] for name, _ in _RELEASED_POINT})


def joined(*parts: Photometry) -> Photometry:
    """Several times as fast as numpy's concatenation, which goes field by field."""
    return points_from(b"".join(part.tobytes() for part in parts))


def plausible(mag: Floats) -> Bools:
    """False for NaN, and for 99.99, −99, 29.999 and the other ways to write "missing"."""
    return (mag > -30) & (mag < 29.9)


def sift(points: Photometry, band: Floats, codes: Mapping[str, float], void: Masks, bad: Masks) -> Sifted:
    """Sort points into bands, whose `codes` are the values of `band`, and drop the useless ones.

    `void` and `bad` give a mask for each reason, and a point is counted under the first that holds. Those in `bad` go;
    those in `void` stay, to take their whole exposure with them.
    """
    reasons = [*void, *bad, "invalid"]
    masks = np.array([*void.values(), *bad.values()])
    ordered, ends, counts = _sift(points, band.copy(), np.array([*codes.values()], float), masks, len(void))
    edges = ends.tolist()
    bands = {name: ordered[a:b] for name, a, b in zip(codes, [0, *edges], edges, strict=False) if a < b}
    return Sifted(bands, Counter({name: n for name, n in zip(reasons, counts.tolist(), strict=True) if n}))


@strict_kernel
def _sift(points: Photometry, band: Floats, codes: Floats, masks: Bools, voiding: int) -> tuple[Photometry, Ints, Ints]:
    """The points that stay, band after band; where each band ends; and the count for each mask, then of the invalid."""
    counts, home = np.zeros(len(masks) + 1, np.int64), np.full(len(points), -1)
    for i in range(len(points)):
        point = points[i]
        if np.isfinite(point["time"]) and 0 <= point["exposure"] < _MAX_EXPOSURE:
            for b in range(len(codes)):
                if band[i] == codes[b]:
                    home[i] = b
        reason = 0
        while reason < len(masks) and not masks[reason, i]:
            reason += 1
        if point["kind"] >= FORCED_DIFFERENCE:
            is_sound = np.isfinite(point["mag"]) and (0 < point["mag_err"] < np.inf or point["kind"] == REFERENCE)
        else:
            is_sound = -30 < point["mag"] < 29.9 and 0 < point["mag_err"] < 10
        if reason < len(masks) or home[i] < 0 or not is_sound:
            counts[reason] += 1
            point["kind"], point["mag"], point["mag_err"] = VOID, 0, 0
            if reason >= voiding:
                home[i] = -1
    ordered, ends, n = np.empty_like(points), np.empty(len(codes), np.int64), 0
    for b in range(len(codes)):
        for i in range(len(points)):
            if home[i] == b:
                ordered[n] = points[i]
                n += 1
        ends[b] = n
    return ordered, ends, counts


def merge(old: Photometry, new: Photometry) -> Merged:
    """One measurement of each kind for each of the latest `MAX_HISTORY` exposures, by exposure and then kind.

    `old` is an earlier result. Of an alert's measurements the smallest error wins, so neither the order of alerts nor
    their repetition matters. An archival point that is given again replaces the old one, so a mistake can be mended.
    """
    points, found, changed, added = _merge(old, new, (new["exposure"] * KINDS + new["kind"]).argsort(kind="stable"))
    if changed and len(points) > MAX_HISTORY:
        exposure = points["exposure"]
        starts = np.flatnonzero(np.diff(exposure, prepend=exposure[0] - 1))
        latest = np.zeros(len(starts), bool)
        latest[points["time"][starts].argsort(kind="stable")[-MAX_HISTORY:]] = True
        kept = np.repeat(latest, np.diff(starts, append=len(points))).nonzero()[0]
        points, found = points.take(kept), found[kept]
        added = int(np.count_nonzero(found == _FIRST))
    return Merged(points, points.take(found.nonzero()[0]), added)


@strict_kernel
def _merge(old: Photometry, new: Photometry, order: Ints) -> tuple[Photometry, Ints, bool, int]:
    """Also gives what is found of each point, whether any has changed, and the number of new exposures."""
    points, found = np.empty(len(old) + len(new), old.dtype), np.zeros(len(old) + len(new), np.uint8)
    i = j = n = added = 0
    changed = False
    while i < len(old) or j < len(new):
        is_new = i == len(old) or (j < len(new) and _place(new[order[j]]) < _place(old[i]))
        point = new[order[j]] if is_new else old[i]
        i, j = i + (not is_new), j + is_new
        follows = n > 0 and points[n - 1]["exposure"] == point["exposure"]
        if follows and points[n - 1]["kind"] == VOID and point["kind"] != REFERENCE:
            continue
        if follows and points[n - 1]["kind"] == point["kind"]:
            if not _replaces(point, points[n - 1]):
                continue
            n -= 1
        points[n] = point
        if is_new and found[n] == _KNOWN:
            is_first = not follows and point["kind"] not in (VOID, REFERENCE)
            is_first &= i == len(old) or old[i]["exposure"] != point["exposure"]
            found[n], changed, added = _FIRST if is_first else _CHANGED, True, added + is_first
        n += 1
    return points[:n], found[:n], changed, added


@strict_kernel
def _place(point: Any) -> int:
    return point["exposure"] * KINDS + point["kind"]


@strict_kernel
def _replaces(new: Any, old: Any) -> bool:
    if new["kind"] in (ARCHIVAL, AS_GIVEN):
        same_error = new["mag_err"] == old["mag_err"] or (np.isnan(new["mag_err"]) and np.isnan(old["mag_err"]))
        same_source = new["time"] == old["time"] and new["instrument"] == old["instrument"]
        return not (same_error and same_source and new["mag"] == old["mag"])
    return (new["mag_err"], new["mag"], new["instrument"]) < (old["mag_err"], old["mag"], old["instrument"])
