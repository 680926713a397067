"""The r² of many pairs of curves at their best lags, without transforming to every lag.

Each of the four factors of r² (see `exact.py`) is a cross-correlation, and so the inverse transform of a product of
spectra. Folding that product in two gives the even lags, exactly, from a transform of half the length. A *couple* of
partners rides in one transform, as its real and imaginary parts, and so fills the even and the odd lanes of a vector.

An odd lag is interpolated from the even ones. The error of that is at most the *slack*: the sum over the harmonics of
the product's amplitude times the interpolation's error for that harmonic. This bounds r² at the lag, and only a lag
whose bound beats the best even one is summed in full. Real curves leave one or two such lags, and rougher ones more:
the bound decides the cost, and never the result.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
import pyfftw

from streamer.curve import Floats, Ints
from streamer.method.compiled import inlined, kernel
from streamer.method.lanes import (
    LANES,
    Lanes,
    alternate,
    interleave,
    lane,
    larger,
    largest_by_parity,
    load,
    lowest_bit,
    magnitude,
    store,
    total,
    where_above,
)
from streamer.method.paper.centroid import Shapes, restore
from streamer.method.paper.fourier import HARMONICS, execute, handle_of, spectra_of
from streamer.method.paper.smoothing import GRID

ROWS = 48  # curves that meet each couple while that is in the processor's cache

_HALF = GRID // 2
_ROW = LANES + GRID + LANES  # a factor of a couple at the even lags, between copies of its two ends

# Weights of the lags 1, 3, 5... away on either side. The rough interpolation rules out most lags cheaply. The fine one
# has the least slack on the spectra of ASAS and EROS curves; any weights would give the same results.
_ROUGH, _FINE = (0.5,), (0.6043, -0.1312, 0.0309, -0.004)
# The first harmonics of bands, within which the slack is bounded by Cauchy and Schwarz.
_BANDS = {
    _ROUGH: (0, 2, 3, 4, 6, 8, 10, 13, 16, 19, 22, 26, 30, 36, 44, 60),
    _FINE: (0, 12, 18, 22, 25, 28, 31, 34, 37, 41, 45, 50, 57, 66, 80, 100),
}
_BAND_COUNT = 16
_NORMS = _BAND_COUNT * LANES  # by band; then by interpolation, factor and partner, which fill one vector


class _Side(NamedTuple):
    """What some curves bring to their pairs, as `_rows` and `_couples` lay it out."""

    spectra: Floats
    norms: Floats
    curves: Floats


class Pairs:
    """The lower triangle of the matrix. With no `weights` only one factor varies, and only that is transformed."""

    def __init__(self, shapes: Shapes, weights: Floats | None) -> None:
        self._shapes, self._weights = shapes, weights
        self._factors, count = 1 if weights is None else 4, -(-len(shapes) // 2)
        sizes = self._factors * 2 * GRID, _NORMS, 4 * GRID
        self._partners = _Side(*(pyfftw.empty_aligned((count, size), np.float32, n=64) for size in sizes))
        for start in range(0, count, 128):
            for column, part in zip(self._partners, self._couples(start, min(start + 128, count)), strict=True):
                column[start : start + 128] = part.reshape(len(part), -1)

    def strip(self, first: int) -> Floats:
        """The r² of up to `ROWS` curves from `first` on with all before each; zero on and above the diagonal."""
        end, transform = min(first + ROWS, len(self._shapes)), _TRANSFORMS[self._factors]
        strip = np.empty((end - first, end + end % 2), np.float32)
        own = _Side(*(_aligned(part.reshape(len(part), -1)) for part in self._rows(first, end)))
        _fill(strip, *own, *self._partners, *transform.prepared())
        strip[:, first:] = np.tril(strip[:, first:], -1)
        # Very uneven weights can lift the paper's product of slopes above one.
        return np.minimum(strip, 1, out=strip)[:, :end]

    def _curves(self, indices: Ints) -> tuple[Floats, Floats]:
        curve = restore(self._shapes[indices])
        if self._weights is None:
            return curve / np.linalg.norm(curve, axis=1, keepdims=True), np.ones_like(curve)
        return curve, self._weights[indices].astype(np.float32)

    def _rows(self, start: int, end: int) -> _Side:
        """The curves as x. Each comes twice over, so that it can be read from any lag on."""
        x, w = self._curves(np.arange(start, end))
        spectra, norms = _analysed(x, x * w, x * x, w)
        planes = _planes(spectra[:, : self._factors].conj()) * np.float32(1 / GRID)
        return _Side(planes, np.repeat(norms, 2, axis=-1), np.hstack([x, x, w, w]))

    def _couples(self, start: int, end: int) -> _Side:
        """The curves as y, two by two. The last curve is its own partner if it has none."""
        y, w = self._curves(np.minimum(np.arange(2 * start, 2 * end), len(self._shapes) - 1))
        spectra, norms = _analysed(y * w, y, w, y * y)
        planes = _planes(spectra[0::2, : self._factors] + 1j * spectra[1::2, : self._factors])
        return _Side(planes, np.stack([norms[0::2], norms[1::2]], axis=-1), np.hstack([y, w]).reshape(-1, 4 * GRID))


def _analysed(*terms: Floats) -> tuple[Any, Floats]:
    """The whole spectra of the four terms, (curves, 4, GRID), and their norms, (curves, bands, interpolations, 4)."""
    half = spectra_of(np.stack(terms, axis=1).reshape(-1, GRID)).reshape(-1, len(terms), HARMONICS)
    norms = np.sqrt((half.real**2 + half.imag**2) @ _ERRORS).reshape(-1, len(terms), _BAND_COUNT, len(_BANDS))
    return np.concatenate([half, half[..., -2:0:-1].conj()], axis=-1), norms.transpose(0, 2, 3, 1)


def _errors_of(weights: tuple[float, ...]) -> Floats:
    """The most that a harmonic of amplitude one puts `_between` out by: (harmonics, bands), zero outside its band."""
    harmonic = np.arange(HARMONICS)
    response = sum(2 * w * np.cos((2 * i + 1) * 2 * np.pi * harmonic / GRID) for i, w in enumerate(weights))
    errors = np.abs(1 - response) / (weights[0] * GRID)
    errors[1:-1] *= 2  # for the negative frequencies
    return errors[:, None] * np.eye(_BAND_COUNT)[np.digitize(harmonic, _BANDS[weights]) - 1]


_ERRORS = np.stack([_errors_of(weights) for weights in _BANDS], axis=-1).reshape(HARMONICS, -1).astype(np.float32)


def _planes(spectra: Any) -> Floats:
    return np.concatenate([spectra.real, spectra.imag], axis=-1)


def _aligned(values: Floats) -> Floats:
    return pyfftw.byte_align(np.ascontiguousarray(values), n=64, dtype=np.float32)


class _Transform(threading.local):
    """One thread's buffers for a curve and a couple, and its plan between them."""

    def __init__(self, factors: int) -> None:
        self._factors, self._plan = factors, None

    def prepared(self) -> tuple[Floats, Floats, tuple[int, int]]:
        if self._plan is None:
            self._folded = pyfftw.empty_aligned((self._factors, GRID), np.float32, n=64)
            self._by_lag = pyfftw.ones_aligned((4, _ROW), np.float32, n=64)
            given, made = (a.view(np.complex64) for a in (self._folded, self._by_lag[: self._factors, LANES:-LANES]))
            flags = ["FFTW_PATIENT", "FFTW_DESTROY_INPUT"]
            self._plan = pyfftw.FFTW(given, made, direction="FFTW_BACKWARD", flags=flags)
        return self._folded, self._by_lag, handle_of(self._plan)


_TRANSFORMS = {factors: _Transform(factors) for factors in (1, 4)}


@inlined
def _multiply_and_fold(x: Floats, x_at: int, y: Floats, y_at: int, folded: Floats, at: int) -> None:
    for k in range(0, _HALF, LANES):
        i, j = x_at + k, y_at + k
        a, b, p, q = load(x, i), load(x, i + GRID), load(y, j), load(y, j + GRID)
        real, imaginary = a * p - b * q, a * q + b * p
        i, j = i + _HALF, j + _HALF
        a, b, p, q = load(x, i), load(x, i + GRID), load(y, j), load(y, j + GRID)
        low, high = interleave(real + a * p - b * q, imaginary + a * q + b * p)
        store(folded, at + 2 * k, low)
        store(folded, at + 2 * k + LANES, high)


@inlined
def _between(by_lag: Floats, at: int, weights: tuple[float, ...]) -> Lanes:
    """A factor at the lags that follow those `at`, over the first weight: r² does not notice."""
    value = load(by_lag, at) + load(by_lag, at + 2)
    for i in range(1, len(weights)):
        weight = weights[i] / weights[0]
        value = value + alternate(weight, weight) * (load(by_lag, at - 2 * i) + load(by_lag, at + 2 + 2 * i))
    return value


@inlined
def _may_beat(
    best: Lanes, by_lag: Floats, at: int, second: int, weights: tuple[float, ...], slacks: Lanes, k: int
) -> int:
    """A bit for each lane whose next lag has a bound above `best`. Its slacks are those from lane `k` on."""
    a = magnitude(_between(by_lag, at, weights)) + alternate(lane(slacks, k), lane(slacks, k + 1))
    b = magnitude(_between(by_lag, at + second, weights)) + alternate(lane(slacks, k + 2), lane(slacks, k + 3))
    c = _between(by_lag, at + 2 * _ROW, weights) - alternate(lane(slacks, k + 4), lane(slacks, k + 5))
    d = _between(by_lag, at + 3 * _ROW, weights) - alternate(lane(slacks, k + 6), lane(slacks, k + 7))
    return where_above(a * b, best * larger(c, alternate(0, 0)) * d)


@inlined
def _summed(xs: Floats, x_at: int, ys: Floats, y_at: int) -> float:
    """r² at one lag, by its definition."""
    a = b = c = d = alternate(0, 0)
    for k in range(0, GRID, LANES):
        x, y = load(xs, x_at + k), load(ys, y_at + k)
        x_wy, y_wx = x * load(ys, y_at + GRID + k), y * load(xs, x_at + 2 * GRID + k)
        a, b, c, d = a + x_wy * y, b + y_wx * x, c + x_wy * x, d + y_wx * y
    return total(a) * total(b) / (total(c) * total(d))


@kernel
def _fill(
    strip: Floats,
    x_spectra: Floats,
    x_norms: Floats,
    xs: Floats,
    y_spectra: Floats,
    y_norms: Floats,
    ys: Floats,
    folded: Floats,
    by_lag: Floats,
    plan: tuple[int, int],
) -> None:
    factors, size = len(folded), x_spectra.shape[1]
    second = _ROW if factors > 1 else 0  # unweighted, the second factor is the first, and the last two stay one
    rivals = np.empty(len(strip) * GRID, np.int64)  # the odd lags that are to be summed, each with its row and partner
    for couple in range(strip.shape[1] // 2):
        count = 0
        for row in range(len(strip)):
            for at in range(0, size, 2 * GRID):
                _multiply_and_fold(x_spectra, row * size + at, y_spectra, couple * size + at, folded, at // 2)
            execute(plan)
            for at in range(LANES, factors * _ROW, _ROW):
                store(by_lag, at - LANES, load(by_lag, at + GRID - LANES))
                store(by_lag, at + GRID, load(by_lag, at))

            best = slacks = alternate(0, 0)
            for at in range(LANES, LANES + GRID, LANES):
                numerator = load(by_lag, at) * load(by_lag, at + second)
                best = larger(best, numerator / (load(by_lag, at + 2 * _ROW) * load(by_lag, at + 3 * _ROW)))
            best = largest_by_parity(best)
            for k in range(0, _NORMS, LANES):
                slacks = slacks + load(x_norms, row * _NORMS + k) * load(y_norms, couple * _NORMS + k)

            blocks = 0
            for block in range(GRID // LANES):
                blocks |= (_may_beat(best, by_lag, (1 + block) * LANES, second, _ROUGH, slacks, 0) != 0) << block
            strip[row, 2 * couple], strip[row, 2 * couple + 1] = lane(best, 0), lane(best, 1)
            while blocks:
                first, blocks = lowest_bit(blocks) * LANES, blocks & (blocks - 1)
                lanes = _may_beat(best, by_lag, LANES + first, second, _FINE, slacks, LANES // 2)
                while lanes:
                    rivals[count], count, lanes = row * GRID + first + lowest_bit(lanes), count + 1, lanes & (lanes - 1)
        for rival in range(count):  # apart from the branches above, so that the processor overlaps the sums
            row, place = divmod(rivals[rival], GRID)
            lag, partner = place | 1, 2 * couple + (place & 1)
            value = _summed(xs, row * 4 * GRID + GRID - lag, ys, partner * 2 * GRID)
            strip[row, partner] = max(strip[row, partner], value)
