"""The columns of a row of features. Logarithms are natural, and σ is a standard deviation of white noise."""

import numpy as np

from streamer.curve import Floats

KEPT_HARMONICS = 8

LOG_PERIOD = 0
BRIGHTNESS = 1  # the mean magnitude
LOG_ERROR = 2  # of the median quoted error
HAS_PERIOD = 3  # one or zero, for each of the three above
HAS_BRIGHTNESS = 4
HAS_ERRORS = 5
TIMED = 6
LOG_POINTS = 7
WIDEST_GAP = 8  # in phase
LOG_AMPLITUDE = 9  # of the standard deviation of the Fourier series, in magnitudes
SKEW = 10  # of the magnitudes, through arcsinh; eclipses make it positive
PERIODICITY = 11  # how much better than a constant the series describes the points, in σ
LOG_SCATTER = 12  # about the series, in magnitudes
LOG_RAW_SCATTER = 13  # the same with lone spikes left in
DIPS = 14  # the surplus of points far below the series over points far above it, in σ
SHAPE_NOISE = 15  # the variance that scatter and gaps leave in one term of SHAPE

# These are zero for a curve that came folded.
DRIFT = 16  # how coherent in time the residuals are, in σ: as changes of the mean,
AMPLITUDE_CHANGE = 17  # of the amplitude,
PHASE_CHANGE = 18  # and of the phase
SECOND_FREQUENCY = 19  # the highest peak in the residuals: its frequency over the star's own,
SECOND_AMPLITUDE = 20  # its semi-amplitude in magnitudes,
SECOND_SURPRISE = 21  # and minus the logarithm of its false-alarm probability
ALIAS_GAIN = 22  # how much better the best daily alias folds the points, in σ
CYCLE_CONTRAST = 23  # how much every second or third cycle differs from the others, in σ

SHAPE = 24  # the cosine and sine term of each harmonic in turn, scaled so that the whole series has norm one
WIDTH = SHAPE + 2 * KEPT_HARMONICS

_PRESENCE = {LOG_PERIOD: HAS_PERIOD, BRIGHTNESS: HAS_BRIGHTNESS, LOG_ERROR: HAS_ERRORS}


def known(features: Floats, column: int) -> Floats:
    """One column in double precision, with NaN for the stars that lack it."""
    values = features[:, column].astype(np.float64)
    return np.where(features[:, _PRESENCE[column]] > 0, values, np.nan) if column in _PRESENCE else values
