"""Judges stars by their records. An oddity must be both significant against noise and large against the class."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, log_ndtr, stdtr

from streamer.curve import Floats, Ints
from streamer.method.evidence.average import refolded
from streamer.method.evidence.columns import KEPT_HARMONICS
from streamer.method.evidence.tails import middle_and_spread
from streamer.method.shortlist.norms import Likeness, Norms, Usual
from streamer.method.shortlist.record import SIGNS
from streamer.vocabulary import LEAST_FALSE_ALARM, REASONS


class Test(NamedTuple):
    """One way onto the list. The `share`s of the false alarms add up to one; `Usual` explains the last three."""

    reason: str
    share: float
    trifle: float
    spread: float
    along: tuple[int, ...]  # of log period, brightness and log amplitude


TESTS = {  # where several hold, the first three take precedence in this order
    "refold": Test("wrong_period", 0.05, 0.04, 0.5, ()),
    "aperiodic": Test("not_periodic", 0.05, 0.6, 0.3, (1,)),
    "in_place": Test("wrong_class", 0.04, 0.1, 0.35, (0,)),
    "mode": Test("several_modes", 0.3, 0.0035, 0.6, ()),
    "modulation": Test("modulation", 0.1, 0.012, 0.6, (0,)),
    "amplitude": Test("modulation", 0.06, 0.01, 0.6, (0,)),
    "phase": Test("changing_period", 0.06, 0.004, 0.6, (0,)),
    "mean": Test("changing_mean", 0.08, 0.002, 0.45, (0, 1)),
    "dips": Test("added_eclipses", 0.08, 0.008, 0.5, (1,)),
    "diluted": Test("blend", 0.04, 0.0, 0.0, ()),
    "band_ratio": Test("blend", 0.03, 0.08, 0.5, (0,)),
    "shape": Test("odd_shape", 0.05, 0.16, 0.35, ()),
    "at_period": Test("odd_shape", 0.03, 0.1, 0.4, (0,)),
    "scatter": Test("excess_scatter", 0.03, 1.0, 0.3, (0,)),
}
NAMES = tuple(TESTS)
ALTERNATING = ("mode", "dips")  # the tests in which a binary at half its period shows its unlike eclipses

JUDGEMENT = np.dtype(
    [
        ("surprise", "f4"),  # minus the logarithm of the false-alarm probability
        ("merit", "f4"),  # what priority goes by: the surprise, more if bands agree, and less if they do not
        ("test", "u1"),  # of `NAMES`: the one that gives the reason
        ("reason", "u1"),  # of `REASONS`
        ("support", "f4", len(REASONS)),  # the surprise that each reason has on its own
        ("signs", "f4", len(TESTS)),  # that of each test, before it is given its share of the false alarms
        ("size", "f4"),  # of that test's sign,
        ("usual", "f4"),  # and what a quarter of such stars exceed
        ("brighter", "f4"),  # see `Likeness`
        ("period_ratio", "f4"),  # the period at which it would be like its class, over its own; or zero
        ("doubled", "?"),  # whether its class has two minima a cycle, and its better fold only one
        ("other_class", "O"),  # the class that it is like, or None
    ]
)

_SHAPES = ("shape", "at_period", "in_place")
_TERMS = 2 * KEPT_HARMONICS
_RATIOS = (1 / 2, 1 / 3, 1 / 4, 2)
_DOUBTFUL, _CLEAR = 4.0, 8.0  # surprises: from which other homes are tried, and from which a test may give the reason
_AT_HOME = 2.5  # the surprise under which a star is an ordinary member
_REPEATS = 3.0  # a surprise: under one odd shape in twenty is by chance an ordinary one that repeats within the cycle
_MOSTLY = 2 / 3  # of a class
_BLEND_TAIL = 15  # Student's degrees of freedom for brightness and amplitude about their relations with period
_CONFIRMED, _CONTRADICTED = 1.25, 0.5  # factors of merit
_CALM, _FEWEST_CALM = 0.4, 15  # a band with this share of the scatter, on so many points, shows that it is not real


class Measure(NamedTuple):
    """Some stars' signs under one test: `Sign` says what these are."""

    surprise: Floats
    size: Floats
    least: Floats


class Judge:
    """Judges the stars of one class by a sample of their records."""

    def __init__(self, sample: Any) -> None:
        self._norms = norms = Norms(sample)
        places = norms.places(norms.sample)
        likeness = norms.likeness(norms.sample["harmonics"], places)
        lead = norms.sample["bands"][:, 0]
        self._scatter = Usual(lead["scatter"].astype(float), places[[1]], 0.0, 1.0)
        quoted = lead[lead["error"] > 0]
        self._understated = float(np.median(quoted["scatter"] / quoted["error"])) if len(quoted) else 1.0
        self._spreads = [middle_and_spread(values, 0.1)[1] for values in (0.921 * likeness.brighter, likeness.weaker)]
        self._usual = {
            name: Usual(measure.least, places[list(TESTS[name].along)], TESTS[name].trifle, TESTS[name].spread)
            for name, measure in self._measures(norms.sample, places, likeness).items()
        }
        first, second = (norms.sample["harmonics"][:, :4] ** 2).reshape(-1, 2, 2).sum(axis=2).T
        self._two_minima = bool(np.mean(second > first) > _MOSTLY)
        recurring = norms.sample["dips"]["least"] * (norms.sample["dips"]["period"] > 0)
        self._eclipses = Usual(recurring, places[:0], TESTS["dips"].trifle, TESTS["dips"].spread)

    def judge(self, records: Any, rivals: Mapping[str, "Judge"], keep: Sequence[str | None] = ()) -> Any:
        """A `JUDGEMENT` for each record. `rivals` are the survey's other classes, by name.

        `keep` may name a reason for each star, which it then keeps if there is anything to be said for it.
        """
        places, found = self._norms.places(records), np.zeros(len(records), JUDGEMENT)
        likeness = self._norms.likeness(records["harmonics"], places)
        measures = self._measures(records, places, likeness)
        surprises = {name: self._surprise(name, measure, places) for name, measure in measures.items()}
        # A survey's bad points may be as deep as any eclipse, but they do not recur.
        recurring = np.minimum(self._eclipses.surprise(measures["dips"].least, places[:0]), records["recurrence"])
        surprises["dips"] = np.maximum(surprises["dips"], recurring)
        sizes = {name: measure.size for name, measure in measures.items()}
        usual = {name: rule.size(places[list(TESTS[name].along)]) for name, rule in self._usual.items()}
        surprises["diluted"], sizes["diluted"] = self._dilution(records, likeness), np.exp(likeness.weaker)
        usual["diluted"], found["brighter"], found["other_class"] = np.ones(len(records)), likeness.brighter, None
        found["doubled"] = records["one_wave"] & self._two_minima

        doubtful = np.flatnonzero(np.max([surprises[name] for name in _SHAPES], axis=0) > _DOUBTFUL)
        odd_shape = np.maximum(surprises["shape"], surprises["at_period"])[doubtful] > _DOUBTFUL
        homes = self._homes(records[doubtful], likeness.in_place[doubtful], odd_shape, rivals)
        found["period_ratio"][doubtful], found["other_class"][doubtful] = homes
        # An unusual period or brightness alone may be the end of a sequence. It counts where it has an explanation.
        explained = (found["period_ratio"] > 0) | found["other_class"].astype(bool)
        repeats = (found["period_ratio"] > 0) & (found["period_ratio"] < 1)
        surprises["in_place"] = explained * np.max([surprises[name] for name in _SHAPES], axis=0) + _REPEATS * repeats

        table = np.column_stack([surprises[name] + np.log(TESTS[name].share) for name in NAMES]).clip(min=0)
        reasons, agreement = _reasons(records, found["period_ratio"] > 0, self._two_minima)
        stars, chosen = np.arange(len(records)), _chosen(records, table, reasons == REASONS.index("artefact"))
        found["signs"] = raw = np.column_stack([surprises[name] for name in NAMES])
        chosen = np.where(table.any(axis=1), chosen, raw.argmax(axis=1))
        for star, reason in enumerate(keep):
            if reason and (support := table[star] * (reasons[star] == REASONS.index(reason))).any():
                chosen[star] = chosen[star] if support[chosen[star]] else support.argmax()
        found["surprise"], found["test"], found["reason"] = table.max(axis=1), chosen, reasons[stars, chosen]
        # The second strongest sign breaks ties among ordinary stars, which have no surprise left after the shares.
        found["merit"] = (found["surprise"] + 0.01 * np.sort(raw)[:, -2:].sum(axis=1)) * agreement[stars, chosen]
        np.maximum.at(found["support"], (stars[:, None], reasons), table)
        found["size"] = np.column_stack([sizes[name] for name in NAMES])[stars, chosen]
        found["usual"] = np.column_stack([usual[name] for name in NAMES])[stars, chosen]
        return found

    def _surprise(self, name: str, measure: Measure, places: Floats) -> Floats:
        """Either noise or the class may account for a sign, so the lesser surprise is the true one."""
        in_class = self._usual[name].surprise(measure.least, places[list(TESTS[name].along)])
        return np.nan_to_num(np.minimum(in_class, measure.surprise))

    def _measures(self, records: Any, places: Floats, likeness: Likeness) -> dict[str, Measure]:
        measures = {name: Measure(*(records[name][part].astype(float) for part in Measure._fields)) for name in SIGNS}
        measures |= {name: _distance(records, getattr(likeness, name)) for name in _SHAPES}
        lead = records["bands"][:, 0]
        expected = np.maximum(self._scatter.size(places[[1]]), self._understated * lead["error"])
        excess, blur = lead["scatter"] / expected, 1.2 / np.sqrt(lead["points"])
        measures["scatter"] = Measure(-log_ndtr(-np.log(excess) / blur), excess, excess * np.exp(-2 * blur))
        return measures | {"band_ratio": self._band_ratio(records)}

    def _band_ratio(self, records: Any) -> Measure:
        """The amplitude of the second band over that of the first, against the usual ratio; sizes are logarithms."""
        first, second = records["bands"][:, 0], records["bands"][:, 1]
        usual = np.exp(self._norms.offsets(second["name"])[1] - self._norms.offsets(first["name"])[1])
        expected = np.where(second["points"] >= 10, usual * first["amplitude"], np.nan)
        noise = np.hypot(*(band["scatter"] / np.sqrt(band["points"].clip(min=1)) for band in (first, second)))
        noise *= 1.5 * np.maximum(usual, 1)  # an amplitude is also blurred by where in the cycle the points fall
        noise = np.hypot(noise, np.sqrt(2 * records["shape_noise"]) * np.maximum(expected, second["amplitude"]))
        miss = second["amplitude"] - expected
        bounded = second["amplitude"] - np.clip(miss, -2 * noise, 2 * noise)
        size, least = (np.log(np.maximum(amplitude, 1e-6) / expected) for amplitude in (second["amplitude"], bounded))
        return Measure(-np.log(2) - log_ndtr(-np.abs(miss) / noise), size, np.abs(least))

    def _dilution(self, records: Any, likeness: Likeness) -> Floats:
        """Added light makes a star brighter by the very factor by which it makes its amplitude smaller."""
        lead = records["bands"][:, 0]
        blur = lead["scatter"] / lead["amplitude"] / np.sqrt(lead["points"])
        bright, weak = self._spreads[0], np.hypot(self._spreads[1], blur)
        added = np.minimum(0.921 * likeness.brighter + bright, likeness.weaker + weak)
        both = (0.921 * likeness.brighter / bright**2 + likeness.weaker / weak**2) / (bright**-2 + weak**-2)
        steps = np.nan_to_num(np.minimum(added, both) * np.hypot(1 / bright, 1 / weak))
        return -np.log(stdtr(_BLEND_TAIL, -steps) + 1e-300)

    def _homes(self, records: Any, distance: Floats, odd_shape: Any, rivals: Mapping[str, "Judge"]) -> tuple[Any, Any]:
        """For each star, the period ratio or else the other class at which it is most nearly an ordinary one."""
        ratios, classes = np.zeros(len(records)), np.full(len(records), None)
        nearest = np.where(odd_shape, np.inf, distance / 2)
        options = [*((self, ratio, None) for ratio in _RATIOS), *((rivals[name], 1, name) for name in sorted(rivals))]
        for home, ratio, name in options if len(records) else ():
            moved = records.copy()
            moved["period"] *= ratio
            if ratio != 1:
                moved["harmonics"] = refolded(np.ascontiguousarray(records["harmonics"]), ratio)
            lost = (records["harmonics"] ** 2).sum(1) - (moved["harmonics"] ** 2).sum(1)
            places = home._norms.places(moved)
            there = home._norms.likeness(moved["harmonics"], places)
            shape, in_place = (home._surprise(x, _distance(moved, getattr(there, x)), places) for x in _SHAPES[::2])
            fits = (shape < _AT_HOME) & (odd_shape | (in_place < _AT_HOME))
            if ratio < 1:  # what a shorter period cannot hold must be noise
                fits &= lost < 0.003 + 2.5 * _TERMS * records["shape_noise"]
            # A shorter period that holds all the points is the plainest explanation, and a longer one the least.
            cost = there.in_place * (0.6 if ratio < 1 else 1.0 if name else 1.2)
            better = fits & (cost < nearest)
            nearest[better], ratios[better], classes[better] = cost[better], ratio * (name is None), name
        return ratios, classes


def false_alarm(surprise: Floats) -> Floats:
    """The share of ordinary stars that would seem as odd, to three digits, and down to the least that is calibrated."""
    chance = np.maximum(np.exp(-np.asarray(surprise, np.float64)), LEAST_FALSE_ALARM)
    scale = 10 ** (2 - np.floor(np.log10(chance)))
    return np.rint(chance * scale) / scale


def _distance(records: Any, distance: Floats) -> Measure:
    noise = records["shape_noise"].astype(float) + 1e-12
    least = np.sqrt(np.maximum(distance**2 - 1.6 * _TERMS * noise, 0))
    return Measure(-np.log(chdtrc(_TERMS, distance**2 / noise / 1.5) + 1e-300), distance, least)


def _reasons(records: Any, refolds: Any, two_minima: bool) -> tuple[Ints, Floats]:
    """(stars, tests): the reason that each test would give, and the factor of merit for what the bands say."""
    reasons = np.tile([REASONS.index(test.reason) for test in TESTS.values()], (len(records), 1))
    agreement = np.ones(reasons.shape)
    reasons[refolds, NAMES.index("in_place")] = REASONS.index("wrong_period")
    for name in ALTERNATING:
        reasons[two_minima & _alternates(records, name), NAMES.index(name)] = REASONS.index("wrong_period")
    for name in SIGNS:
        shown, missed = np.bitwise_count(records[name]["shown"]), records[name]["missed"]
        lone = (shown == 1) & (missed > 0)
        reasons[lone, NAMES.index(name)] = REASONS.index("artefact")
        agreement[:, NAMES.index(name)] = np.where(lone, _CONTRADICTED, np.where(shown > 1, _CONFIRMED, 1))
    first, second = records["bands"][:, 0], records["bands"][:, 1]
    calm = second["scatter"] < _CALM * first["scatter"] * np.minimum(second["amplitude"] / first["amplitude"], 1)
    lone, scatter = calm & (second["points"] >= _FEWEST_CALM), NAMES.index("scatter")
    reasons[lone, scatter], agreement[lone, scatter] = REASONS.index("artefact"), _CONTRADICTED
    return reasons, agreement


def _alternates(records: Any, sign: str) -> Any:
    """Whether a sign recurs at an odd harmonic of twice the period, so that odd and even cycles differ."""
    with np.errstate(divide="ignore", invalid="ignore"):
        harmonic = 2 * records["period"] / records[sign]["period"]
        return np.abs(harmonic % 2 - 1) * records["span"] < 2 * records["period"]  # by under a cycle over the span


def _chosen(records: Any, table: Floats, artefacts: Any) -> Ints:
    """The test that gives the reason: a fault of the catalog, or else the change that moves the points most."""
    amplitude = records["bands"][:, 0]["amplitude"]
    # Each size as a share of the star's own variation. A second mode is seldom what another change leaves behind.
    scales = {"mode": 4, "modulation": 1.5, "amplitude": 1, "phase": 8, "mean": 1 / amplitude, "dips": 0.5 / amplitude}
    weight = 1e-6 * table
    for name, scale in scales.items():
        weight[:, NAMES.index(name)] = records[name]["size"] * scale + 0.1
    weight[artefacts] *= 0.3
    weight[:, :3] = 3e9, 2e9, 1e9
    clear = table >= np.minimum(table.max(axis=1, keepdims=True), _CLEAR)
    return np.where(clear, weight, -1).argmax(axis=1)
