"""What the examination of a star leaves: all that is needed to judge it against its class, and to word its findings."""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamer.curve import Floats
from streamer.method.fit.family import Family
from streamer.method.fit.star_fit import HARMONICS
from streamer.vocabulary import PHENOMENA

VERSION: int = 3  # raise it when an examination changes, and stored stars are examined again
UNCORRECTED = -1
COURSE_STEPS = 40

_LONGEST_TYPES = 200


class Figure(NamedTuple):
    """A measured value and its standard error."""

    value: float
    error: float

    def times(self, factor: float) -> "Figure":
        return Figure(self.value * factor, self.error * abs(factor))

    def inverse(self) -> "Figure":
        return Figure(1 / self.value, self.error / self.value**2)


class Sky(NamedTuple):
    """A change with a period of the Moon, the day or the year: its semi-amplitude in magnitudes, and its phase."""

    name: str
    amplitude: float
    phase: float | None  # None where stars would not share it


class Detection(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """One phenomenon in one star.

    `surprise` is minus the logarithm of the chance that noise gives as much, over all that was searched. `size` is in
    the phenomenon's own unit, and is what its class is asked about. Bit b of `shown` is set if band b shows it, and of
    `missed` if that band should and does not. `reading` names a pair of modes, or a class.
    """

    phenomenon: str
    surprise: float
    size: Figure
    figures: dict[str, Figure]
    shown: int = 0
    missed: int = 0
    sky: Sky | None = None
    reading: str = ""

    @property
    def is_lone(self) -> bool:
        """Whether one band shows it, and another contradicts that."""
        return self.shown.bit_count() == 1 and self.missed > 0

    @property
    def least(self) -> float:
        """The size that it has at least."""
        return max(self.size.value - self.size.error, 0.0)


class Band(NamedTuple):
    """In magnitudes. `amplitude` and `scatter` are standard deviations, and `error` the median quoted one, or zero."""

    code: int  # by `band_code`
    points: int
    mean: float
    amplitude: float
    scatter: float
    error: float


class Eclipse(NamedTuple):
    """`phase` counts from the primary's centre, and `width` is in cycles at half of `depth`, in magnitudes."""

    phase: Figure
    depth: Figure
    width: Figure


class Course(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The mean residual of the plain star in even steps of time from `start` to `end`, for the survey's sake."""

    start: float
    end: float
    packed: bytes


def tables_of(courses: Sequence[Course]) -> Floats:
    """(2, courses, steps): the means and their errors, in magnitudes. An error is infinite where there is no point."""
    packed = np.frombuffer(b"".join(course.packed for course in courses), "<f2")
    return packed.astype(float).reshape(len(courses), 2, COURSE_STEPS).transpose(1, 0, 2)


class Record(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The shape is that at `fitted_period`, once all changes are taken out. Periods are in days, or NaN."""

    period: float  # as given
    fitted_period: Figure
    epoch: Figure  # of the primary eclipse, or of maximum light
    span: float  # days from the first point to the last; zero for a star that came folded
    family: Family
    bands: list[Band]  # the best measured first
    packed_harmonics: bytes
    shape_noise: float  # the variance that scatter and gaps leave in one of `harmonics`
    detections: list[Detection]
    eclipses: list[Eclipse]
    course: Course | None
    refolded: float = 1.0  # the fitted period over the given one
    corrected_by: int = 0  # the `Trends.code` of those that were fitted with it, if any were; or `UNCORRECTED`
    zero_points: float = 0.0  # the greatest offset between its instruments, in magnitudes
    daily: bool = False  # whether its period is the day's, so that its fold is no curve of the star
    coarse: bool = False  # whether its times are rounded by so much that no finding can rest on them
    types: str = ""  # what catalogs say that it is: its class, its subtype and any known type
    stranger: bool = False  # whether the search has found that it fits no known class
    differences: bool = False  # whether it came as differences of flux, so that its sizes are in no magnitudes

    @property
    def harmonics(self) -> Floats:
        """The cosine and the sine term of each, scaled so that the whole wave has norm one."""
        return np.frombuffer(self.packed_harmonics, "<f2")

    def eclipse_times(self) -> Iterator[tuple[Figure, Figure]]:
        """The time and the phase of each eclipse. The secondary's phase has the errors of both."""
        for phase, *_ in self.eclipses:
            delay, first = phase.times(self.fitted_period.value), self.eclipses[0].phase
            error = math.hypot(phase.error, first.error * bool(phase.value))
            yield Figure(self.epoch.value + delay.value, delay.error), Figure(phase.value, error)

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self, enc_hook=lambda number: number.item())

    def check(self) -> None:
        """Raise `ValueError` if it is not what an examination leaves."""
        course = self.course is None or len(self.course.packed) == 4 * COURSE_STEPS
        named = all(each.phenomenon in PHENOMENA for each in self.detections)
        if not (
            course and named and self.bands and self.bands[0].amplitude > 0 and len(self.harmonics) == 2 * HARMONICS
        ):
            raise ValueError("it holds impossible numbers")

    def in_brief(self) -> "Record":
        """Only what other stars are compared with."""
        detections = [msgspec.structs.replace(each, figures={}, reading="") for each in self.detections[:4]]
        return msgspec.structs.replace(self, bands=self.bands[:3], detections=detections, eclipses=[], types="")


decode_record = msgspec.msgpack.Decoder(Record).decode


def said_of(var_class: str, metas: Iterable[Mapping[str, Any] | None]) -> dict[str, Any]:
    """The fields of a record that come from its curves' labels, and not from their points."""
    given = [meta for meta in metas if meta]
    types = dict.fromkeys(map(str, filter(None, [var_class, *(meta.get("subtype") for meta in given)])))
    return {
        "types": " ".join(types)[:_LONGEST_TYPES],
        "differences": any(meta.get("difference_flux") for meta in given),
    }


def band_code(band: str) -> int:
    return zlib.crc32(band.encode())
