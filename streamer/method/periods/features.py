"""The numbers by which a star is classified: period, shape, amplitude, brightness and colour."""

import numpy as np

from streamer.curve import Floats
from streamer.method.periods.descriptions import BandColumns, Description

_STEPS = 16  # of phase, at which the light curve itself is a feature
OUTLINE = 9  # so many features come first, and say the most: they tell whether a star is like any other


def features(star: Description, bands: BandColumns) -> Floats:
    """One row. NaN stands for what needs a period or a band that the star lacks."""
    light = np.roll(star.profile, -star.profile.argmax())  # the deepest minimum comes first
    depth = np.ptp(light) + 1e-6
    light = (light - light.min()) / depth
    centred = light - light.mean()
    shape = star.whole.shape[:6]
    sizes = np.abs(shape) / (np.linalg.norm(shape) + 1e-9)
    turn = np.exp(-1j * np.angle(shape[:2]))
    by_first = shape[1:4] * turn[0] ** np.arange(2, 5) / (np.linalg.norm(shape) + 1e-9)  # R21 at φ21, and so on
    by_second = shape[[3, 5]] * turn[1] ** np.arange(2, 4) / (np.linalg.norm(shape) + 1e-9)  # the same for a binary
    amplitude = np.log(np.maximum(star.sizes, 0.05) * depth)
    colours = bands.colours(star.bands, star.median)
    outline = [
        star.whole.log_period,
        amplitude.mean(),
        colours[1] if len(colours) > 1 else np.nan,
        np.mean(centred**3) / (np.mean(centred**2) + 1e-12) ** 1.5,
        *sizes[:3],
        *by_first[:1].view(float),
    ]
    minima = [
        *(np.mean(light > level) for level in (0.25, 0.5, 0.75)),  # how wide they are
        light[3 * len(light) // 8 : 5 * len(light) // 8].max(),  # the depth of the secondary
        light.argmin() / len(light),  # the time from minimum to maximum
        np.log(star.scatter / depth + 1e-3),
    ]
    return np.concatenate([
        outline,
        minima,
        sizes[3:],
        by_first[1:].view(float),
        by_second.view(float),
        light.reshape(_STEPS, -1).mean(axis=1),
        np.delete(colours, slice(1, 2)),
        bands.colours(star.bands, amplitude),
        bands.colours(star.bands, np.log(star.variation)),
    ])  # fmt: skip
