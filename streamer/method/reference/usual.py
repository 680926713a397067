"""How large something is in the ordinary stars of a class."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from streamer.curve import Floats
from streamer.method.findings.phenomenon import Rarity

_LOCAL = 0.04  # the share of a class that stands for one period or brightness,
_FEWEST_ABOVE = 8  # and the fewest of its stars that lie above the quantile there


class Usual:
    """Fitted to the `sizes` in a sample of stars, which are zero where it was not seen and NaN where it cannot be.

    `places` has rows of log period and of brightness. The quantile is read far enough from the top that an oddity which
    several in a hundred share cannot hide itself.
    """

    def __init__(self, rarity: Rarity, sizes: Floats, places: Floats) -> None:
        self._rarity, known = rarity, sizes[~np.isnan(sizes)]
        self._overall = _level(known, rarity.share) if len(known) else 0.0
        rows = [row for row, wanted in enumerate((rarity.by_period, rarity.by_brightness)) if wanted and known.any()]
        self._runs = {row: _running_quantile(places[row], sizes, rarity.share) for row in rows}

    def size(self, places: Floats, trifle: Floats | float = 0.0) -> Floats:
        runs = (np.interp(places[row], *run) for row, run in self._runs.items())
        return np.fmax.reduce([np.maximum(np.full(places.shape[1], self._overall), trifle), *runs])

    def surprise(self, sizes: Floats, usual: Floats) -> Floats:
        """Minus the logarithm of the share of ordinary stars in which it is at least this large."""
        excess = np.log(np.fmax(sizes, 1e-12) / usual)
        return -log_ndtr(-ndtri(self._rarity.share) - excess / self._rarity.spread)


def _level(sizes: Floats, share: float) -> float:
    """The mean of the sizes about a quantile, which rises gently with the number of stars that show any."""
    low, high = (int(each * len(sizes)) for each in (share - 0.07, share + 0.03))
    return float(np.sort(sizes)[low : high + 1].mean())


def _running_quantile(values: Floats, sizes: Floats, share: float) -> tuple[Floats, Floats]:
    """Knots for `np.interp`. The windows shrink towards both ends, where a sequence thins out and changes fastest."""
    known, fewest = ~np.isnan(values + sizes), round(_FEWEST_ABOVE / (1 - share))
    order = np.argsort(values[known], kind="stable")
    values, sizes = values[known][order], sizes[known][order]
    if len(values) < 2 * fewest:
        return np.zeros(1), np.zeros(1)
    widest, edges = max(_LOCAL * len(values), fewest), [0]
    while edges[-1] < len(values) / 2:
        edges.append(edges[-1] + int(np.clip(edges[-1], fewest, widest)) // 2)
    edges = [*edges[:-1], *(len(values) - edge for edge in edges[-2::-1])]
    windows = [slice(start, end) for start, end in zip(edges, edges[2:], strict=False)]
    quantiles = [_level(sizes[window], share) for window in windows]
    return np.array([values[(window.start + window.stop) // 2] for window in windows]), np.array(quantiles)
