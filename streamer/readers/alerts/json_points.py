"""Plain JSON points, with which any telescope can feed `fold`. `schemas/point.json` describes them."""

import json
import math
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from streamer.curve import MAX_NAME_LENGTH
from streamer.errors import Unusable
from streamer.messages import SCHEMA_VERSION
from streamer.messages.curves import MAX_MESSAGE_BYTES
from streamer.method.paper.instruments import instrument_code, instrument_name
from streamer.readers.alerts import rubin
from streamer.readers.alerts.archival import alert_band, given_points, survey_name
from streamer.readers.alerts.photometry import VOID, Sifted, plausible
from streamer.readers.alerts.plan import MAX_ROWS
from streamer.readers.timescales import Place

_Name = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]


class PointMessage(msgspec.Struct, kw_only=True, gc=False):
    schema_version: int | None = None
    object_id: Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)] | int
    survey: _Name | None = None
    band: _Name
    time: float
    time_scale: Literal["utc", "tai", "hjd", "bjd"] | None = None
    mag: float | None = None
    mag_err: float | None = None
    flux: float | None = None
    flux_err: float | None = None
    zero_point: float | None = None
    ra: float | None = None
    dec: float | None = None
    instrument: _Name | int | None = None
    withdrawn: bool = False


_Message = PointMessage | list[PointMessage]
_DECODER: msgspec.json.Decoder[_Message] = msgspec.json.Decoder(_Message)


@dataclass(frozen=True, slots=True)
class PointPacket:
    """The points of one curve in one message, which stand in for an alert. `ra` and `dec` are in degrees."""

    survey: str
    object_id: str
    ra: float | None
    dec: float | None
    _band: str
    _points: list[PointMessage]

    description = "JSON points"

    @property
    def instruments(self) -> set[str]:
        return {str(point.instrument) for point in self._points if point.instrument is not None}

    def __len__(self) -> int:
        return len(self._points)

    def looks_stellar(self) -> bool:
        """Whoever sends points has chosen the star."""
        return True

    def measure(self, place: Place | None) -> Sifted:
        """The points, in BJD (TDB) if they name their time scale. `place` is the star's."""
        usual_zero = rubin.NANOJANSKY if self.survey == rubin.NAME else 0.0
        time, mag, mag_err, withdrawn = np.array([_values(point, usual_zero) for point in self._points]).T
        points = given_points(time, mag, mag_err, self._points[0].time_scale or "as-given", place)
        points["instrument"] = [instrument_code(instrument_name(point.instrument)) for point in self._points]
        placed, void = np.isfinite(points["time"]), withdrawn == 1
        points["kind"][void] = VOID
        good = placed & ~void & plausible(mag)
        not_positive = placed & ~void & np.isposinf(mag)
        dropped = {"withdrawn": placed & void, "not_positive": not_positive}
        dropped["invalid"] = ~(good | dropped["withdrawn"] | not_positive)
        kept = points[good | dropped["withdrawn"]]
        counts = Counter({reason: int(mask.sum()) for reason, mask in dropped.items() if mask.any()})
        return Sifted({self._band: kept} if len(kept) else {}, counts)


def decode_points(value: bytes) -> list[PointPacket]:
    """Read one point or an array of them, or raise `Unusable`."""
    if len(value) > MAX_MESSAGE_BYTES:
        raise Unusable("too_large", f"the message has {len(value):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
    points = parsed if isinstance(parsed := _parse(value), list) else [parsed]
    if len(points) > MAX_ROWS:
        raise Unusable("too_many_points", f"the message has more than {MAX_ROWS:,} points")
    curves: dict[tuple[str, str, str, str | None], list[PointMessage]] = {}
    for point in points:
        if point.schema_version not in (None, SCHEMA_VERSION):
            raise Unusable("unknown_version", f"this release reads schema_version {SCHEMA_VERSION} only")
        if point.mag is None and point.flux is None and not point.withdrawn:
            raise Unusable("missing_field", f"the point of {point.object_id} at {point.time} needs mag or flux")
        survey = survey_name(point.survey or "")
        key = survey, str(point.object_id), alert_band(survey, point.band), point.time_scale
        curves.setdefault(key, []).append(point)
    return [
        PointPacket(survey, object_id, some[0].ra, some[0].dec, band, some)
        for (survey, object_id, band, _), some in curves.items()
    ]


def _parse(value: bytes) -> _Message:
    try:
        try:
            return _DECODER.decode(value)
        except msgspec.ValidationError:
            raise
        except ValueError:  # Python writes NaN and Infinity, which JSON lacks. They should cost a point, not all.
            loose = json.loads(value)
            msgspec.json.encode(loose)  # refuses half a surrogate pair, which no store could hold
            return msgspec.convert(loose, _Message)
    except msgspec.ValidationError as error:
        if "missing required" in str(error):
            raise Unusable("missing_field", str(error)) from None
        raise Unusable("bad_field", str(error)) from None
    except (ValueError, RecursionError) as error:
        raise Unusable("not_json", f"the message is not JSON: {error}") from None


def _values(point: PointMessage, usual_zero: float) -> tuple[float, float, float, bool]:
    """Time, magnitude, error and whether it is withdrawn. A flux of zero or less has an infinite magnitude."""
    mag, error = point.mag, point.mag_err
    if mag is None and point.flux is not None:
        mag, error = math.inf, None
        if not point.flux <= 0:
            mag = (usual_zero if point.zero_point is None else point.zero_point) - 2.5 * math.log10(point.flux)
            error = point.flux_err and 2.5 / math.log(10) * point.flux_err / point.flux
    return point.time, math.nan if mag is None else mag, error or math.nan, point.withdrawn
