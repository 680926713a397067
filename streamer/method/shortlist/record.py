"""What an examination of a star leaves: one record of fixed width, which is all that judging it needs."""

import zlib

import numpy as np

from streamer.method.evidence.columns import KEPT_HARMONICS

VERSION: int = 1  # raise it when an examination changes, and stored stars are examined again
MOST_BANDS = 6

SIGNS = (  # the unit of each one's size
    "mode",  # a second period: its amplitude over the star's own
    "modulation",  # the periodic change of amplitude and phase, as a share of the star's own variation
    "amplitude",  # the standard deviation of the amplitude, as a fraction
    "phase",  # that of O−C, in cycles
    "mean",  # that of the mean, in magnitudes
    "dips",  # their depth in magnitudes
    "refold",  # a better period: the scatter that it removes over the scatter that it leaves
    "aperiodic",  # the scatter over the star's own variation
)

# `signs.Sign` says what these are.
_SIGN = [
    *((name, "<f4") for name in ("surprise", "size", "least")),
    ("period", "<f8"),
    ("shown", "u1"),
    ("missed", "u1"),
]
_BAND = [
    ("name", "<u4"),  # by `band_code`
    ("points", "<u4"),  # zero where the star has fewer bands
    *((name, "<f4") for name in ("mean", "amplitude", "scatter")),  # magnitudes; the last two are standard deviations
    ("error", "<f4"),  # the median quoted one, or zero
]
RECORD = np.dtype(
    [
        ("period", "<f8"),  # days, or NaN
        ("span", "<f4"),  # days from the first point to the last; zero for a star that came folded
        ("bands", _BAND, MOST_BANDS),  # the best measured first
        ("harmonics", "<f4", 2 * KEPT_HARMONICS),  # of the first band, as in the features, once changes are taken out
        ("shape_noise", "<f4"),  # the variance that scatter and gaps leave in one of those terms
        ("third_period", "<f4"),  # days, or zero
        ("recurrence", "<f4"),  # the surprise of the dips' period alone
        ("swing", "<f4", 2),  # the modulation's semi-amplitudes: as a fraction of the amplitude, and in cycles
        ("period_rate", "<f4"),  # days a day, where O−C is a parabola; otherwise zero
        ("explained", "<f4", 2),  # the share of the variance, at the given period and at the `refold` one
        ("one_wave", "?"),  # whether that fold is nearly a sinusoid, as a close binary's is at half its period
        ("searched", "<f8", 2),  # another period that a full search has found, and its confidence; or zeros
        ("stranger", "?"),  # whether the search has found that it fits no known class
        *((sign, _SIGN) for sign in SIGNS),
    ]
)


def band_code(band: str) -> int:
    return zlib.crc32(band.encode())
