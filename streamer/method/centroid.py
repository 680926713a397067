"""The average curve of a population, and the two scores against it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Floats, Ints
from streamer.method.fourier import curves_of, spectra_of
from streamer.method.smoothing import GRID

SCALE = 2000  # a shape of variance 1 stays under √255, so this fits 16 bits

Shapes = NDArray[np.int16]


def quantize(shape: Floats) -> Shapes:
    """Shapes as whole numbers. Their sums are exact: no order of adding and removing stars leaves a trace."""
    return np.rint(shape * np.float32(SCALE)).astype(np.int16)


def restore(shapes: Shapes) -> Floats:
    return shapes * np.float32(1 / SCALE)


def _zeros() -> Ints:
    return np.zeros(GRID, np.int64)


@dataclass(frozen=True, slots=True, eq=False)
class Centroid:
    """Running sums over universally phased shapes. Centroids add and subtract as the sets of their stars do."""

    count: int = 0
    total: Ints = field(default_factory=_zeros)
    squares: Ints = field(default_factory=_zeros)

    @classmethod
    def of(cls, shapes: Shapes) -> "Centroid":
        total, squares = _zeros(), _zeros()
        for start in range(0, len(shapes), 1024):
            block = shapes[start : start + 1024].astype(np.float64)  # exact, and far quicker than integers
            total += block.sum(axis=0).astype(np.int64)
            squares += np.einsum("ij,ij->j", block, block).astype(np.int64)
        return cls(len(shapes), total, squares)

    def __add__(self, other: "Centroid") -> "Centroid":
        return Centroid(self.count + other.count, self.total + other.total, self.squares + other.squares)

    def __sub__(self, other: "Centroid") -> "Centroid":
        return Centroid(self.count - other.count, self.total - other.total, self.squares - other.squares)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Centroid)
            and self.count == other.count
            and np.array_equal(self.total, other.total)
            and np.array_equal(self.squares, other.squares)
        )

    @property
    def mean(self) -> Floats:
        return self.total / (SCALE * max(self.count, 1))

    @property
    def spread(self) -> Floats:
        """The standard deviation of the members at each grid point."""
        return np.sqrt(np.maximum(self.squares / (SCALE**2 * max(self.count, 1)) - self.mean**2, 0))

    def correlation(self, shapes: Shapes, members: bool = True) -> Floats:
        """Each shape's mean correlation with the stars in the sums, itself left out if the shapes are `members`."""
        others = self.count - members
        if others < 1:
            return np.ones(len(shapes))
        rows = shapes.astype(np.float64)
        products = np.einsum("ij,j->i", rows, self.total.astype(np.float64))
        if members:
            products -= np.einsum("ij,ij->i", rows, rows)
        return products / (SCALE**2 * GRID * others)

    def align(self, shapes: Shapes, members: bool = True) -> tuple[Floats, Ints]:
        """The same at the best lag, and that lag: `np.roll(shape, -lag)` lies on the centroid."""
        others = self.count - members
        if others < 1:
            return np.ones(len(shapes)), np.zeros(len(shapes), np.int64)
        spectra = spectra_of(shapes)
        average = np.fft.rfft(self.total / others).astype(np.complex64)
        product = average - spectra * np.float32(members / others)
        np.conjugate(product, out=product)
        product *= spectra
        by_lag = curves_of(product)
        lag = by_lag.argmax(axis=1)
        return by_lag[np.arange(len(lag)), lag].astype(np.float64) / (SCALE * GRID) ** 2, lag


def best_correlation(shapes: Shapes, others: Shapes) -> Floats:
    """The correlation at the best lag of each row of `shapes` with that of `others`, or with its only row."""
    by_lag = curves_of(spectra_of(shapes) * spectra_of(others).conj())
    return by_lag.max(axis=1, initial=-np.inf).astype(np.float64) / (SCALE * GRID) ** 2
