"""The names in a row of features. Logarithms are natural, and σ is a standard deviation of white noise."""

from typing import Any

import numpy as np

from streamer.curve import Floats

KEPT_HARMONICS = 8
_SCALARS = (
    *("log_period", "brightness", "log_error"),  # brightness is the mean magnitude; the error is the median quoted one
    *("has_period", "has_brightness", "has_errors", "timed"),  # one or zero
    *("log_points", "widest_gap"),  # the gap is in phase
    "log_amplitude",  # of the standard deviation of the Fourier series, in magnitudes
    "skew",  # of the magnitudes, through arcsinh; eclipses make it positive
    "periodicity",  # how much better than a constant the series describes the points, in σ
    *("log_scatter", "log_raw_scatter"),  # about the series, in magnitudes; the second with lone spikes left in
    "dips",  # the surplus of points far below the series over points far above it, in σ
    "shape_noise",  # the variance that scatter and gaps leave in one term of `harmonics`
    # The rest are zero for a curve that came folded.
    *("drift", "amplitude_change", "phase_change"),  # how coherent in time the residuals are as such changes, in σ
    "second_frequency",  # the highest peak in the residuals: its frequency over the star's own,
    "second_amplitude",  # its semi-amplitude in magnitudes,
    "second_surprise",  # and minus the logarithm of its false-alarm probability
    "alias_gain",  # how much better the best daily alias folds the points, in σ
    "cycle_contrast",  # how much every second or third cycle differs from the others, in σ
)
# `harmonics` is the cosine and sine term of each harmonic in turn, scaled so that the whole series has norm one.
_ROW = np.dtype([*((name, np.float32) for name in _SCALARS), ("harmonics", np.float32, 2 * KEPT_HARMONICS)])
WIDTH = len(_SCALARS) + 2 * KEPT_HARMONICS
_PRESENCE = {"log_period": "has_period", "brightness": "has_brightness", "log_error": "has_errors"}


def named(features: Floats) -> Any:
    """A view of (curves, WIDTH) features as records, or of one row as one record: `named(features).skew`."""
    return np.ascontiguousarray(features, np.float32).view(_ROW).view(np.recarray)[..., 0][()]


def shapes_of(features: Floats) -> Floats:
    """The column `harmonics`."""
    return np.ascontiguousarray(features[:, len(_SCALARS) :], np.float32)


def known(features: Floats, name: str) -> Floats:
    """One column in double precision, with NaN for the curves that lack it."""
    column = features[..., _SCALARS.index(name)].astype(np.float64)
    if name in _PRESENCE:
        column[features[..., _SCALARS.index(_PRESENCE[name])] <= 0] = np.nan
    return column
