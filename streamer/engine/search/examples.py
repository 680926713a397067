"""A bounded sample of the stars whose class was given."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from streamer.curve import ARRAYS, Curve, StarId
from streamer.engine.search.knowledge import Knowledge, LabelledStar
from streamer.settings import Settings
from streamer.vocabulary import UNCLASSIFIED, UNKNOWN

MOST_STARS = 600  # of each class of each survey
MOST_CLASSES = 100
MOST_POINTS = 2000  # of each curve
_SURE = 0.7  # a star whose period was found teaches its class only if the period is as likely as this
_RELEARN_AFTER = 0.1  # the share of the sample that must be new
_FEWEST_TO_MATTER = 5  # examples of a class
_FEWEST_OF_ITS_OWN = 20  # a survey with fewer examples also learns from those of the others


class Examples:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._samples: dict[tuple[str, str], dict[StarId, LabelledStar]] = {}  # by survey and class; none is empty
        self.shares: dict[tuple[str, str], float] = {}  # of a class whose sample has filled: the share that is in it
        self._sample_of: dict[StarId, tuple[str, str]] = {}
        self._learned: dict[tuple[tuple[str, str], ...], Knowledge] = {}  # by the samples that taught it
        self.changes = self._learned_at = 0  # how often the sample has changed

    def __len__(self) -> int:
        return len(self._sample_of)

    def offer(self, curve: Curve) -> None:
        """Keep the curve if it can teach and its star falls in the sample. Its arrays are copied."""
        star_id, name = curve.curve_id.star_id, (curve.survey, curve.var_class)
        teaches = curve.class_confidence is None and curve.var_class not in ("", UNKNOWN, UNCLASSIFIED)
        teaches &= not curve.lacks_period and (curve.period_confidence is None or curve.period_confidence >= _SURE)
        if not teaches or self._sample_of.get(star_id) != name:
            self.forget(star_id)
        if teaches and (star := self._samples.get(name, {}).get(star_id) or self._admit(star_id, name, curve.period)):
            self.changes += curve.band not in star.curves
            star.curves[curve.band], star.description = _thinned(curve), None

    def forget(self, star_id: StarId) -> None:
        if name := self._sample_of.pop(star_id, None):
            del self._samples[name][star_id]
            self.changes += 1
            if not self._samples[name]:
                del self._samples[name]
                self.shares.pop(name, None)

    def curves(self) -> Iterator[Curve]:
        """With `shares`, these are all that `restore` needs."""
        return (c for sample in self._samples.values() for star in sample.values() for c in star.curves.values())

    def restore(self, curves: Iterable[Curve], shares: Mapping[tuple[str, str], float]) -> None:
        for curve in curves:
            self.offer(curve)
        self.shares |= shares

    def census(self, survey: str) -> dict[str, int]:
        """How many stars of each class there are for this survey to learn from."""
        census: dict[str, int] = {}
        for name in self._teachers(survey):
            census[name[1]] = census.get(name[1], 0) + len(self._samples[name])
        return census

    def knowledge(self, survey: str, current: bool = False) -> Knowledge:
        """What the examples teach about this survey's stars. It lags the sample a little, unless `current`."""
        if self.changes - self._learned_at > (0 if current else _RELEARN_AFTER * len(self)):
            self._learned, self._learned_at = {}, self.changes
        names, census = self._teachers(survey), self.census(survey)
        if names not in self._learned or differ_widely(census, self._learned[names].census):
            self._learned[names] = Knowledge(
                [s for name in names for s in self._weighted(name)], census, self._settings
            )
        return self._learned[names]

    def _teachers(self, survey: str) -> tuple[tuple[str, str], ...]:
        names = sorted(self._samples)
        own = [name for name in names if name[0] == survey]
        return tuple(own if sum(len(self._samples[name]) for name in own) >= _FEWEST_OF_ITS_OWN else names)

    def _admit(self, star_id: StarId, name: tuple[str, str], period: float | None) -> LabelledStar | None:
        # The period's last digits draw the lot: all bands and all updates of a star share them, and no name counts.
        lot = zlib.crc32(struct.pack("d", period or 0.0)) / 2**32
        if lot >= self.shares.get(name, 1.0):
            return None
        if name not in self._samples and len(self._samples) >= MOST_CLASSES:
            smallest = min(self._samples.values(), key=len)
            for member in list(smallest):  # or junk names could shut real classes out
                self.forget(member)
        sample = self._samples.setdefault(name, {})
        sample[star_id], self._sample_of[star_id] = LabelledStar(lot), name
        if len(sample) > MOST_STARS:
            last = max(sample, key=lambda member: sample[member].lot)
            self.shares[name] = sample[last].lot
            self.forget(last)
        return sample.get(star_id)

    def _weighted(self, name: tuple[str, str]) -> list[tuple[LabelledStar, str, float]]:
        """A sample's stars, each with its class and the number of stars that it stands for."""
        stars = self._samples[name].values()
        drawn = len({star.lot for star in stars}) > 1  # not so if the stars have no periods, or all one
        return [(star, name[1], 1 / self.shares.get(name, 1.0) if drawn else 1.0) for star in stars]


def differ_widely(census: Mapping[str, int], other: Mapping[str, int]) -> bool:
    """Whether only one has any examples, or one has twice as many of some class."""
    counts = [sorted((census.get(name, 0), other.get(name, 0))) for name in {*census, *other}]
    return bool(census) != bool(other) or any(more >= max(2 * fewer, _FEWEST_TO_MATTER) for fewer, more in counts)


def _thinned(curve: Curve) -> Curve:
    """A view would keep a whole batch of a file in memory."""
    thinned = replace(curve, meta=None)
    for name in (*ARRAYS, *["instrument"] * np.ndim(curve.instrument)):  # type: ignore[arg-type]
        if (values := getattr(curve, name)) is not None:
            values = np.atleast_1d(values)
            setattr(thinned, name, values[:: len(values) // (MOST_POINTS + 1) + 1].copy())
    return thinned
