"""A population's model: each kind of evidence as a tail probability, and all of them as one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.curve import Floats
from streamer.method.reference.score.coherence import Coherence
from streamer.method.reference.score.columns import named, shapes_of
from streamer.method.reference.score.context import Neighbours, shape_and_context
from streamer.method.reference.score.refolding import Refolding
from streamer.method.reference.score.rivals import ClassDensity, best_log_odds
from streamer.method.reference.score.scatter import UsualScatter
from streamer.method.reference.score.tails import Tail

SAMPLE_SIZE: int = 4096
KINDS = ("correlation", "shape", "context", "scatter", "coherence", "refolding", "rivals")
_WEIGHTS = {"context": 1.2}  # the other kinds overlap, so one fault counts in several; this one stands alone


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """An unbiased sample of a population: rows of `measure`, and the `aligned` score of each."""

    features: Floats
    correlation: Floats


class Model:
    """Fitted to a sample, whatever its order. `rivals` are other classes; `without` names `KINDS` to leave out."""

    def __init__(self, sample: Sample, rivals: Sequence[Sample] = (), without: Collection[str] = ()) -> None:
        if unknown := set(without) - set(KINDS):
            raise ValueError(f"without names {sorted(unknown)}; the kinds of evidence are {', '.join(KINDS)}")
        features, correlation = _in_order(sample)
        self._without = frozenset(without)
        self.density = ClassDensity(features)
        self.scatter = UsualScatter(features)
        self.coherence = Coherence(features)
        self._neighbours = Neighbours(features, self._aligned(features))
        self._refolding = Refolding(features, self.density.average)
        self._rivals = [ClassDensity(_in_order(rival)[0]) for rival in rivals]
        statistics = self._statistics(features, correlation, self._neighbours.of_sample)
        self._tails = {kind: Tail(values) for kind, values in statistics.items()}
        self._combined = Tail(_length(self._surprises(features, statistics)), least_scale=0.1, heaviness=0.05)

    def score(self, features: Floats, correlation: Floats) -> Floats:
        """For each star, the share of the population that is expected to be at least as odd: in (0, 1]."""
        return self.combine(self.surprises(features, correlation))

    def surprises(self, features: Floats, correlation: Floats, distances: Floats | None = None) -> dict[str, Floats]:
        """Minus the logarithm of each star's tail probability, by kind of evidence. Give `distances` if at hand."""
        distances = self.distances(features) if distances is None else distances
        return self._surprises(features, self._statistics(features, correlation, distances))

    def combine(self, surprises: dict[str, Floats]) -> Floats:
        return np.exp(-self._combined(_length(surprises)))

    def distances(self, features: Floats) -> Floats:
        """See `Neighbours.distances`."""
        return self._neighbours.distances(features, self._aligned(features))

    def rival_odds(self, features: Floats) -> Floats:
        """See `best_log_odds`. With no rival they are even."""
        return best_log_odds(features, self.density, self._rivals) if self._rivals else np.zeros((2, len(features)))

    def _aligned(self, features: Floats) -> Floats:
        return self.density.average.align(shapes_of(features))[0]

    def _statistics(self, features: Floats, correlation: Floats, distances: Floats) -> dict[str, Floats]:
        shape, context = shape_and_context(distances)
        scatter = self.scatter.excess(features)[1]
        statistics = {"correlation": -correlation, "shape": shape, "context": context, "scatter": scatter}
        statistics["aperiodicity"] = -np.arcsinh(named(features).periodicity)
        if self._rivals:
            statistics["rivals"] = self.rival_odds(features)[0]
        return statistics

    def _surprises(self, features: Floats, statistics: dict[str, Floats]) -> dict[str, Floats]:
        surprises = {kind: self._tails[kind](values) for kind, values in statistics.items()}
        surprises["correlation"] = np.maximum(surprises["correlation"], surprises.pop("aperiodicity"))
        if self._rivals:  # odds of x to one arise by chance at most once in x, and a worse home is no evidence
            surprises["rivals"] = np.clip(statistics["rivals"], 0, surprises["rivals"])
        surprises["coherence"] = np.max(list(self.coherence.surprises(features).values()), axis=0)
        surprises["refolding"] = self._refolding.surprise(features)
        return {kind: values * (kind not in self._without) for kind, values in surprises.items()}


def _length(surprises: dict[str, Floats]) -> Floats:
    """Between Fisher's sum and Tippett's maximum: one strong sign outweighs several weak ones, and signs still add."""
    return np.sqrt(sum((values * _WEIGHTS.get(kind, 1.0)) ** 2 for kind, values in surprises.items()))


def _in_order(sample: Sample) -> tuple[Floats, Floats]:
    """Sums round alike only in one order. Rows are sorted as bytes, which is quick and as good as any."""
    rows = np.ascontiguousarray(sample.features, np.float32)
    order = np.argsort(rows.view(f"S{rows.shape[1] * rows.itemsize}").ravel(), kind="stable")
    return rows[order], np.asarray(sample.correlation, np.float64)[order]
