"""The views of whole populations. Each worker makes its part, and any of them puts the parts together."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args

import numpy as np
from msgspec.structs import replace

from streamer.curve import Floats, Ints
from streamer.engine import status
from streamer.engine.aggregates import lowest
from streamer.engine.snapshot import PopulationCopy, Snapshot
from streamer.method.paper.exact import similarity_matrix
from streamer.report.summaries import listed, population_summary, summaries
from streamer.report.views import (
    Histogram,
    Matrix,
    Overview,
    PopulationDetail,
    PopulationSummary,
    Standing,
    StarSummary,
)
from streamer.settings import Settings

STATUSES = {name: status.CODES.get(name, status.NEVER_FLAGGED) for name in get_args(Standing)}

_MOST_BINS = 72
_MATRIX_SIZE, _MATRIX_ODDEST = 80, 8
_LEAST_PROBABILITY = 1e-300  # a score that has underflowed to zero still needs a place on a logarithmic axis


class Tally(NamedTuple):
    """Counts in bins of 2**`power`, of which the first ends at `first` times that. So any two tallies can be added."""

    power: int
    first: int
    counts: list[int]
    flagged: list[int]


class Sampled(NamedTuple):
    """A curve that may be drawn for the matrix. `shape` and `weight` are the bytes of its rows."""

    star: StarSummary
    sample_key: float
    shape: bytes
    weight: bytes


class PopulationPart(NamedTuple):
    summary: PopulationSummary
    spread: list[float]
    statuses: dict[str, int]
    diagnoses: dict[str, int]
    tally: Tally | None
    sample: list[Sampled]


def overview_part(snapshot: Snapshot, partitions: Iterable[int] = ()) -> Overview:
    settings, held = snapshot.settings, list(map(population_summary, snapshot.populations.values()))
    changing = sum(event.status != "ended" for event in snapshot.events.values())
    rules = settings.method, settings.flag_fraction, settings.min_population
    stars = len(snapshot.examined), len(snapshot.listed), changing
    notes = snapshot.ask_shortlist(lambda shortlist: shortlist.survey_notes())
    return Overview(*rules, 0, 0, 0, sorted(partitions), held, *stars, notes)


def overview(parts: Sequence[Overview]) -> Overview:
    keys = {summary.key for part in parts for summary in part.populations}
    by_key = [{summary.key: summary for summary in part.populations} for part in parts]
    summed = [_summed([part[key] for part in by_key if key in part]) for key in keys]
    totals = {name: sum(getattr(p, name) for p in summed) for name in ("size", "held", "flagged")}
    totals |= {name: sum(getattr(part, name) for part in parts) for name in ("examined", "listed", "changing")}
    partitions = sorted(partition for part in parts for partition in part.partitions)
    return replace(
        parts[0], **totals, partitions=partitions, populations=sorted(summed, key=lambda p: (-p.size, p.key))
    )


def detail_part(snapshot: Snapshot, population: PopulationCopy) -> PopulationPart:
    rows, living = population.rows, population.living
    codes = np.bincount(rows.status[living], minlength=len(STATUSES))
    sample = np.union1d(
        oddest(population, living, _MATRIX_ODDEST), living[lowest(rows.sample_key[living], _MATRIX_SIZE)]
    )
    return PopulationPart(
        summary=population_summary(population),
        spread=listed(population.centroid.spread),
        statuses={name: int(codes[code]) for name, code in STATUSES.items()},
        diagnoses=dict(Counter(diagnosed(snapshot, population, living)[1])),
        tally=_tally(population) if len(living) else None,
        sample=[
            Sampled(star, float(rows.sample_key[at]), rows.shape[at].tobytes(), rows.weight[at].tobytes())
            for at, star in zip(sample, summaries(snapshot, population, sample), strict=True)
        ],
    )


def detail(parts: Sequence[PopulationPart], settings: Settings) -> PopulationDetail:
    summary = _summed([part.summary for part in parts])
    return PopulationDetail(
        population=summary,
        spread=parts[0].spread,
        histogram=_histogram([part.tally for part in parts if part.tally], settings.method == "auto"),
        matrix=_matrix([each for part in parts for each in part.sample], summary.held, settings.weighted),
        statuses={name: sum(part.statuses[name] for part in parts) for name in STATUSES},
        diagnoses=dict(sum((Counter(part.diagnoses) for part in parts), Counter()).most_common()),
    )


def oddest(population: PopulationCopy, positions: Ints, count: int) -> Ints:
    """The `count` lowest scores in order. Ties go by position, so that pages neither skip nor repeat a curve."""
    scores = population.rows.score[positions]
    if 0 < count < len(positions):
        within = scores <= np.partition(scores, count - 1)[count - 1]
        positions, scores = positions[within], scores[within]
    return positions[np.argsort(scores, kind="stable")[:count]]


def diagnosed(snapshot: Snapshot, population: PopulationCopy, positions: Ints) -> tuple[Ints, list[str]]:
    """The flagged among `positions`, and the diagnosis of each."""
    flagged = positions[status.standing(population.rows.status[positions])]
    return flagged, [snapshot.flags[curve].diagnosis.name for curve in population.rows.curve_id[flagged].tolist()]


def _summed(parts: Sequence[PopulationSummary]) -> PopulationSummary:
    """A worker hears of the others' curves a moment late."""
    held = sum(part.held for part in parts)
    return replace(parts[0], size=max(parts[0].size, held), held=held, flagged=sum(part.flagged for part in parts))


def _tally(population: PopulationCopy) -> Tally:
    living, logarithmic = population.living, population.settings.method == "auto"
    scores = population.reported(population.rows.score[living])
    if logarithmic:
        scores = np.log10(np.maximum(scores, _LEAST_PROBABILITY))
    power = math.ceil(math.log2(max(np.ptp(scores), 1 if logarithmic else 0.01) / _MOST_BINS))
    bins = np.ceil(scores / 2.0**power).astype(np.int64)
    counts = np.bincount(bins - (first := int(bins.min())))
    flagged = np.bincount(bins[status.standing(population.rows.status[living])] - first, minlength=len(counts))
    return Tally(power, first, counts.tolist(), flagged.tolist())


def _histogram(tallies: Sequence[Tally], logarithmic: bool) -> Histogram:
    if not tallies:
        return Histogram(logarithmic, [], [], [])
    ends = np.concatenate([(tally.first + np.arange(len(tally.counts))) * 2.0**tally.power for tally in tallies])
    width = 2.0 ** max(tally.power for tally in tallies)
    while np.ptp(ends) > _MOST_BINS * width:
        width *= 2
    bins = np.ceil(ends / width).astype(np.int64)
    counts, flagged = (
        np.bincount(bins - bins.min(), np.concatenate([getattr(tally, name) for tally in tallies])).astype(int).tolist()
        for name in ("counts", "flagged")
    )
    edges: Floats = np.arange(bins.min() - 1, bins.max() + 1) * width
    return Histogram(logarithmic, (10**edges if logarithmic else edges).tolist(), counts, flagged)


def _matrix(offered: Sequence[Sampled], held: int, weighted: bool) -> Matrix:
    by_score = sorted(offered, key=lambda each: each.star.score)
    odd = _MATRIX_ODDEST if held > _MATRIX_SIZE else 0
    drawn = sorted(by_score[odd:], key=lambda each: each.sample_key)[: _MATRIX_SIZE - odd]
    if not (sample := by_score[:odd] + sorted(drawn, key=lambda each: each.star.score)):
        return Matrix(0, [], [])
    shapes = np.array([np.frombuffer(each.shape, np.int16) for each in sample])
    weights = np.array([np.frombuffer(each.weight, np.float16) for each in sample]) if weighted else None
    return Matrix(odd, [each.star for each in sample], [listed(row, 3) for row in similarity_matrix(shapes, weights)])
