"""The columns of a row of features. Logarithms are natural, and amplitudes and scatters are in magnitudes."""

KEPT_HARMONICS = 8

LOG_PERIOD = 0  # 0 where there is none
HAS_PERIOD = 1
TIMED = 2
HAS_ERRORS = 3
LOG_POINTS = 4
BRIGHTNESS = 5  # the mean magnitude
LOG_AMPLITUDE = 6  # of the standard deviation of the Fourier series
SHAPE_NOISE = 7  # the variance that scatter and gaps leave in one number of SHAPE
FINE_STRUCTURE = 8  # the amplitude of the harmonics past those kept, on the scale of SHAPE
SKEW = 9  # of the magnitudes; eclipses make it positive
WIDEST_GAP = 10  # in phase
PERIODICITY = 11  # how much better than a constant the fold describes the points, in standard deviations
LOG_ERROR = 12  # of the median quoted error
LOG_SCATTER = 13  # about the star's own smooth curve
DIPS = 14  # the surplus of points far below that curve over points far above it, in standard deviations
DRIFT = 15  # how coherent in time the residuals are, in standard deviations: as changes of the mean,
AMPLITUDE_CHANGE = 16  # of the amplitude,
PHASE_CHANGE = 17  # and of the phase
ALIAS_GAIN = 18  # how much better the best alias folds the points, in standard deviations
MULTIPLE_GAIN = 19  # the same for two and three times the period
LOG_CORE = 20
SHAPE = 21  # the cosine and sine terms of each harmonic in turn, scaled so that the whole series has norm 1
WIDTH = SHAPE + 2 * KEPT_HARMONICS
