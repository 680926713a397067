"""Where a score stands in its population, of which some parts may be known only by a sketch of their quantiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.curve import Floats, Ints

_KNOTS = 256


class QuantileSketch(NamedTuple):
    """Some of a set of scores in rising order, and the rank of each, from 1 to the size of the set."""

    scores: Floats
    ranks: Ints

    @classmethod
    def of(cls, scores: Floats) -> "QuantileSketch":
        """The knots crowd toward the odd end, where the threshold lies."""
        ranks = np.unique(np.ceil(len(scores) * np.linspace(0, 1, _KNOTS + 1)[1:] ** 2).astype(np.int64))
        ranks = np.union1d([1], ranks) if len(scores) else ranks[:0]
        return cls(np.sort(scores)[ranks - 1], ranks)


class Percentiles:
    """A snapshot of a population's scores. Looking one up costs a binary search."""

    def __init__(self, scores: Floats, sketches: Sequence[QuantileSketch] = ()) -> None:
        self._scores = np.sort(scores)
        sketches = [sketch for sketch in sketches if len(sketch.ranks)]
        self._knots = np.unique(np.concatenate([np.empty(0), *(sketch.scores for sketch in sketches)]))
        self._knot_ranks = sum(np.floor(np.interp(self._knots, *sketch, left=0)) for sketch in sketches)
        self.size = len(scores) + sum(int(sketch.ranks[-1]) for sketch in sketches)

    def rank(self, scores: Floats) -> Floats:
        """How many stars are at least as odd. Equal scores share the least odd rank, so a crowd is never flagged."""
        below, reached = self._scores.searchsorted(scores, "left"), self._scores.searchsorted(scores, "right")
        ranks = np.maximum(reached, below + 1.0)  # a score that is newer than the snapshot still counts itself
        if len(self._knots):
            ranks += np.floor(np.interp(scores, self._knots, self._knot_ranks, left=0))
        return np.minimum(ranks, max(self.size, 1))

    def share(self, scores: Floats) -> Floats:
        """The same as a share of the population, in (0, 1]."""
        return self.rank(scores) / max(self.size, 1)

    def ceiling(self, share: float) -> float:
        """A score above which none is within the oddest `share`. It costs no search."""
        rank = int(share * self.size) + 1
        return float(self._scores[rank]) if rank < min(len(self._scores), self.size) and share < 1 else np.inf

    def threshold(self, share: float) -> float:
        """The highest score within the oddest `share`; NaN where no score is."""
        own = self._scores[: int(share * self.size) + 1]
        candidates = np.concatenate([own, self._knots])
        within = candidates[self.share(candidates) <= share]
        return float(within.max()) if len(within) else np.nan
