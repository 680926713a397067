"""Cuts a stream of curves into batches whose memory is bounded, however long the curves are."""

from collections.abc import Iterable, Iterator, Sized

from streamer.curve import Curve

MOST_POINTS = 2**19


def batches(curves: Iterable[Curve], most_curves: int) -> Iterator[list[Curve]]:
    """A batch ends at `most_curves`, or with the curve that brings it to `MOST_POINTS`."""
    batch: list[Curve] = []
    points = 0
    for curve in curves:
        batch.append(curve)
        points += point_count(curve)
        if len(batch) == most_curves or points >= MOST_POINTS:
            yield batch
            batch, points = [], 0
    if batch:
        yield batch


def point_count(curve: Curve) -> int:
    """Before cleaning, which is also what refuses a curve whose times are no array."""
    clock = curve.phase if curve.time is None else curve.time
    return len(clock) if isinstance(clock, Sized) and getattr(clock, "shape", True) else 0
