"""A population's model: each kind of evidence as a tail probability, and all of them as one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.curve import Floats
from streamer.method.evidence import columns as at
from streamer.method.evidence.tails import Tail

SAMPLE_SIZE: int = 2048


@dataclass(frozen=True, slots=True, eq=False)
class Sample:
    """An unbiased sample of a population: rows of `measure`, and the `aligned` score of each."""

    features: Floats
    correlation: Floats


class Model:
    def __init__(self, sample: Sample, rivals: Sequence[Sample] = (), without: Collection[str] = ()) -> None:
        statistics = _statistics(sample.features, sample.correlation)
        self._tails = {kind: Tail(values) for kind, values in statistics.items() if kind not in without}
        self._combined = Tail(sum(self.surprises(sample.features, sample.correlation).values(), np.zeros(1)))

    def surprises(self, features: Floats, correlation: Floats) -> dict[str, Floats]:
        statistics = _statistics(features, correlation)
        return {kind: tail(statistics[kind]) for kind, tail in self._tails.items()}

    def score(self, features: Floats, correlation: Floats) -> Floats:
        """The share of the population that is expected to be at least as odd."""
        return np.exp(-self._combined(sum(self.surprises(features, correlation).values(), np.zeros(1))))


def _statistics(features: Floats, correlation: Floats) -> dict[str, Floats]:
    return {
        "correlation": -correlation,
        "scatter": features[:, at.LOG_SCATTER] - features[:, at.LOG_ERROR],
        "refolding": np.maximum(features[:, at.ALIAS_GAIN], features[:, at.MULTIPLE_GAIN]),
    }
