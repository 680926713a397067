"""What only its class can show of a star: an odd shape, another home, added light, too much scatter."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, log_ndtr, stdtr

from streamer.curve import Bools, Floats
from streamer.method.findings.likeness import AddedLight, AnotherClass, OddBandRatio, UnexplainedScatter, UnusualShape
from streamer.method.findings.period import AnotherPeriod
from streamer.method.findings.phenomenon import Rarity
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.fit.family import family_named, is_astray
from streamer.method.fit.star_fit import HARMONICS
from streamer.method.reference.norms import Likeness, Norms, Stars
from streamer.method.reference.score.average import refolded
from streamer.method.reference.score.tails import middle_and_spread
from streamer.method.reference.usual import Usual

NOTABLE = 2.0  # the surprise from which a finding is kept

_RARITIES = {
    "shape": UnusualShape.rarity,
    "at_period": Rarity(0.1, 0.4, by_period=True),
    "in_place": AnotherClass.rarity,
    "band_ratio": OddBandRatio.rarity,
    "scatter": UnexplainedScatter.rarity,
}
_SHAPES = ("shape", "at_period", "in_place")
_TERMS = 2 * HARMONICS
_RATIOS = (1 / 2, 1 / 3, 1 / 4, 2)
_TESTS = 3.3  # the logarithm of the share of all false alarms that each of these tests may have
_DOUBTFUL, _AT_HOME = 4.0, 2.5  # surprises: from which other homes are tried, and under which a star is at home
_ASTRAY = 13.0  # the surprise of a period that no star of the family has, however many in the sample claim one
_REPEATS = 3.0  # a surprise: under one odd shape in twenty is by chance an ordinary one that repeats within the cycle
_BLEND_TAIL = 15  # Student's degrees of freedom for brightness and amplitude about their relations with period
_CALM, _FEWEST_CALM = 0.4, 15  # a band with this share of the scatter, on so many points, shows that it is not real


class Judged(NamedTuple):
    """A detection, the lesser of its surprises against noise and against the class, and its `usual` size there."""

    detection: Detection
    surprise: float
    usual: float = math.nan


class _Measure(NamedTuple):
    """Of some stars under one test: the surprise against noise, the size, and what that must be at least."""

    surprise: Floats
    size: Floats
    least: Floats


class Oddities:
    """Tests stars against a sample of their class, which is named `var_class`."""

    def __init__(self, var_class: str, sample: Sequence[Record]) -> None:
        self.var_class, self.norms = var_class, Norms(stars := Stars.of(sample))
        self.places = places = self.norms.places(stars)
        self.likeness = likeness = self.norms.likeness(stars.harmonics, places)
        lead = stars.lead
        self._scatter = Usual(Rarity(0.0, by_brightness=True), lead.scatter, places)
        quoted = lead.error > 0
        self._understated = float(np.median(lead.scatter[quoted] / lead.error[quoted])) if quoted.any() else 1.0
        self._spreads = [middle_and_spread(values, 0.1)[1] for values in (0.921 * likeness.brighter, likeness.weaker)]
        measures = self._measures(stars, places, likeness)
        self._usual = {name: Usual(_RARITIES[name], measure.least, places) for name, measure in measures.items()}

    def test(
        self, records: Sequence[Record], rivals: Mapping[str, "Oddities"], likeness: Likeness | None = None
    ) -> tuple[Floats, Floats, Floats, Mapping[int, list[Judged]]]:
        """The stars' places, how much brighter each is than its peers, its greatest surprise, and what is notable."""
        stars, found = Stars.of(records), defaultdict[int, list[Judged]](list)
        places = self.norms.places(stars)
        likeness = likeness or self.norms.likeness(stars.harmonics, places)
        measures = self._measures(stars, places, likeness)
        usual = {name: self._usual[name].size(places, _RARITIES[name].trifle) for name in measures}
        surprise = {name: self._surprise(name, measure, places) for name, measure in measures.items()}
        surprise["diluted"] = self._dilution(stars, likeness)

        def notable(name: str) -> Iterator[tuple[int, Record, float]]:
            chosen = np.flatnonzero(surprise[name] > NOTABLE + _TESTS).tolist()
            return ((i, records[i], float(surprise[name][i]) - _TESTS) for i in chosen)

        for name, peers in (("shape", self.var_class), ("at_period", f"{self.var_class} of its period")):
            for i, star, level in notable(name):
                if name == "shape" or surprise["shape"][i] <= NOTABLE + _TESTS:
                    found[i].append(Judged(_odd_shape(star, measures[name].size[i], peers), level, usual[name][i]))
        for i, _, level in notable("diluted"):
            figures = {"brighter_mag": Figure(likeness.brighter[i], self._spreads[0] / 0.921)}
            figures["dilution"] = factor = Figure(1.0, self._spreads[1]).times(math.exp(likeness.weaker[i]))
            found[i].append(Judged(Detection(AddedLight.name, level, factor, figures), level))
        for i, star, level in notable("band_ratio"):
            found[i].append(Judged(_odd_ratio(star, measures["band_ratio"].size[i], usual["band_ratio"][i]), level))
        for i, star, level in notable("scatter"):
            found[i].append(Judged(_scattered(star, measures["scatter"].size[i]), level))

        astray = _ASTRAY * self._are_astray(stars)
        strangest = np.max([astray, *(surprise[name] for name in _SHAPES)], axis=0)
        doubtful = np.flatnonzero(strangest > np.where(stars.halved, _AT_HOME, _DOUBTFUL))
        odd_shape = np.maximum(surprise["shape"], surprise["at_period"])[doubtful] > _DOUBTFUL
        homes = self._homes(
            stars.take(doubtful), np.where(astray, np.inf, likeness.in_place)[doubtful], odd_shape, rivals
        )
        for i, ratio, name in zip(doubtful.tolist(), *homes, strict=True):
            if ratio:  # an unusual period or brightness alone may be the end of a sequence; it needs an explanation
                level = float(strangest[i]) + _REPEATS * (ratio < 1) - _TESTS
                found[i] += [Judged(each, level) for each in self._moved(records[i], ratio, name, likeness.in_place[i])]
        return places, likeness.brighter, np.max(list(surprise.values()), axis=0), found

    def _are_astray(self, stars: Stars) -> Bools:
        family = family_named(self.var_class)
        return np.array([is_astray(family, period) for period in stars.period.tolist()], bool)

    def _surprise(self, name: str, measure: _Measure, places: Floats) -> Floats:
        """Either noise or the class may account for it, so the lesser surprise is the true one."""
        usual = self._usual[name]
        in_class = usual.surprise(measure.least, usual.size(places, _RARITIES[name].trifle))
        return np.nan_to_num(np.minimum(in_class, measure.surprise))

    def _measures(self, stars: Stars, places: Floats, likeness: Likeness) -> dict[str, _Measure]:
        measures = {name: _distance(stars, getattr(likeness, name)) for name in _SHAPES}
        expected = np.maximum(self._scatter.size(places), self._understated * stars.lead.error)
        excess, blur = stars.lead.scatter / expected, 1.2 / np.sqrt(stars.lead.points)
        measures["scatter"] = _Measure(-log_ndtr(-np.log(excess) / blur), excess, excess * np.exp(-2 * blur))
        return measures | {"band_ratio": self._band_ratio(stars)}

    def _band_ratio(self, stars: Stars) -> _Measure:
        """The amplitude of the second band over that of the first, against the usual ratio; sizes are logarithms."""
        first, second = stars.lead, stars.second
        usual = np.exp(self.norms.offsets(second.code)[1] - self.norms.offsets(first.code)[1])
        expected = np.where(second.points >= 10, usual * first.amplitude, np.nan)
        noise = np.hypot(*(band.scatter / np.sqrt(band.points.clip(min=1)) for band in (first, second)))
        noise *= 1.5 * np.maximum(usual, 1)  # an amplitude is also blurred by where in the cycle the points fall
        noise = np.hypot(noise, np.sqrt(2 * stars.shape_noise) * np.maximum(expected, second.amplitude))
        miss = second.amplitude - expected
        bounded = second.amplitude - np.clip(miss, -2 * noise, 2 * noise)
        size, least = (np.log(np.maximum(amplitude, 1e-6) / expected) for amplitude in (second.amplitude, bounded))
        return _Measure(-np.log(2) - log_ndtr(-np.abs(miss) / noise), size, np.abs(least))

    def _dilution(self, stars: Stars, likeness: Likeness) -> Floats:
        """Added light makes a star brighter by the very factor by which it makes its amplitude smaller."""
        blur = stars.lead.scatter / stars.lead.amplitude / np.sqrt(stars.lead.points)
        bright, weak = self._spreads[0], np.hypot(self._spreads[1], blur)
        added = np.minimum(0.921 * likeness.brighter + bright, likeness.weaker + weak)
        both = (0.921 * likeness.brighter / bright**2 + likeness.weaker / weak**2) / (bright**-2 + weak**-2)
        steps = np.nan_to_num(np.minimum(added, both) * np.hypot(1 / bright, 1 / weak))
        shown = (likeness.brighter > max(0.15, 1.5 * bright)) & (likeness.weaker > 0.15)
        return -np.log(stdtr(_BLEND_TAIL, -steps) + 1e-300) * shown

    def _homes(
        self, stars: Stars, distance: Floats, odd_shape: Bools, rivals: Mapping[str, "Oddities"]
    ) -> tuple[list[float], list[str]]:
        """For each star, the ratio of periods and the other class, if any, at which it is most nearly an ordinary one.

        A star whose period was halved may also be at home in another class at the given one. A ratio of 0 means none.
        """
        ratios, classes = np.zeros(len(distance)), np.full(len(distance), "", object)
        nearest, halved = np.where(odd_shape, np.inf, np.where(stars.halved, distance, distance / 2)), stars.halved
        options = [(self, ratio, "") for ratio in _RATIOS]
        options += [(rivals[name], ratio, name) for name in sorted(rivals) for ratio in (1, 2)[: 1 + halved.any()]]
        for home, ratio, name in options if len(distance) else ():
            harmonics = stars.harmonics if ratio == 1 else refolded(stars.harmonics, ratio)
            moved = stars._replace(period=stars.period * ratio, harmonics=harmonics)
            places = home.norms.places(moved)
            there = home.norms.likeness(harmonics, places)
            shape, in_place = (home._surprise(x, _distance(moved, getattr(there, x)), places) for x in _SHAPES[::2])
            shape[home._are_astray(moved)] = np.inf
            fits = (shape < _AT_HOME) & (odd_shape | (in_place < _AT_HOME)) & (halved if name and ratio > 1 else True)
            if ratio < 1:  # what a shorter period cannot hold must be noise
                fits &= (stars.harmonics**2 - harmonics**2).sum(axis=1) < 0.003 + 2.5 * _TERMS * stars.shape_noise
            # A shorter period that holds all the points is the plainest explanation, and a longer one the least.
            cost = there.in_place * (0.6 if ratio < 1 else 1.0 if name else 1.2) * np.where(in_place < _AT_HOME, 1, 3)
            better = fits & (cost < nearest)
            nearest[better], ratios[better], classes[better] = cost[better], ratio, name
        return ratios.tolist(), classes.tolist()

    def _moved(self, star: Record, ratio: float, other_class: str, distance: float) -> Iterator[Detection]:
        if other_class:
            size = Figure(float(distance), math.sqrt(star.shape_noise))
            yield Detection(AnotherClass.name, math.inf, size, {"shape_distance": size}, reading=other_class)
        if ratio != 1:
            whole = star.fitted_period.times(1 / star.period) if star.span else Figure(star.refolded, 0.0)
            figures = {"period_ratio": Figure(whole.value, whole.error + 1e-9).times(ratio)}
            if not math.isnan(star.period):
                figures["suggested_period"] = figures["period_ratio"].times(star.period)
            yield Detection(AnotherPeriod.name, math.inf, Figure(1.0, 0.0), figures, reading=self.var_class)


def _distance(stars: Stars, distance: Floats) -> _Measure:
    noise = stars.shape_noise + 1e-12
    least = np.sqrt(np.maximum(distance**2 - 1.6 * _TERMS * noise, 0))
    return _Measure(-np.log(chdtrc(_TERMS, distance**2 / noise / 1.5) + 1e-300), distance, least)


def _odd_shape(star: Record, distance: float, peers: str) -> Detection:
    blur, terms = math.sqrt(star.shape_noise), star.harmonics.astype(float)
    first, *others = (math.hypot(*terms[i : i + 2]) + 1e-3 for i in (0, 2, 4))
    size = Figure(float(distance), blur)
    figures = {
        f"r{k}1": Figure(each / first, blur * math.hypot(1, each / first) / first) for k, each in enumerate(others, 2)
    }
    return Detection(UnusualShape.name, math.inf, size, {"shape_distance": size} | figures, reading=peers)


def _odd_ratio(star: Record, excess: float, spread: float) -> Detection:
    first, second = star.bands[:2]
    ratio, error = second.amplitude / first.amplitude, 1.5 * second.scatter / math.sqrt(second.points) / first.amplitude
    figures = {
        "band_ratio": Figure(ratio, error),
        "usual_band_ratio": Figure(1.0, float(spread)).times(ratio / math.exp(excess)),
    }
    return Detection(OddBandRatio.name, math.inf, Figure(abs(float(excess)), 0.0), figures)


def _scattered(star: Record, ratio: float) -> Detection:
    first, *others = star.bands
    blur = Figure(1.0, 1.2 / math.sqrt(first.points))
    calm = (
        band.points >= _FEWEST_CALM and band.scatter < _CALM * first.scatter * min(band.amplitude / first.amplitude, 1)
        for band in others[:1]
    )
    figures = {"scatter_mag": blur.times(first.scatter), "scatter_ratio": blur.times(float(ratio))}
    return Detection(UnexplainedScatter.name, math.inf, figures["scatter_ratio"], figures, 1, 2 * any(calm))
