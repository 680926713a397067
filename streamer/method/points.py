"""A batch of cleaned light curves, and the order of their points in phase."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamer.curve import Bools, Floats, Ints
from streamer.method.compiled import kernel, strict_kernel

_MOST_POINTS = 1_000_000  # 16 MB as they are stored, and some ten times that while they are worked on

_CROWDED = 24  # points in one bucket, past which insertion is no longer the quick way to finish a sort


@dataclass(frozen=True, slots=True)
class Points:
    """Curves laid end to end: curve `i` is `offsets[i]:offsets[i + 1]` of `time`, `mag` and `err`, in order of time.

    Where `timed` is false the curve came folded, and `time` holds its phases in [0, 1). Where `has_errors` is false
    `err` is one throughout. Every value is finite and every error positive, but `period` is NaN where none was given.

    `instrument` has a code for each point, which is the same for the same name in any curve, and 0 where none was
    given. `instrument_names` has the name of every other code, and maybe more; if it is empty, all codes are 0.
    """

    offsets: Ints
    time: Floats  # days, float64
    mag: Floats  # float32
    err: Floats  # float32
    period: Floats  # days, one per curve
    timed: Bools
    has_errors: Bools
    instrument: Ints = field(default_factory=lambda: np.empty(0, np.int32))  # int32; left out, it is 0 throughout
    instrument_names: Mapping[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.instrument):
            object.__setattr__(self, "instrument", np.zeros(len(self.time), np.int32))

    def __len__(self) -> int:
        return len(self.period)

    @property
    def counts(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def cycle(self) -> Floats:
        """The length of one cycle in the units of `time`."""
        return np.where(self.timed, self.period, 1.0)

    def span(self, index: int) -> slice:
        return slice(self.offsets[index], self.offsets[index + 1])

    def instruments_of(self, index: int) -> dict[int, str]:
        """The names of one curve's instruments, by code."""
        codes = np.unique(self.instrument[self.span(index)]).tolist() if self.instrument_names else []
        return {code: self.instrument_names[code] for code in codes if code}

    def index(self, curves: Ints) -> Ints | slice:
        """Where the points of `curves` stand. For a run of neighbours it is a slice, which copies nothing."""
        if len(curves) and (np.diff(curves) == 1).all():
            return slice(self.offsets[curves[0]], self.offsets[curves[-1] + 1])
        offsets = offsets_of(counts := self.counts[curves])
        return np.repeat(self.offsets[curves] - offsets[:-1], counts) + np.arange(offsets[-1])

    def take(self, indices: Ints | Sequence[int]) -> "Points":
        chosen = np.asarray(indices, np.int64)
        offsets, source = offsets_of(self.counts[chosen]), self.index(chosen)
        per_point = self.time[source], self.mag[source], self.err[source]
        per_curve = self.period[chosen], self.timed[chosen], self.has_errors[chosen]
        instrument = self.instrument[source if self.instrument_names else slice(0)]
        return Points(offsets, *per_point, *per_curve, instrument, self.instrument_names)

    def split(self, sizes: Iterable[int]) -> Iterator["Points"]:
        """Runs of so many curves each, which copy no points."""
        end = 0
        for size in sizes:
            curves = slice(end, end := end + size)
            own, offsets = slice(self.offsets[curves.start], self.offsets[end]), self.offsets[curves.start : end + 1]
            per_point = self.time[own], self.mag[own], self.err[own]
            per_curve = self.period[curves], self.timed[curves], self.has_errors[curves]
            yield Points(offsets - own.start, *per_point, *per_curve, self.instrument[own], self.instrument_names)

    @staticmethod
    def join(batches: Sequence["Points"]) -> "Points":
        arrays = ("counts", "time", "mag", "err", "period", "timed", "has_errors", "instrument")
        counts, time, mag, err, period, timed, has_errors, instrument = (
            np.concatenate([getattr(batch, name) for batch in batches]) for name in arrays
        )
        names = {code: name for batch in batches for code, name in batch.instrument_names.items()}
        return Points(offsets_of(counts), time, mag, err, period, timed, has_errors, instrument, names)


def offsets_of(counts: Ints | Sequence[int]) -> Ints:
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def pieces(counts: Ints, most_curves: int = 1024, most_points: int = _MOST_POINTS) -> Iterator[slice]:
    """Cut a run of curves, with so many points each, into pieces that memory can take. Each has at least one curve."""
    offsets, start = offsets_of(counts), 0
    while start < len(counts):
        fitting = int(np.searchsorted(offsets, offsets[start] + most_points, "right")) - 1
        yield slice(start, start := min(max(fitting, start + 1), start + most_curves))


@strict_kernel
def fold(time: Floats, cycle: float, phase: Floats) -> None:
    """Fill `phase` with values in [0, 1), counted from the first of the sorted times."""
    first, frequency = time[0], 1.0 / cycle
    for i in range(len(time)):
        turns = (time[i] - first) * frequency
        phase[i] = turns - np.floor(turns)


@kernel
def sort_phases(phase: Floats, order: Ints) -> None:
    """Fill `order` with the stable order of phases in [0, 1). They are spread evenly as a rule, so buckets do it."""
    n = len(phase)
    buckets = 4 * n
    starts = np.zeros(buckets + 2, np.uint32)
    for i in range(n):
        starts[np.uint32(phase[i] * buckets) + 1] += 1
    total = fullest = np.uint32(0)
    for bucket in range(buckets + 1):
        fullest = max(fullest, starts[bucket])
        total = np.uint32(total + starts[bucket])
        starts[bucket] = total
    if fullest > _CROWDED:
        merge_sort(phase, order)
        return
    for i in range(n):
        slot = np.uint32(phase[i] * buckets)
        order[starts[slot]] = i
        starts[slot] += 1
    highest = -1.0
    for i in range(n):
        moving = order[i]
        value = phase[np.uint32(moving)]
        if value < highest:
            j = i
            while j > 0 and phase[order[j - 1]] > value:
                order[j] = order[j - 1]
                j -= 1
            order[j] = moving
        highest = max(highest, value)


@kernel
def merge_sort(keys: Floats, order: Ints) -> None:
    """Fill `order` with the stable order of `keys`. numba's own sorts take seconds to compile."""
    n = len(keys)
    spare = np.empty_like(order)
    for i in range(n):
        order[i] = i
    width = 1
    while width < n:
        for start in range(0, n, 2 * width):
            middle, end = min(start + width, n), min(start + 2 * width, n)
            left, right = start, middle
            for k in range(start, end):
                if right == end or (left < middle and keys[order[left]] <= keys[order[right]]):
                    spare[k] = order[left]
                    left += 1
                else:
                    spare[k] = order[right]
                    right += 1
        for i in range(n):
            order[i] = spare[i]
        width *= 2


@kernel
def select(values: Floats, rank: int) -> float:
    """The value that would stand at `rank` if `values`, which are finite, were sorted. They are shuffled on the way."""
    low, high = 0, len(values)
    while True:
        pivot = values[(low + high) // 2]
        below = low
        for i in range(low, high):
            value = values[i]
            values[i] = values[below]
            values[below] = value
            below += value < pivot
        if rank < below:
            high = below
            continue
        low = below
        for i in range(below, high):
            value = values[i]
            values[i] = values[low]
            values[low] = value
            low += value <= pivot
        if rank < low:
            return pivot
