"""One population: its members, its centroid, and their scores as it grows."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamer.curve import Bools, CurveId, Floats, Ints
from streamer.engine import status
from streamer.engine.aggregates import KeyedSample, PartialAggregate, PopulationKey, lowest
from streamer.engine.cores import in_background, in_halves
from streamer.engine.rows import Members, Rows
from streamer.method.paper.centroid import Centroid, Shapes
from streamer.method.paper.exact import PairTable
from streamer.method.percentiles import Percentiles, QuantileSketch
from streamer.method.reference.score.model import SAMPLE_SIZE, Model, Sample
from streamer.settings import Settings

# Work on the whole population is done each time a share of it has changed, so its cost per curve is constant.
_RESCORE_AFTER = 1 / 3
_RERANK_AFTER = 0.02
_EFFORT_PER_CURVE, _LEAST_EFFORT = 8, 1024  # curves rescored in one turn
_CHUNK = 1024
_TURNS_FOR_A_FIT = 3  # that go by, at the least effort, while a large sample is fitted
_DIAGNOSIS_SAMPLE = 1024  # where the model only explains the ranking, and does not make it


class Population:
    """Holds the curves of this worker's partitions, and knows the others by the partial aggregates of its `peers`."""

    def __init__(self, key: PopulationKey, settings: Settings, rivals: Callable[[], list["Population"]]) -> None:
        self.key, self.settings, self.rivals = key, settings, rivals
        self.members = Members()
        self.sums: dict[int, Centroid] = {}
        self.peers: dict[int, PartialAggregate] = {}
        self.centroid = Centroid()
        self.percentiles = Percentiles(np.empty(0))
        self.threshold = np.nan
        self.changes = 0  # curves that came, left or changed, here or at a peer
        self.rescorings = 0
        self.threshold_is_new = True  # not all members have been judged by it
        self.awaiting_audit = False  # only newcomers are judged until it comes
        self.audit_adopted = False  # its verdicts are due once everyone has been scored again
        self.audited_pairs: tuple[Ints, PairTable] | None = None  # with the serials of their curves
        self.sample_size = SAMPLE_SIZE if settings.method == "auto" else min(SAMPLE_SIZE, _DIAGNOSIS_SAMPLE)
        self._scored_at = self._ranked_at = 0
        self._unscored: list[Ints] = []  # serials
        self._model: Model | None = None
        self._rescoring: Iterator[int] | None = None
        self._exact_scale: tuple[Floats, Floats] | None = None

    @property
    def rows(self) -> Rows:
        return self.members.rows

    @property
    def size(self) -> int:
        return self.centroid.count

    @property
    def of_age(self) -> bool:
        return min(self.size, self.percentiles.size) >= self.settings.min_population

    @property
    def busy(self) -> bool:
        """Whether a rescoring is under way."""
        return self._rescoring is not None

    @property
    def stale(self) -> bool:
        return self.changes > self._scored_at

    @property
    def flagged(self) -> int:
        """The members that stand flagged or confirmed."""
        return int(np.count_nonzero(self.rows.alive & status.standing(self.rows.status)))

    @property
    def unaudited(self) -> int:
        """The members whose current curves no audit has seen."""
        rows = self.rows
        return int(np.count_nonzero(rows.alive & np.isnan(rows.exact_score)))

    @property
    def model(self) -> Model | None:
        """Fitted anew for each rescoring: in its course for `auto`, otherwise when needed. One curve has none."""
        if self._model is None:
            self._model = self._fitting()()
        return self._model

    def add(self, new: Rows, changed: Bools) -> None:
        """Add curves that are not members. Those that have not `changed` bring the scores of their older copies."""
        for partition, centroid in sums_by_partition(new.shape, new.partition).items():
            self.add_sums(partition, centroid)
        self.changes += int(changed.sum())
        self._unscored.append(new.serial[changed | bool(self._unscored)])  # the older copy may have had no score yet
        self.members.append(new)

    def remove(self, curves: Sequence[CurveId], for_good: bool) -> Rows:
        """Take members out. Unless it is `for_good`, newer curves of theirs follow."""
        old = self.members.remove(curves)
        for partition, centroid in sums_by_partition(old.shape, old.partition).items():
            self.add_sums(partition, Centroid() - centroid)
        self.changes += for_good * len(old)
        return old

    def add_sums(self, partition: int, by: Centroid) -> None:
        self.sums[partition] = self.sums.get(partition, Centroid()) + by
        self.centroid += by

    def apply(self, aggregate: PartialAggregate) -> None:
        """Take a peer's latest aggregate of one of its partitions."""
        before = self.peers[aggregate.partition].centroid if aggregate.partition in self.peers else Centroid()
        self.peers[aggregate.partition] = aggregate
        self.centroid += aggregate.centroid - before
        self.changes += max(abs(aggregate.centroid.count - before.count), aggregate.centroid != before)
        self._ranked_at = -self.size - self.changes  # its scores may have moved even where its curves have not

    def forget_peers(self) -> None:
        while self.peers:
            centroid = self.peers.popitem()[1].centroid
            self.centroid -= centroid
            self.changes += centroid.count

    def aggregate(self, partition: int, partitions: int) -> PartialAggregate:
        """What peers need to know of `partition`, one of `partitions`."""
        positions = np.flatnonzero(self.rows.alive & (self.rows.partition == partition))
        sample = self._sample_of(positions, int(1.25 * self.sample_size / partitions) + 8)
        scores = QuantileSketch.of(self.rows.score[positions])
        return PartialAggregate(self.key, partition, self.sums.get(partition, Centroid()), scores, sample)

    def sample(self, fresh: bool = True) -> Sample:
        """Its correlations are with today's centroid if it is `fresh`, and otherwise those last scored."""
        own = self._sample_of(self.members.living, self.sample_size, fresh)
        pool = KeyedSample.merged([own, *(peer.sample for peer in self.peers.values())], self.sample_size)
        return Sample(pool.features, pool.correlation)

    def correlate(self, shapes: Shapes, members: bool = True) -> Floats:
        if len(shapes) < _CHUNK:
            return fast_measure(self.centroid, self.settings, shapes, members)
        return in_halves(lambda part: fast_measure(self.centroid, self.settings, shapes[part], members), len(shapes))

    def combine(self, features: Floats, correlation: Floats) -> Floats:
        """The score, from a correlation and whatever other evidence the method takes."""
        if self.settings.method != "auto":
            return correlation
        if (model := self.model) is None:
            return np.ones(len(correlation))
        return in_halves(lambda part: model.score(features[part], correlation[part]), len(correlation))

    def reported(self, scores: Floats) -> Floats:
        """Scores as users see them. The exact methods rank on the fast measure's scale, and report on their own."""
        if self.settings.method not in ("exact", "subsets"):
            return scores
        return np.interp(scores, *self._exact_scale) if self._exact_scale else scores * np.abs(scores)

    def current_percentiles(self) -> Percentiles:
        """As of now, where `percentiles` may be a few changes behind."""
        return Percentiles(self.rows.score[self.rows.alive], [peer.scores for peer in self.peers.values()])

    def contenders(self) -> Ints:
        """The members that stand flagged or are within the threshold. No other's status can change."""
        rows, limit = self.rows, self.percentiles.ceiling(self.settings.flag_fraction)
        return np.flatnonzero(rows.alive & (status.standing(rows.status) | (rows.score <= limit)))

    def score(self) -> Ints:
        """Score the newcomers, do a bounded share of the rescoring, and return the newcomers' positions."""
        serials, self._unscored = np.concatenate([np.empty(0, np.int64), *self._unscored]), []
        if self.changes - self._scored_at > self.size / 2:  # the old scores say little
            self.settle()
        elif len(positions := self.members.find(serials)[0]):
            self.rows.correlation[positions] = self.correlate(self.rows.shape[positions])
            self._combine(positions)
        self.maintain(max(_EFFORT_PER_CURVE * len(serials), _LEAST_EFFORT))
        return self.members.find(serials)[0]

    def maintain(self, effort: int) -> None:
        """Keep the scores and the threshold in step with the population, at the cost of scoring `effort` curves."""
        replaced = len(self.rows) - len(self.members)
        if not self.busy and max(self.changes - self._scored_at, replaced) > _RESCORE_AFTER * self.size:
            self.rescore()
        while self._rescoring and effort > 0:
            effort -= next(self._rescoring, 0)
        coming_of_age = self.percentiles.size < self.settings.min_population <= self.size
        if self.changes - self._ranked_at > _RERANK_AFTER * self.size or coming_of_age:
            self._rerank()

    def rescore(self) -> None:
        """Begin to score everyone again; `maintain` carries it on."""
        self._rescoring = self._rescore_in_steps()

    def settle(self) -> None:
        """Score everyone again, now. The result depends on the members alone, not on how they came."""
        self._unscored.clear()
        for _ in self._rescore_in_steps():
            pass

    def _rescore_in_steps(self) -> Iterator[int]:
        self._scored_at = self.changes
        if len(self.rows) - len(self.members) > _RESCORE_AFTER * len(self.members) / 2:
            self.members.compact()
        # The fit is awaited at a fixed step, so no result depends on how long it takes.
        fit = in_background(self._fitting()) if self.settings.method == "auto" else None
        for chunk in self._chunks():
            self.rows.correlation[chunk] = self.correlate(self.rows.shape[chunk])
            yield len(chunk) // 4
        yield from [_LEAST_EFFORT] * (_TURNS_FOR_A_FIT if fit and self.size > _CHUNK else 0)
        self._model = fit.result() if fit else None
        for chunk in self._chunks():
            self._combine(chunk)
            yield len(chunk) if self.settings.method == "auto" else 0
        self._match_scales()
        self._rerank()
        self.rescorings += 1
        self._rescoring = None

    def _fitting(self) -> Callable[[], Model | None]:
        """Draws the samples now. Any thread may make the fit."""
        sample, rivals = self.sample(), [rival.sample(fresh=False) for rival in self.rivals()]  # only features count
        rivals = [rival for rival in rivals if len(rival.correlation) >= 2]
        return lambda: Model(sample, rivals) if len(sample.correlation) >= 2 else None

    def _chunks(self) -> Iterator[Ints]:
        living = self.members.living
        return (living[start : start + _CHUNK] for start in range(0, len(living), _CHUNK))

    def _combine(self, positions: Ints) -> None:
        rows = self.rows
        correlation = rows.correlation[positions] + rows.correction[positions]
        rows.score[positions] = self.combine(rows.features[positions], correlation)

    def _match_scales(self) -> None:
        rows = self.rows
        audited = rows.alive & ~np.isnan(rows.exact_score)
        if self.settings.method in ("exact", "subsets") and audited.any():
            self._exact_scale = np.sort(rows.score[audited]), np.sort(rows.exact_score[audited])

    def _rerank(self) -> None:
        self.percentiles = self.current_percentiles()
        self.threshold = float(self.reported(np.array([self.percentiles.threshold(self.settings.flag_fraction)]))[0])
        self._ranked_at = self.changes
        self.threshold_is_new = True

    def _sample_of(self, positions: Ints, size: int, fresh: bool = True) -> KeyedSample:
        rows = self.rows
        if self.settings.method != "auto":
            positions = positions[rows.measured[positions]]
        chosen = positions[lowest(rows.sample_key[positions], size)]
        correlation = self.correlate(rows.shape[chosen]) if fresh else rows.correlation[chosen]
        return KeyedSample(rows.sample_key[chosen], rows.features[chosen], correlation)


def fast_measure(centroid: Centroid, settings: Settings, shapes: Shapes, members: bool = True) -> Floats:
    if settings.method == "centroid":
        return centroid.correlation(shapes, members)
    return centroid.align(shapes, members)[0]


def sums_by_partition(shapes: Shapes, partitions: Ints) -> dict[int, Centroid]:
    return {partition: Centroid.of(shapes[partitions == partition]) for partition in np.unique(partitions).tolist()}
