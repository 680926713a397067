"""How plausible each candidate's fold is, at its own period and at twice that."""

import numpy as np

from streamer.curve import Floats
from streamer.method.fit.form import NARROW
from streamer.method.fit.star_fit import HARMONICS, StarFit
from streamer.method.periods.folds import Folds, fold_of, skewness, stack, variation
from streamer.method.periods.templates import Templates, log_alternation_ratio

_NOVEL = 0.01  # the probability that a star is like none of the known ones
_NOVEL_DIPS = 0.3  # the same for narrow eclipses, of which few harmonics say little
_ALTERNATIONS = np.array([0.02, 0.1, 0.4])  # typical of binaries of twins, of like stars and of unlike ones
_SECONDARIES = np.array([0.01, 0.05, 0.3])  # the same for the secondary minimum, in a binary that is not of twins
_TWINS = 0.8  # the probability that a fold with a single eclipse is that of two alike
_GIANTS = 30.0  # days; a broad minimum that recurs more slowly is far more often a pulsating giant's than a binary's
_TWO_MINIMA = -5.0  # the log factor on doubling a fold that has both of a binary's eclipses already


def log_prior(fits: list[StarFit], log_range: float, templates: Templates | None, var_class: str = "") -> Floats:
    """(fits, 2): the factor on each fit's evidence, for each unit of log period, at its period and at twice that.

    `log_range` is the width of the search in the natural logarithm of period. `var_class` is the star's, if known.
    """
    folds, narrow = stack([fold_of(fit) for fit in fits]), np.array([_has_narrow_eclipses(fit) for fit in fits])
    unequal = _log_mean(log_alternation_ratio(folds, np.zeros(3), _ALTERNATIONS**2))
    usual = templates.twin_share(folds.log_period + np.log(2)) if templates else np.zeros(len(fits))
    doubled = np.array(list(map(_chance_of_twins, fits, usual.clip(_NOVEL, _TWINS))))
    single = np.log1p(-doubled) + _log_secondary_ratio(folds) * (doubled >= _TWINS)
    prior = np.stack([single, np.log(doubled) + unequal], axis=1) - np.log(log_range)
    if templates:
        known, of_period = templates.log_density(fits[0].star, folds, var_class)
        for row, fit in enumerate(fits):
            if narrow[row]:  # a few harmonics say little of such a shape, so only the period is left to judge
                known[row] += of_period[row] - np.logaddexp(known[row, 0], known[row, 1] - max(unequal[row], 0))
            else:
                known[row] -= _log_shape_prior(fit, folds.shape[row], folds.noise[row])
        novel = np.maximum(np.where(narrow, _NOVEL_DIPS, _NOVEL), 1 / (len(templates) + 1))[:, None]
        prior = np.logaddexp(np.log1p(-novel) + known, np.log(novel) + prior)
    prior[:, 1] += _TWO_MINIMA * narrow * [_minima(fit) > 1 for fit in fits]
    return prior


def _has_narrow_eclipses(fit: StarFit) -> bool:
    return len(fit.form.knots.crowds) > 0 and fit.form.dips[0].width < NARROW


def _log_shape_prior(fit: StarFit, shape: Floats, noise: float) -> float:
    """The density of a shape under the spline's prior on its second differences, which the known stars' replaces."""
    knots = fit.form.knots.size
    turn = np.arange(1, HARMONICS + 1) / knots  # of each harmonic from one knot to the next
    free = 2 / knots * fit.form.knots.roughness**2 * np.sinc(turn) ** 4 / (2 * np.pi * turn) ** 4
    # What the wave has left to the star's wandering has been credited there already.
    variance = np.maximum(noise + free / variation(fit.star)[0] ** 2, np.abs(shape) ** 2 / 4)
    return -(np.abs(shape) ** 2 / (2 * variance) + np.log(2 * np.pi * variance)).sum()


def _minima(fit: StarFit) -> int:
    """How many times a cycle the light falls through a third of its range."""
    faint = fit.profile > fit.profile.min() + np.ptp(fit.profile) / 3
    return int(np.sum(faint & ~np.roll(faint, 1)))


def _chance_of_twins(fit: StarFit, usual: float) -> float:
    """That a fold's one minimum is two alike. No pulsator's is both symmetric and narrower than its maximum."""
    if _minima(fit) != 1:
        return _NOVEL
    if _has_narrow_eclipses(fit):
        return _TWINS
    light = np.roll(fit.profile - fit.profile.mean(), -fit.profile.argmax())
    blur = fit.form.knots.size / fit.weight.sum()  # the variance that noise alone gives the wave
    lopsided = np.mean((light - np.roll(light[::-1], 1)) ** 2) - 0.1 * light.var()
    if lopsided < 0 and skewness(light, np.ones(len(light))) > 0.2 and fit.frequency > 1 / _GIANTS:
        return _TWINS
    return usual if lopsided < 3 * blur else _NOVEL


def _log_secondary_ratio(folds: Folds) -> Floats:
    """How much likelier each fold's light opposite its eclipse is if a fainter star hides there, than if none does."""
    seen, noise = folds.secondary.clip(min=0)[:, None], folds.secondary_noise[:, None] + 0.005**2
    total = noise + _SECONDARIES**2
    return _log_mean(3 * np.log1p(seen**2 / noise / 5) - seen**2 / (2 * total) - np.log(total / noise) / 2).clip(max=5)


def _log_mean(logs: Floats) -> Floats:
    return np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1])
