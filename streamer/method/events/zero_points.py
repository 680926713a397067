"""Learns how each instrument sees a star, so that a change of camera is not taken for a change of the star.

An instrument adds `offset + scale × wave` to the forecast: its zero point, and the share of the wave that a neighbour's
light takes away in it. A curve's first instrument has neither. Each other has a Kalman filter of those two terms.
"""

import numpy as np

from streamer.method.compiled import kernel
from streamer.method.events.forecast import AMPLITUDE, WARM_UP, Record

INSTRUMENTS = 16  # of a curve that are remembered; the one that has been away for longest gives way to a new one
TEACHING = 5  # points in a row that must agree before an instrument's points are judged

_OFFSET_PRIOR, _SCALE_PRIOR = 1.0, 0.2**2  # variances
_DOUBT = 0.002  # of the noise's variance, added at each point, so that an early mistake does not last
_FAR = 3.0  # σ

ZERO_POINT = np.dtype(
    [
        ("code", "i4"),
        ("points", "i4"),  # that have agreed, up to `TEACHING`
        ("seen", "f8"),  # the number of the curve's point that it last took; 0 in a free place
        ("offset", "f8"),
        ("scale", "f8"),
        ("offset_variance", "f8"),  # 0 for the first instrument
        ("scale_variance", "f8"),
        ("covariance", "f8"),
    ],
    align=True,
)


@kernel
def place_of(instruments: Record, code: int, curve: Record) -> int:
    """Where an instrument stands among those of `curve`, whose latest point it has taken."""
    oldest = 0
    for i in range(len(instruments)):
        if instruments[i].seen and instruments[i].code == code:
            instruments[i].seen = curve.points
            return i
        if instruments[i].seen < instruments[oldest].seen:
            oldest = i
    new, first = instruments[oldest], curve.points == 1
    new.code, new.seen, new.points = code, curve.points, TEACHING if first else 0
    new.offset = new.scale = new.covariance = 0.0
    new.offset_variance, new.scale_variance = (0.0, 0.0) if first else (_OFFSET_PRIOR, _SCALE_PRIOR)
    return oldest


@kernel
def calibrate(instrument: Record, curve: Record, mag: float, prediction: Record) -> None:
    """Make `prediction` that for this instrument. While it is new, a `mag` far from that begins its teaching anew."""
    if not instrument.offset_variance:
        return
    wave = _wave(curve, prediction)
    correction = instrument.offset + instrument.scale * wave
    prediction.mag += correction
    prediction.unshrunk += correction
    instrument.offset_variance += _DOUBT * prediction.noise
    if wave:
        instrument.scale_variance += _DOUBT * prediction.noise / curve.leverage[AMPLITUDE]
    prediction.variance += instrument.offset_variance + wave * (
        2 * instrument.covariance + wave * instrument.scale_variance
    )
    miss = (mag - prediction.mag) ** 2
    if instrument.points < TEACHING and miss > _FAR**2 * prediction.variance:
        instrument.points = 0
        instrument.offset_variance += 100 * miss
        prediction.variance += 100 * miss


@kernel
def learn_zero_point(instrument: Record, curve: Record, mag: float, prediction: Record) -> None:
    """Correct the instrument's terms by the point that was just predicted. A wild one counts for little."""
    if not instrument.offset_variance:
        return
    wave, residual = _wave(curve, prediction), mag - prediction.mag
    gain = min(1.0, 5 / (4 + residual**2 / prediction.variance)) / prediction.variance
    with_offset = instrument.offset_variance + wave * instrument.covariance
    with_scale = instrument.covariance + wave * instrument.scale_variance
    instrument.offset += gain * with_offset * residual
    instrument.scale += gain * with_scale * residual
    instrument.offset_variance -= gain * with_offset**2
    instrument.scale_variance -= gain * with_scale**2
    instrument.covariance -= gain * with_offset * with_scale
    instrument.points = min(instrument.points + 1, TEACHING)


@kernel
def _wave(curve: Record, prediction: Record) -> float:
    """No scale can be learned against a wave that is itself unknown."""
    return prediction.wave if curve.points > 2 * WARM_UP else 0.0
