"""What is kept of a star with a period, to learn from it or to classify it."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.curve import Floats
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.star_fit import StarFit
from streamer.method.periods.background import constant_fit
from streamer.method.periods.folds import Fold, fold_of, variation

_MOST_BANDS = 6


class Description(NamedTuple):
    """A star at its period."""

    whole: Fold
    half: Fold  # at half the period, where a binary's two minima fall on each other
    profile: Floats  # the fitted wave over one cycle, in the first band's magnitudes
    scatter: float  # of that band's points about it
    bands: tuple[str, ...]
    median: Floats  # of each band, in magnitudes,
    variation: Floats  # its standard deviation less the noise,
    sizes: Floats  # and its amplitude over that of the first


class Example(NamedTuple):
    """A star whose class was given. Where only a sample of a class is kept, each stands for `weight` stars."""

    description: Description
    var_class: str
    weight: float = 1.0


def describe(star: Photometry, period: float | None, corrected: bool = True) -> Description:
    """A star that came folded needs no `period`. If `corrected`, each instrument has its own zero point."""
    constant, frequency = constant_fit(star, corrected), 1 / period if period and star.timed else 1.0
    star = constant.star
    whole, half = (StarFit.rough(star, k * frequency, like=constant).reformed() for k in (1, 2))
    per_band = star.bands, star.median, variation(star), whole.sizes
    return Description(fold_of(whole), fold_of(half), whole.profile, whole.scatter[0], *per_band)


class BandColumns:
    """Lays values that stars have for their own bands into columns, one for each of the examples' commonest bands."""

    def __init__(self, examples: Sequence[Example]) -> None:
        counts = Counter(band for example in examples for band in example.description.bands)
        self._names = sorted(counts, key=lambda band: (-counts[band], band))[:_MOST_BANDS]

    def row(self, bands: tuple[str, ...], values: Floats) -> Floats:
        """NaN stands for a band that the star lacks."""
        return np.array([values[bands.index(name)] if name in bands else np.nan for name in self._names])

    def colours(self, bands: tuple[str, ...], values: Floats) -> Floats:
        """The value in the commonest band, then each other band's less that."""
        row = self.row(bands, values)
        row[1:] -= row[0]
        return row


def moments(rows: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation, without its NaNs; zero where it has nothing else."""
    count = np.maximum(np.isfinite(rows).sum(axis=0), 1)
    mean = np.nansum(rows, axis=0) / count
    return mean, np.sqrt(np.nansum((rows - mean) ** 2, axis=0) / count)
