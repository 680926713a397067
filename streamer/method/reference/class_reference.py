"""Judges the stars of one class. A finding must be both real against noise and large against the class."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from streamer.curve import Floats
from streamer.method.findings.catalog import PHENOMENA, PRECEDENCE
from streamer.method.findings.record import Detection, Figure, Record
from streamer.method.reference.oddities import NOTABLE, Judged, Oddities
from streamer.method.reference.survey import SurveyEffects
from streamer.method.reference.usual import Usual
from streamer.vocabulary import CATEGORIES, LEAST_FALSE_ALARM, UNKNOWN_FALSE_ALARM

_LOOKS = 1.5  # the logarithm of the number of ways in which an ordinary star may be unusually large in something
_CLEAR = 7.0  # the surprise from which any finding may lead
_STRANGE = 1e-4 - math.log(UNKNOWN_FALSE_ALARM)  # a little over, so that rounding keeps it on a list of that limit
_WORTH = {"astrophysical": 1.0, "catalog_error": 0.6, "data_fault": 0.4}
_CONFIRMED, _CONTRADICTED, _VAGUE, _KNOWN = 1.3, 0.2, 0.5, 1e-4  # factors on a finding's worth
_TIMED = 1.5  # a change with a period of its own says more than one without
_WEAKEST = 0.15  # the share of a class whose amplitudes stand for its weak stars
_TAIL = 0.45  # the strength over which the stars that lead with one phenomenon thin out by a factor of e
_HIGHEST_MERIT = 100.0


class Judgement(NamedTuple):
    """`surprise` is minus the logarithm of the star's false-alarm probability, and `findings` has the leading first.

    `merit` orders stars: by surprise up to `_CLEAR`, and beyond that by how few in the class show as much of the same.
    `brighter` is in magnitudes, than its peers. With no `class_size`, rarity is unknown.
    """

    surprise: float
    merit: float
    findings: Sequence[Judged] = ()
    brighter: float = math.nan
    class_size: int = 0


class ClassReference:
    """What is usual among the `size` stars of a class, from a sample. With none, only the trifles are known."""

    def __init__(
        self, var_class: str = "", sample: Sequence[Record] = (), size: int = 0, effects: SurveyEffects | None = None
    ) -> None:
        self.size, self.effects = size, effects
        self.oddities = Oddities(var_class, sample) if sample else None
        sizes = defaultdict[str, Floats](lambda: np.zeros(len(sample)))
        for i, star in enumerate(sample):
            for found in self._own(star):
                row = sizes[_kin(found)]
                row[i] = max(row[i], found.least)
        places = self.oddities.places if self.oddities else np.empty((3, 0))
        self._usual = {name: Usual(each.rarity, sizes[name], places) for name, each in PHENOMENA.items()}
        periodic = (star for star in sample if all(each.phenomenon != "no_period" for each in star.detections))
        self._amplitudes = np.array([star.bands[0].amplitude for star in periodic])
        self._crowds, self._stars_each = dict[str, Floats](), max(size / max(len(sample), 1), 1.0)

    def count_crowds(self, sample: Sequence[Record], rivals: Mapping[str, "ClassReference"]) -> None:
        """Learn from its own sample how many stars lead with each phenomenon, once its `rivals` are fitted too."""
        leads = defaultdict(list)
        for judgement in self.judge(sample, rivals, of_sample=True):
            if judgement.surprise > _CLEAR:
                leads[judgement.findings[0].detection.phenomenon].append(_strength(judgement.findings[0]))
        self._crowds = {name: np.array(strengths) for name, strengths in leads.items()}

    def judge(
        self, records: Sequence[Record], rivals: Mapping[str, "ClassReference"], of_sample: bool = False
    ) -> list[Judgement]:
        """`rivals` are the survey's other classes, by name."""
        count = len(records)
        places: Floats = np.full((3, count), np.nan)
        brighter, faint = places[0], np.nan_to_num(places[0])
        found = defaultdict[int, list[Judged]](list)
        if self.oddities and count:
            others = {name: rival.oddities for name, rival in rivals.items() if rival.oddities}
            places, brighter, faint, odd = self.oddities.test(
                records, others, self.oddities.likeness if of_sample else None
            )
            found.update(odd)
        by_name = defaultdict(list)
        for i, star in enumerate(records):
            for each in self._own(star):
                by_name[each.phenomenon].append((i, each))
        for name, some in by_name.items():
            stars, rule = [i for i, _ in some], self._usual[_kin(some[0][1])]
            usual = rule.size(
                places[:, stars],
                np.array([PHENOMENA[name].trifle(records[i].family, records[i].fitted_period.value) for i in stars]),
            )
            in_class = rule.surprise(np.array([each.least for _, each in some]), usual) - _LOOKS
            if name == "no_period" and len(self._amplitudes):
                in_class = np.minimum(in_class, [self._too_weak(each, found[i]) for i, each in some])
            for (i, each), rare, size in zip(some, in_class.tolist(), usual.tolist(), strict=True):
                found[i].append(Judged(each, min(each.surprise, rare), size))
        rows = zip(records, brighter.tolist(), faint.tolist(), strict=True)
        return [self._judgement(star, found.get(i, []), *figures) for i, (star, *figures) in enumerate(rows)]

    def _too_weak(self, found: Detection, others: Sequence[Judged]) -> float:
        """The surprise of so weak a fold. A star too noisy to show the wave of its class does not lack one."""
        if not found.figures or any(each.detection.phenomenon == "unexplained_scatter" for each in others):
            return math.inf  # it scatters by more than its noise
        variation, error = found.figures["variation_mag"]
        return -float(log_ndtr((variation - np.quantile(self._amplitudes, _WEAKEST)) / (1.6 * error)))

    def _own(self, star: Record) -> list[Detection]:
        """Its detections but those that are the sky's."""
        return [each for each in star.detections if not (self.effects and self.effects.explains(each))]

    def _judgement(self, star: Record, findings: list[Judged], brighter: float, faint: float) -> Judgement:
        """`faint` is the greatest surprise among the class's own tests, which breaks the ties of ordinary stars."""
        if star.stranger:  # it is of no class, so it says nothing how it differs from other such stars
            variation = Figure(star.bands[0].amplitude, star.bands[0].amplitude * math.sqrt(star.shape_noise))
            findings = [Judged(Detection("unknown_class", _STRANGE, variation, {"variation_mag": variation}), _STRANGE)]
        if any(_explains_shape(each.detection) for each in findings):
            findings = [each for each in findings if each.detection.phenomenon != "unusual_shape"]
        daily = star.daily and not any(
            each.detection.reading and each.surprise > _CLEAR
            for each in findings
            if each.detection.phenomenon == "second_mode"
        )
        if daily or star.coarse or not (findings := _one_period(findings)):
            return Judgement(0.0, 0.1 * faint * (not daily), (), brighter, self.size)
        surprise = max(each.surprise for each in findings)
        findings.sort(key=lambda each: _place(each, min(surprise, _CLEAR), alone=not self.size))
        lead, merit, surprise = findings[0], surprise + _LOOKS + 0.1 * faint, max(surprise, 0.0)
        if surprise > _CLEAR:
            merit = 2 * _CLEAR + _HIGHEST_MERIT * _worth(lead.detection, star) * self._rarity(lead)
        kept = [
            each for each in findings if each is lead or max(each.surprise, each.detection.surprise / 2) > NOTABLE + 1
        ]
        return Judgement(surprise, merit, kept, brighter, self.size)

    def _rarity(self, lead: Judged) -> float:
        """From 0 to 1: about one over the star's rank among those of its class that lead with the same phenomenon.

        So each phenomenon's best cases come before any one's hundredth, and of those the rarer phenomena first.
        """
        strength, crowd = _strength(lead), self._crowds.get(lead.detection.phenomenon, np.empty(0))
        ahead = float((1 / (1 + np.exp(((strength - crowd) / 0.01).clip(-30, 30)))).sum())
        # A sample seldom holds a crowd's strongest, which would then all come first. So the rest have a tail.
        in_tail = len(crowd) * math.exp(min(math.log(_CLEAR) - strength, 0) / _TAIL)
        ahead += max(ahead, in_tail) * (self._stars_each - 1)
        sure = 1 - math.exp(-(lead.surprise - _CLEAR + 1) / 12) if lead.surprise > _CLEAR else 0.05
        return sure / (1 + ahead) / (1 + len(crowd) * self._stars_each) ** 0.15 * (1 if self.size else _VAGUE)


def false_alarm(surprise: Floats) -> Floats:
    """The share of ordinary stars that would seem as odd, to three digits, and down to the least that is calibrated."""
    chance = np.maximum(np.exp(-np.asarray(surprise, np.float64)), LEAST_FALSE_ALARM)
    scale = 10 ** (2 - np.floor(np.log10(chance)))
    return np.rint(chance * scale) / scale


def _explains_shape(found: Detection) -> bool:
    return found.phenomenon in ("eccentric_orbit", "heartbeat") and found.surprise > _CLEAR


def _kin(found: Detection) -> str:
    """The phenomenon among whose sizes this one's counts."""
    return PHENOMENA[found.phenomenon].counts_as or found.phenomenon


def _strength(judged: Judged) -> float:
    return math.log(max(judged.surprise, 1.0) * min(judged.detection.surprise, 3 * judged.surprise + 1)) / 2


def _place(judged: Judged, clear: float, alone: bool) -> tuple[bool, bool, int, float]:
    """Among the findings that could list the star, a fault of the catalog leads, and then the rarest change.

    A period that the fit has replaced leads in any case, since all else was found at the new one. What may be
    the telescope's doing comes last, and for a star `alone` there is more of that.
    """
    found = judged.detection
    return (
        judged.surprise < clear and not (found.phenomenon == "another_period" and math.isfinite(found.surprise)),
        found.is_lone or (alone and PHENOMENA[found.phenomenon].instrumental),
        PRECEDENCE[found.phenomenon],
        -judged.surprise * (_TIMED if "second_period" in found.figures else 1),
    )


def _worth(found: Detection, star: Record) -> float:
    phenomenon = PHENOMENA[found.phenomenon]
    bands = _CONTRADICTED if found.is_lone else _CONFIRMED if found.shown.bit_count() > 1 else 1.0
    worth = _WORTH[CATEGORIES[phenomenon.reason]] * bands * (_VAGUE if phenomenon.vague else 1.0)
    return worth * (_KNOWN if phenomenon.is_known(star) else 1.0)


def _one_period(findings: list[Judged]) -> list[Judged]:
    """The class's word on the period follows the star's own, and may take it back."""
    periods = [each for each in findings if each.detection.phenomenon == "another_period"]
    if len(periods) < 2:
        return findings
    by_class, own = periods
    others = [each for each in findings if each not in periods]
    undone = abs(by_class.detection.figures["period_ratio"].value - 1) < 0.002
    surprise = max(by_class.surprise, own.surprise)
    if undone:
        return [
            each._replace(surprise=surprise) if each.detection.phenomenon == "another_class" else each
            for each in others
        ]
    return [*others, by_class._replace(surprise=surprise)]
