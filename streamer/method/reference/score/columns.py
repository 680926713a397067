"""The columns of the features that are measured on each curve."""

from typing import NamedTuple

import numpy as np

from streamer.curve import Floats
from streamer.method.fit.star_fit import HARMONICS


class Columns(NamedTuple):
    """Each has a value a curve. Logarithms are natural, and σ is a standard deviation of white noise."""

    log_period: Floats
    brightness: Floats  # the mean magnitude
    log_error: Floats  # of the median quoted one
    has_period: Floats  # this and the next three are one or zero
    has_brightness: Floats
    has_errors: Floats
    timed: Floats
    log_points: Floats
    widest_gap: Floats  # in phase
    log_amplitude: Floats  # of the standard deviation of the wave, in magnitudes
    skew: Floats  # of the magnitudes, through arcsinh; eclipses make it positive
    periodicity: Floats  # how much better than a constant the wave describes the points, in σ
    log_scatter: Floats  # about the wave, in magnitudes
    log_raw_scatter: Floats  # the same with lone spikes left in
    dips: Floats  # the surplus of points far below the wave over points far above it, in σ
    shape_noise: Floats  # the variance that scatter and gaps leave in one term of `shapes_of`
    # The rest are zero for a curve that came folded.
    drift: Floats  # this and the next two: how coherent in time the residuals are as such a change, in σ
    amplitude_change: Floats
    phase_change: Floats
    second_frequency: Floats  # the highest peak in the residuals: its frequency over the star's own,
    second_amplitude: Floats  # its semi-amplitude in magnitudes,
    second_surprise: Floats  # and minus the logarithm of its false-alarm probability
    alias_gain: Floats  # how much better the best daily alias folds the points, in σ
    cycle_contrast: Floats  # how much every second or third cycle differs from the others, in σ


NAMED = len(Columns._fields)
WIDTH = NAMED + 2 * HARMONICS


def named(features: Floats) -> Columns:
    """Of (curves, WIDTH) features. The period, the brightness and the error are NaN for the curves that lack them."""
    columns = Columns(*features.T[:NAMED])
    return columns._replace(
        log_period=np.where(columns.has_period > 0, columns.log_period, np.nan),
        brightness=np.where(columns.has_brightness > 0, columns.brightness, np.nan),
        log_error=np.where(columns.has_errors > 0, columns.log_error, np.nan),
    )


def shapes_of(features: Floats) -> Floats:
    """The cosine and sine term of each harmonic in turn, scaled so that the whole wave has norm one."""
    return np.ascontiguousarray(features[:, NAMED:], np.float32)
