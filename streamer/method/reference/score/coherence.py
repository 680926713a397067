"""Evidence that a star's residuals are physics and not noise: they hang together in time, or fall on one side.

Each sign must be rare twice over. In white noise, or it is chance; and in the population, by its size against the
star's own amplitude, since precise photometry shows a trace of every sign in most stars.
"""

import numpy as np

from streamer.curve import Floats
from streamer.method.reference.score.columns import named
from streamer.method.reference.score.tails import Tail

_CHANCE_SIGMA, _CHANCE_DIPS, _CHANCE_PEAK = 3.0, 1.5, 2.0  # what white noise reaches in a few stars in a hundred
_LOOKS = np.log(4)  # the three kinds of wandering and the dips are four looks at the same residuals


class Coherence:
    def __init__(self, features: Floats) -> None:
        timed = named(features).timed > 0
        self._tails = {
            sign: Tail(size, least_scale=0.3) if sign == "dips" else Tail(size[timed], least_scale=0.02)
            for sign, (size, _) in _signs(features).items()
        }

    def surprises(self, features: Floats) -> dict[str, Floats]:
        """The surprise of each sign. The evidence is the greatest of them."""
        return {
            sign: np.maximum(np.minimum(self._tails[sign](size), in_noise) - _LOOKS * (sign != "second_frequency"), 0)
            for sign, (size, in_noise) in _signs(features).items()
        }


def _signs(features: Floats) -> dict[str, tuple[Floats, Floats]]:
    """The size of each sign, and its surprise in white noise beyond what chance often gives."""
    columns = named(features)
    amplitude, peak, dips = np.exp(columns.log_amplitude), columns.second_surprise, np.maximum(columns.dips, 0)
    scatter = np.minimum(np.exp(columns.log_scatter) / amplitude, 1)
    belief = np.clip(peak / (2 * _CHANCE_PEAK), 0, 1)  # the highest peak of mere noise has an amplitude too
    signs = {
        "second_frequency": (belief * columns.second_amplitude / amplitude, peak - _CHANCE_PEAK),
        "dips": (dips, (dips**2 - _CHANCE_DIPS**2) / 2),
    }
    wandering = {
        "drift": columns.drift,
        "amplitude_change": columns.amplitude_change,
        "phase_change": columns.phase_change,
    }
    for sign, values in wandering.items():
        sigma = np.maximum(values, 0)
        coherent_share = sigma / np.exp(columns.log_points / 2)
        signs[sign] = (np.sqrt(coherent_share) * scatter, (sigma**2 - _CHANCE_SIGMA**2) / 2)
    return signs
