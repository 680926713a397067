"""The times, depths and widths of a binary's eclipses, read from its fitted wave."""

import math
from functools import lru_cache

import numpy as np

from streamer.curve import Floats
from streamer.method.compiled import kernel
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
    others = [dip.cycles_from(other) for other in fit.form.dips if other != dip]
    reach = min(2 * dip.width, 0.25, *(0.55 * apart for apart in others))
    start, end, depth, uneven = _outline(fit.wave_at(dip.centre + reach * _STEPS) * sign)
    if not depth:
        return None
    step = reach * float(_STEPS[1] - _STEPS[0])
    centre, width = dip.centre - reach + step * (start + end) / 2, step * (end - start)
    apart = Dip(0.0, centre, width, depth).apart(fit.phase)
    early, late, weight, nights = _coverage(apart, fit.weight, fit.slope, fit.star.nights)
    depth_error = 1.5 * math.sqrt(fit.noise.weather / weight)
    if nights < _FEWEST_NIGHTS or depth < _LEAST_DEPTH * depth_error:
        return None
    width_error = min(1.3 * math.sqrt(fit.noise.weather * (1 / early + 1 / late)), width)
    tilt = uneven / depth * width / 4  # uneven light on its two sides, as from spots, moves a minimum
    centre_error = math.hypot(width_error / 2, tilt, _SHAPE_ERROR * width)
    width_error = math.hypot(width_error, width * depth_error / depth, 2 * _SHAPE_ERROR * width)
    return Eclipse(Figure(centre, centre_error), Figure(depth, depth_error), Figure(width, width_error))


@kernel
def _outline(light: Floats) -> tuple[float, float, float, float]:
    """Of the dip in the middle: the places at half its depth, that depth, and how the light on its two sides differs.

    All are zero if there is no such dip.
    """
    bottom, before, after = len(light) // 4, np.inf, np.inf
    for i in range(bottom, len(light) - bottom):
        bottom = i if light[i] > light[bottom] else bottom
    for i in range(len(light)):
        before, after = (min(before, light[i]), after) if i < bottom else (before, min(after, light[i]))
    depth, left, right = light[bottom] - (before + after) / 2, bottom, bottom
    half = light[bottom] - depth / 2
    if not half > max(before, after):
        return 0.0, 0.0, 0.0, 0.0
    while light[left] >= half:
        left -= 1
    while light[right] >= half:
        right += 1
    start = left + (half - light[left]) / (light[left + 1] - light[left])
    return start, right - (half - light[right]) / (light[right - 1] - light[right]), depth, abs(before - after)


@kernel
def _coverage(apart: Floats, weight: Floats, slope: Floats, nights: Floats) -> tuple[float, float, float, float]:
    """How well the points time the ingress and the egress; and the weight and the nights of those in between."""
    early = late = inside = seen = 1e-9
    for i in range(len(apart)):
        timing, deep = weight[i] * slope[i] ** 2 * (abs(apart[i]) < 1), abs(apart[i]) < 0.5
        early, late = early + timing * (apart[i] < 0), late + timing * (apart[i] > 0)
        inside, seen = inside + weight[i] * deep, seen + nights[i] * deep
    return early, late, inside, seen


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
