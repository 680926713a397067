"""A reviewer's taste: a Gaussian process on the log odds that they find a star interesting.

Before any verdict the odds grow with the star's merit alone. Each judged star then pulls at every star that is like it,
by as much as its verdict was unexpected. So a verdict that the others bear out adds little, one that they contradict
is outvoted, and no pull is unbounded.
"""

import numpy as np
from scipy.special import expit

from streamer.curve import Bools, Floats
from streamer.method.learning.traits import TRAITS, Rows

EXAMPLE = np.dtype([("traits", TRAITS), ("prior", "<f4")])  # a judged star, with its log odds before any verdict

_BEST_ODDS, _SLOPE, _HALF_MERIT, _LISTED = -1.0, 0.75, 8.0, 0.2
# Variances of the log odds, which stars share if they have in common:
_ANY_SIGN = 3.0  # some of their signs
_RATIO = 4.0  # their phenomenon and its ratio of periods: one who turns down a pair of modes may well want another
_RATIO_AND_SIZE = 3.0
_ALL_SIGNS = 1.0  # the whole mixture of their signs
_SIGNS_AND_STAR = 1.0  # that mixture, and being stars of one kind
_STAR = 0.3  # only the latter
_WHIM = 0.5  # nothing: a slip, or a cause that the traits do not show
_SIGNS_APART = 0.6
_NEWTON_STEPS = 12
_LEAST_CURVATURE = 0.05  # keeps a step from overshooting where the odds are extreme


def prior_odds(merit: Floats, listed: Bools, limit: float) -> Floats:
    """Log odds that put the listed stars first, and keep each group in its order of merit.

    `limit` is the surprise from which a star is listed.
    """
    held = np.where(listed, np.maximum(merit, limit), np.clip(merit, 0, limit)) + 1e-6 * merit + 0.02
    return _BEST_ODDS - _SLOPE * np.log1p(_HALF_MERIT / held) + _LISTED * listed


class Taste:
    """Fitted to `EXAMPLE`s, of which the reviewer has `wanted` some, by Laplace's approximation."""

    def __init__(self, examples: Rows, wanted: Bools) -> None:
        self._traits, identity = examples["traits"], np.eye(len(examples))
        shared = covariance(self._traits, self._traits) + _WHIM * identity
        self._weights = np.zeros(len(examples))
        for _ in range(_NEWTON_STEPS):
            shifts = shared @ self._weights
            chance = expit(examples["prior"] + shifts)
            curvature = np.maximum(chance * (1 - chance), _LEAST_CURVATURE)
            step = identity + curvature[:, None] * shared
            self._weights = np.linalg.solve(step, curvature * shifts + wanted - chance)

    def pulls(self, traits: Rows) -> Floats:
        """(stars, examples): what each example adds to each star's log odds."""
        return covariance(traits, self._traits) * self._weights


def covariance(these: Rows, those: Rows) -> Floats:
    signs, theirs = these["signs"].astype(float), those["signs"].astype(float)
    both_odd = np.outer(np.linalg.norm(signs, axis=1), np.linalg.norm(theirs, axis=1))
    same_reason = these["phenomenon"][:, None] == those["phenomenon"]
    ratio, size = (_nearness(these["figures"][:, part], those["figures"][:, part]) for part in np.s_[:2, 2:])
    by_reason = same_reason * ratio * (_RATIO + _RATIO_AND_SIZE * size)
    alike = _nearness(these["star"], those["star"])
    by_mixture = _nearness(signs / _SIGNS_APART, theirs / _SIGNS_APART) * (_ALL_SIGNS + _SIGNS_AND_STAR * alike)
    return _ANY_SIGN * signs @ theirs.T + both_odd * (by_reason + by_mixture) + _STAR * alike


def _nearness(these: Floats, those: Floats) -> Floats:
    these, those = these.astype(float), those.astype(float)
    return np.exp(these @ those.T - (these**2).sum(axis=1)[:, None] / 2 - (those**2).sum(axis=1) / 2)
