"""The form of a star's wave: where its eclipses are, and so where the spline needs its knots."""

from typing import NamedTuple

import numpy as np

from streamer.curve import Floats
from streamer.method.fit.dips import Dip, deepest_dip
from streamer.method.fit.family import Family, pulsator_of
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.spline import Knots
from streamer.method.points import select

NARROW = 0.15  # cycles: a wider dip is followed well enough by even knots

_SHARP = 0.19  # and a pulsator's minimum is never narrower than this
_CLEAR = 22.0  # the power of a dip that noise seldom gives
_FEWEST_KNOTS, _MOST_KNOTS, _MOST_IN_ECLIPSE = 6, 48, 16


class Form(NamedTuple):
    """`dips` are the eclipses or minima, the deepest first. `bump` is a binary's brightest narrow feature, if any."""

    knots: Knots
    anchor: Floats  # see `Problem`
    dips: tuple[Dip, ...]
    bump: Dip | None
    family: Family
    detail: float  # the factor on the usual number of even knots


def form_of(star: Photometry, period: float, phase: Floats, light: Floats, weight: Floats, detail: float = 1.0) -> Form:
    """`light` is the points as the wave must follow them, with no wild ones, and `weight` their inverse variance."""
    dips, outside, depth = list[Dip](), weight, float(light.max() - light.min()) + 1e-4
    apart = dict[Dip, Floats]()  # each point from each dip, in its widths
    for _ in range(2):
        if (dip := deepest_dip(phase, light, outside, star.nights, dips[0].width / 8 if dips else 0.0)).power < _CLEAR:
            break
        if dips and dip.cycles_from(dips[0]) < dips[0].width + dip.width / 2:
            break  # it is the wings of the first
        dips.append(dip)
        if star.family not in (None, "binary") and dip.width > _SHARP:
            break
        apart[dip] = np.abs(dip.apart(phase))
        outside = outside * (apart[dip] > min(1.0, 0.17 / dip.width))
        if star.family not in (None, "binary") and dip.width > NARROW:
            break
    dips.sort(key=lambda dip: -dip.depth)
    family = star.family or ("binary" if _eclipses(dips, depth) else pulsator_of(period))
    crowded, bump = [dip for dip in dips if family == "binary" or dip.width < _SHARP], None
    if family == "binary" and all(dip.width < NARROW for dip in dips):
        clear = np.all([each > 1.6 for each in apart.values()], axis=0)
        usual = select(light.copy(), len(light) // 2)
        bump = deepest_dip(phase, -np.where(clear, light, usual), weight, star.nights, 0.01)
        if bump.power > 2 * _CLEAR and bump.width < NARROW:
            crowded, apart[bump] = [*crowded, bump], np.abs(bump.apart(phase))
        else:
            bump = None
    crowds = [_crowd(dip, float(star.nights @ (apart[dip] < 1))) for dip in crowded]
    smooth = outside if crowded and crowded[0] is not bump and crowded[0].width < NARROW else weight
    level = light - smooth @ light / (smooth.sum() + 1e-30)
    even = _knots_for(float(smooth @ level**2), 3.0 * detail, min(len(phase) // 4, star.night_count / 2.2, _MOST_KNOTS))
    count = round(max(even, _FEWEST_KNOTS + 2 * (family == "binary")) + sum(knots for *_, knots in crowds))
    anchor = (outside > 0) + 1e-3 if family == "binary" else np.ones(len(phase))
    knots = Knots(count, np.array(crowds).reshape(-1, 3), depth / 4)
    return Form(knots, anchor / anchor.sum(), tuple(dips), bump, family, detail)


def _eclipses(dips: list[Dip], depth: float) -> bool:
    """Whether a star of no known class is a binary: it has one narrow dip, or two minima of like depth."""
    if len(dips) == 2 and dips[1].depth > dips[0].depth / 3 and dips[0].cycles_from(dips[1]) > 0.44:
        return True
    return bool(dips) and dips[0].width < NARROW and dips[0].depth > 0.4 * depth


def _crowd(dip: Dip, seen: float) -> tuple[float, float, float]:
    """For a dip that was `seen` on so many nights. The wider it is, the more of it the even knots follow."""
    knots = max(_knots_for(dip.power, 1.9, min(seen / 2.6, _MOST_IN_ECLIPSE)), 4)
    return dip.centre, dip.width, knots * (1 - (dip.width / 0.29) ** 2)


def _knots_for(power: float, factor: float, most: float) -> float:
    """The spline's error falls steeply with its knots, so their best number grows slowly with the signal's χ²."""
    return min(factor * power**0.2, most)
