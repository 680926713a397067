"""The exact measure over a snapshot of a population, which any thread may compute while the population moves on."""

from dataclasses import dataclass

import numpy as np

from streamer.curve import Floats, Ints
from streamer.engine.population import Population, sums_by_partition
from streamer.engine.shares import PopulationKey
from streamer.method.centroid import Centroid
from streamer.method.exact import Pause, deal_subsets, mean_similarity


@dataclass(frozen=True, slots=True)
class Findings:
    population: PopulationKey
    serials: Ints
    exact_scores: Floats
    drift: dict[int, Centroid]  # by partition: the sums of the stored curves less the running sums
    agreement: float  # the share of the exact measure's oddest that are also the fast measure's


class Audit:
    def __init__(self, population: Population) -> None:
        self.population = population.key
        self._settings = population.settings
        self._living = population.members.living
        rows = population.rows
        self._shape, self._weight, self._partition = rows.shape, rows.weight, rows.partition
        self._serials, self._fast = rows.serial[self._living], rows.correlation[self._living]
        self._running_sums = dict(population.sums)

    def run(self, threads: int = 1, pause: Pause | None = None) -> Findings:
        exact = np.empty(len(self._living))
        drift = {partition: Centroid() - sums for partition, sums in self._running_sums.items()}
        for subset in deal_subsets(self._fast, self._subset_size()):
            positions = self._living[subset]
            shapes = self._shape[positions]
            weights = self._weight[positions] if self._settings.weighted else None
            exact[subset] = mean_similarity(shapes, weights, threads, pause)
            for partition, sums in sums_by_partition(shapes, self._partition[positions]).items():
                drift[partition] += sums
        oddest = max(1, int(self._settings.flag_fraction * len(exact)))
        common = np.intersect1d(np.argsort(exact)[:oddest], np.argsort(self._fast)[:oddest])
        return Findings(self.population, self._serials, exact, drift, len(common) / oddest)

    def _subset_size(self) -> int:
        settings, size = self._settings, len(self._living)
        whole = settings.method != "subsets" and size <= settings.exact_limit
        return max(size, 1) if whole else settings.subset_size


def adopt(population: Population, findings: Findings) -> Ints:
    """Give each curve that is still current its exact score, and return which of the findings those were."""
    rows = population.rows
    if not len(rows):
        return np.empty(0, np.int64)
    positions = np.searchsorted(rows.serial, findings.serials).clip(max=len(rows) - 1)
    current = np.flatnonzero((rows.serial[positions] == findings.serials) & rows.alive[positions])
    rows.exact_score[positions[current]] = findings.exact_scores[current]
    for partition, drift in findings.drift.items():
        population.shift_sums(partition, drift)
    population.rescore()
    return current
