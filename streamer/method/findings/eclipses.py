"""The times, depths and widths of a binary's eclipses, read from its fitted wave."""

import math
from functools import lru_cache

import numpy as np

from streamer.curve import Floats
from streamer.method.findings.record import Eclipse, Figure
from streamer.method.fit.dips import Dip
from streamer.method.fit.star_fit import GRID, StarFit

DETACHED = 0.1  # cycles at half depth: tides keep the orbits of stars with wider eclipses round

_STEPS = np.linspace(-1, 1, 161)
_FEWEST_NIGHTS, _LEAST_DEPTH = 2.5, 4.0  # in an eclipse; and in its errors
_SHAPE_ERROR = 0.02  # of its width: how far the spline may misplace an eclipse, however precise the points


@lru_cache(4)
def eclipses_of(fit: StarFit) -> list[Eclipse]:
    """The primary and, if it is seen, the secondary. Phases are those of `fit`."""
    found = [each for dip in fit.form.dips if (each := measured(fit, dip))] if fit.family == "binary" else []
    return sorted(found, key=lambda eclipse: -eclipse.depth.value)


def measured(fit: StarFit, dip: Dip, sign: float = 1.0) -> Eclipse | None:
    """The dip of the wave at this place, or with a `sign` of −1 its bump. None if the points do not bear it out."""
    others = [abs(float(dip.apart(np.array(other.centre)))) * dip.width for other in fit.form.dips if other != dip]
    reach = min(2 * dip.width, 0.25, *(0.55 * apart for apart in others))
    phase, middle = dip.centre + reach * _STEPS, len(_STEPS) // 2
    light = sign * fit.wave_at(phase)
    bottom = middle // 2 + int(light[middle // 2 : -middle // 2].argmax())
    before, after = float(light[:bottom].min()), float(light[bottom:].min())
    depth = float(light[bottom]) - (before + after) / 2
    half = light[bottom] - depth / 2
    if depth <= 0 or half <= max(before, after):
        return None
    left, right = np.flatnonzero(light[:bottom] < half)[-1], bottom + np.flatnonzero(light[bottom:] < half)[0]
    start = np.interp(half, light[left : left + 2], phase[left : left + 2])
    end = np.interp(-half, -light[right - 1 : right + 1], phase[right - 1 : right + 1])
    centre, width = float(start + end) / 2, float(end - start)

    apart = Dip(0.0, centre, width, depth).apart(fit.phase)
    timing = fit.weight * fit.slope**2 * (np.abs(apart) < 1)
    early, late = float(timing @ (apart < 0)) + 1e-9, float(timing @ (apart > 0)) + 1e-9
    inside = np.abs(apart) < 0.5
    depth_error = 1.5 * math.sqrt(fit.noise.weather / (float(fit.weight @ inside) + 1e-9))
    if fit.star.nights @ inside < _FEWEST_NIGHTS or depth < _LEAST_DEPTH * depth_error:
        return None
    width_error = min(1.3 * math.sqrt(fit.noise.weather * (1 / early + 1 / late)), width)
    tilt = abs(before - after) / depth * width / 4  # uneven light on its two sides, as from spots, moves a minimum
    centre_error = math.hypot(width_error / 2, tilt, _SHAPE_ERROR * width)
    width_error = math.hypot(width_error, width * depth_error / depth, 2 * _SHAPE_ERROR * width)
    return Eclipse(Figure(centre, centre_error), Figure(depth, depth_error), Figure(width, width_error))


def zero_phase(fit: StarFit) -> float:
    """The phase of a binary's primary eclipse, or of any other star's maximum light, from −0.5 to 0.5."""
    found = eclipses_of(fit)
    phase = found[0].phase.value if found else GRID[(fit.profile if fit.family == "binary" else -fit.profile).argmax()]
    return float(phase - round(phase))


def sides(fit: StarFit) -> Floats:
    """One for the points that are nearer to the primary eclipse than to the secondary, and −1 for the others."""
    centres = [dip.centre for dip in fit.form.dips] or [float(GRID[fit.profile.argmax()])]
    first, second = (np.abs((fit.phase - centre + 0.5) % 1 - 0.5) for centre in (*centres, centres[0] + 0.5)[:2])
    return np.where(first < second, 1.0, -1.0)
