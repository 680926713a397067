"""What many stars of a survey do together, which is the telescope's doing and not theirs."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np

from streamer.curve import Bools, Floats
from streamer.method.findings.contest import REAL
from streamer.method.findings.record import COURSE_STEPS, Course, Detection, Record, tables_of
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import LEVEL
from streamer.method.fit.terms import Term
from streamer.method.reference.norms import SAMPLE_SIZE

TEACHERS = SAMPLE_SIZE  # the first stars of a survey's sample, from which its trends are learnt

_STEPS = np.linspace((1, 0), (0, 1), 2 * COURSE_STEPS + 1)[1::2].T  # the middles of a course's, from its start and end
_CELLS = 120  # of the survey's whole time, in which a trend is given
_MOST_TRENDS, _MOST_DRIFTING = 4, 800
_FEWEST_STARS = 100  # to know that the sky does not move them
_TREND, _SKY = (8, 0.02), (4, 0.003)  # the fewest stars that must share each, and the least share
_FOLLOWS, _TOUCHED = 16.0, 10.0  # the χ² of a trend in a star that teaches it, and in one that is fitted with it
_TRIFLE = 0.003  # magnitudes rms
_BEYOND = 4.0  # times the followers' sizes, from which a change is the star's own
_OUT_OF_STEP = 0.1  # cycles


class Trends:
    """Courses in time that many stars follow, each by its own size. `rows` has one each, with a range of one."""

    def __init__(self, courses: Sequence[Course]) -> None:
        self.rows, self.shares, self.sizes = np.empty((0, _CELLS)), list[float](), list[float]()
        self.times = np.zeros(_CELLS)
        mean, error = tables_of(courses)
        steps = np.isfinite(error).sum(axis=1)
        drifting = list(compress(courses, ((mean / error) ** 2).sum(axis=1) > steps + 2.5 * np.sqrt(2 * steps)))
        fewest = max(_TREND[0], _TREND[1] * len(courses))
        if len(drifting) >= fewest:
            start, end = np.quantile([(each.start, each.end) for each in drifting], [0.02, 0.98], axis=0).diagonal()
            self.times = np.linspace(start, end, _CELLS)
            thinned = max(len(drifting) / _MOST_DRIFTING, 1)
            self._learn(drifting[:_MOST_DRIFTING], fewest / thinned, len(courses) / thinned)
        self.code = zlib.crc32(self.rows.astype(np.float16).tobytes()) + 1 if len(self.rows) else 0

    def is_like(self, other: "Trends") -> bool:
        """Whether the stars that were fitted with the other's need not be fitted again."""
        if len(self.rows) != len(other.rows):
            return False
        theirs = (np.interp(self.times, other.times, row) for row in other.rows)
        return all(abs(np.corrcoef(own, row)[0, 1]) > 0.95 for own, row in zip(self.rows, theirs, strict=True))

    def touching(self, courses: Sequence[Course]) -> Bools:
        """(stars, trends): whether each star seems to follow each trend, by no more than other stars do."""
        if not courses or not len(self.rows):
            return np.zeros((len(courses), len(self.rows)), bool)
        mean, error = tables_of(courses)
        weight, times = error**-2, np.array([(course.start, course.end) for course in courses]) @ _STEPS
        rows, total = np.array([np.interp(times, self.times, row) for row in self.rows]), weight.sum(axis=1)
        rows -= ((rows * weight).sum(axis=2) / total)[:, :, None]
        information, pull = (rows**2 * weight).sum(axis=2) + 1e-9, (rows * (weight * mean)).sum(axis=2)
        sure = pull**2 > np.maximum(_TOUCHED, _TRIFLE**2 * total) * information
        return sure.T & (_BEYOND * np.array(self.sizes) > np.abs(pull / information).T)

    def term_for(self, course: Course, star: Photometry) -> tuple[Term, int] | None:
        """Each of the star's best bands may follow by its own size. Also gives `code`."""
        if not (touching := self.touching([course])[0]).any():
            return None
        rows = [np.interp(star.time + star.origin, self.times, row) for row in self.rows[touching]]
        columns = np.array(
            [row * own for row in rows for own in (star.band >= 0, star.band == 1, star.band == 2) if own.any()]
        )
        return Term("survey", columns, np.full(len(columns), LEVEL), len(columns)), self.code

    def _learn(self, courses: Sequence[Course], fewest: float, stars: float) -> None:
        """Each trend starts from the star that most others are like, and is then the mean of all that follow it."""
        mean, weight = np.array([self._on_cells(course) for course in courses]).transpose(1, 0, 2)
        occupied = np.isfinite(tables_of(courses)[1]).sum(axis=1)
        mean -= ((mean * weight).sum(axis=1) / (weight.sum(axis=1) + 1e-9))[:, None]
        for _ in range(_MOST_TRENDS):
            excess = np.maximum((weight * mean**2).sum(axis=1) - occupied, 1e-9)
            unit = mean * np.sqrt(weight) / np.sqrt(excess + occupied)[:, None]
            trend = mean[np.square(np.square(unit @ unit.T)).sum(axis=1).argmax()]
            for turn in range(6):
                centred = trend - (weight @ trend / (weight.sum(axis=1) + 1e-9))[:, None]
                information = (weight * centred**2).sum(axis=1) + 1e-9
                size = (weight * centred * mean).sum(axis=1) / information
                follows = size**2 * information > np.maximum(_FOLLOWS, (0.5 if turn else 0.3) * excess)
                if turn < 5:
                    say = weight * (follows / (excess + occupied))[:, None]
                    total = size**2 @ say
                    if not (known := total > 0.02 * total.mean()).any():
                        return
                    trend = np.interp(self.times, self.times[known], (size @ (say * mean))[known] / total[known])
                    trend /= np.ptp(np.quantile(trend, [0.04, 0.96])) + 1e-12
            if follows.sum() < fewest:
                return
            self.rows = np.vstack([self.rows, trend - trend.mean()])
            self.shares.append(float(follows.sum() / stars))
            self.sizes.append(float(np.quantile(np.abs(size[follows]), 0.9)))
            mean = mean - (size * (size**2 * information > _TOUCHED))[:, None] * centred

    def _on_cells(self, course: Course) -> Floats:
        mean, error = tables_of([course])[:, 0]
        length = (course.end - course.start) / len(mean)
        step = np.floor((self.times - course.start) / length).astype(int)
        inside, step = (step >= 0) & (step < len(mean)), step.clip(0, len(mean) - 1)
        return np.array([mean[step], inside * error[step] ** -2 * min((self.times[1] - self.times[0]) / length, 1)])


class SurveyEffects:
    """Learnt from a sample of a survey's records. Trends like those `before` stay those."""

    def __init__(self, sample: Sequence[Record] = (), before: "SurveyEffects | None" = None) -> None:
        self._stars = len(sample)
        courses = [star.course for star in sample[:TEACHERS] if star.course and star.family != "giant"]
        self.trends = Trends(sorted(courses, key=lambda course: zlib.crc32(course.packed)))
        if before and self.trends.is_like(before.trends):
            self.trends = before.trends
        followers = defaultdict(list)
        for star in sample:
            for name, found in {
                each.sky.name: each for each in star.detections[::-1] if each.sky and each.surprise > REAL
            }.items():
                followers[name].append(found)
        self._sky = {name: some for name, some in followers.items() if len(some) >= max(_SKY[0], _SKY[1] * len(sample))}
        self._zero_points = [star.zero_points for star in sample if star.zero_points]
        self._daily = sum(star.daily for star in sample)
        self._refined = sum(
            _slip(star) > 0.25 and not any(each.phenomenon == "another_period" for each in star.detections)
            for star in sample
        )

    def explains(self, found: Detection) -> bool:
        """Whether a change with a period of the sky is the sky's. Its phase, its size or its bands may set it apart.

        Any slow error leaks into the day's frequencies, so only a second band vouches for a change there.
        """
        if not found.sky:
            return False
        in_two_bands = found.shown.bit_count() > 1
        if not (followers := self._sky.get(found.sky.name)):
            unknown = self._stars < _FEWEST_STARS and found.phenomenon != "second_binary"  # the sky has no eclipses
            return not in_two_bands and (found.sky.name == "day" or unknown)
        skies = [each.sky for each in followers if each.sky]
        if found.sky.amplitude > _BEYOND * np.quantile([sky.amplitude for sky in skies], 0.9):
            return False
        if in_two_bands and np.mean([bool(each.missed) for each in followers]) > 0.6:
            return False
        turns = np.exp(4j * np.pi * np.array([sky.phase for sky in skies if sky.phase is not None]))  # either sign
        if found.sky.phase is None or len(turns) < _SKY[0] or abs(turns.mean()) < 0.6:
            return True
        return bool(abs(np.angle(np.exp(4j * np.pi * found.sky.phase) / turns.mean())) < 4 * np.pi * _OUT_OF_STEP)

    def notes(self) -> list[str]:
        """What was found and taken out, each in a sentence."""
        notes, trends = [], self.trends
        for name, followers in sorted(self._sky.items()):
            most = np.quantile([each.sky.amplitude for each in followers if each.sky], 0.9)
            notes.append(f"{self._share(len(followers))} of the stars follow the {name}, by up to {most:.2g} mag.")
        for row, share, size in zip(trends.rows, trends.shares, trends.sizes, strict=True):
            stars, peak = self._share(share * self._stars), trends.times[np.abs(row[8:] - row[:-8]).argmax() + 4]
            notes.append(f"{stars} of the stars share a trend of up to {size:.2g} mag, steepest near day {peak:.0f}.")
        if len(self._zero_points) >= _SKY[0]:
            stars, most = self._share(len(self._zero_points)), np.quantile(self._zero_points, 0.9)
            notes.append(f"In {stars} of the stars the instruments' zero points differ, by up to {most:.2g} mag.")
        if self._refined >= max(_TREND[0], _TREND[1] * self._stars):
            notes.append(f"{self._share(self._refined)} of the periods were too imprecise to fold by, and are refined.")
        if self._daily >= max(_SKY[0], _SKY[1] * self._stars):
            notes.append(f"{self._share(self._daily)} of the periods are the day's, at which any slow change folds.")
        return notes

    def _share(self, stars: float) -> str:
        share = stars / self._stars
        return f"{share:.0%}" if share >= 0.02 else f"{share:.1%}"


def _slip(star: Record) -> float:
    """In cycles over its span, of the fitted period against the given one."""
    return abs(1 / star.fitted_period.value - 1 / star.period) * star.span
