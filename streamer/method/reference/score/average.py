"""A population's average shape as harmonics, and any shape turned to lie on it."""

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
from streamer.method.fit.star_fit import HARMONICS

_LAGS = 64
_ANGLES = 2 * np.pi * np.outer(np.arange(1, HARMONICS + 1), np.arange(_LAGS)) / _LAGS
_WAVES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)]).astype(np.float32)
_ROUNDS = 2


def refolded(shapes: Floats, ratio: float) -> Floats:
    """The shapes at `ratio` times the period, which is 2 or one over a whole number. What does not fit is lost."""
    harmonics = shapes.reshape(len(shapes), HARMONICS, 2)
    result = np.zeros_like(harmonics)
    if ratio == 2:
        result[:, 1::2] = harmonics[:, : HARMONICS // 2]
    else:
        step = round(1 / ratio)
        result[:, : HARMONICS // step] = harmonics[:, step - 1 :: step]
    return result.reshape(shapes.shape)


class Average:
    def __init__(self, shapes: Floats) -> None:
        self._mean = shapes.mean(axis=0, dtype=np.float64)
        for _ in range(_ROUNDS):
            self._mean = self.align(shapes)[0].mean(axis=0, dtype=np.float64)

    def align(self, shapes: Floats) -> tuple[Floats, Floats]:
        """Each shape at the lag where it is most like the average, and its correlation with the average there."""
        turned, correlation = np.empty_like(shapes), np.empty(len(shapes))
        _align(shapes, self._mean, _WAVES, turned, correlation)
        return turned, correlation


@kernel
def _align(shapes: Floats, mean: Floats, waves: Floats, turned: Floats, correlation: Floats) -> None:
    by_lag = np.empty(_LAGS, np.float32)
    for star in range(len(shapes)):
        shape = shapes[star]
        for lag in range(_LAGS):
            by_lag[lag] = 0
        for k in range(HARMONICS):
            even = np.float32(shape[2 * k] * mean[2 * k] + shape[2 * k + 1] * mean[2 * k + 1])
            odd = np.float32(shape[2 * k + 1] * mean[2 * k] - shape[2 * k] * mean[2 * k + 1])
            for lag in range(_LAGS):
                by_lag[lag] += even * waves[0, k, lag] + odd * waves[1, k, lag]
        best, peak = 0, by_lag[0]
        for lag in range(_LAGS):
            if by_lag[lag] > peak:
                best, peak = lag, by_lag[lag]
        before, after = by_lag[best - 1], by_lag[(best + 1) % _LAGS]
        step = 0.5 * (after - before) / max(2 * peak - before - after, 1e-9)  # to the top of a parabola
        correlation[star] = peak + 0.25 * (after - before) * step
        angle = 2 * np.pi * (best + step) / _LAGS
        cos, sin, real, imaginary = np.cos(angle), np.sin(angle), 1.0, 0.0
        for k in range(HARMONICS):
            real, imaginary = real * cos - imaginary * sin, real * sin + imaginary * cos
            turned[star, 2 * k] = shape[2 * k] * real + shape[2 * k + 1] * imaginary
            turned[star, 2 * k + 1] = shape[2 * k + 1] * real - shape[2 * k] * imaginary
