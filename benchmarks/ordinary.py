"""Simulated stars with nothing odd in them, on the times and errors of real ones, with worse noise than is quoted.

A catalog is a data frame with one row for each band of each star.
"""

from functools import cache

import numpy as np
import pandas as pd

from streamer.simulation.variables import CLASSES
from tests.support import DATA

UNDERSTATED = 1.5  # the true scale of the noise over the quoted error
TAILS = 3  # Student's degrees of freedom
SDSS = {"u": (1.5, 2.5), "g": (1.5, 1.0), "r": (1.1, 1.0), "i": (0.85, 1.1), "z": (0.75, 2.5)}  # amplitude, error


@cache
def real(name):
    table = pd.read_parquet(DATA / f"{name}.parquet")
    return table[table.period.notna()].reset_index(drop=True)


def noise(rng, errors):
    return UNDERSTATED * errors * rng.standard_t(TAILS, len(errors))


def simulated(name, var_class, stars, seed=0):
    """Simulated stars, each observed as a real star of its class and of the same rank in brightness was."""
    rng, table = np.random.default_rng(seed), real(name)
    table = table[table.var_class == var_class]
    first = max(table.band.unique(), key="BVRI".index)
    means = table[table.band == first].set_index("object_id").mag.map(np.median).sort_values()
    donors = means.index[np.sort(rng.integers(len(means), size=stars))]
    bands, rows = {star: list(some.itertuples()) for star, some in table.groupby("object_id")}, []
    made = sorted((CLASSES[var_class](rng) for _ in range(stars)), key=lambda star: star.mean)
    for number, (star, donor) in enumerate(zip(made, donors, strict=True)):
        for band in bands[donor]:
            bluer = band.band != first
            scale = (1.6 if star.pulsates else 1.05) * rng.lognormal(0, 0.04) if bluer else 1
            light = star.mean + bluer * rng.normal(0.6, 0.08) + scale * star.light(band.time)
            errors = _usable(band.mag_err)
            mag = light + noise(rng, errors)
            rows.append((f"star-{number}", var_class, band.band, star.period, band.time, mag, errors))
    return _catalog(rows)


def rounded(catalog):
    """With periods that slip by up to 0.15 cycles over the curve, as those of a catalog with few digits do."""
    slip = np.random.default_rng(0).uniform(-0.15, 0.15, len(catalog))
    return catalog.assign(period=1 / (1 / catalog.period + slip / catalog.time.map(np.ptp)))


def rr_lyrae(stars, seed=0, points=57, change=lambda rng, star, time: star.light(time)):
    """Simulated RR Lyrae stars in five bands, which are measured minutes apart on some of a real star's nights."""
    rng, table, rows = np.random.default_rng(seed), real("ogle3_lmc_cep"), []
    visits = [time for time in table.time[table.band == "I"] if len(time) >= points]
    for number in range(stars):
        star = CLASSES["RRL"](rng)
        time = np.sort(rng.choice(visits[rng.integers(len(visits))], points, replace=False))
        light = change(rng, star, time)
        for band, (scale, factor) in SDSS.items():
            errors = factor * np.hypot(0.01, 0.01 * 10 ** (0.4 * (star.mean - 17))) * rng.lognormal(0, 0.2, points)
            mag = star.mean + scale * rng.lognormal(0, 0.04) * light + noise(rng, errors)
            rows.append((f"star-{number}", "RRL", band, star.period, time, mag, errors))
    return _catalog(rows)


def _usable(errors):
    good = np.isfinite(errors) & (errors > 0) & (errors < 1)
    return np.where(good, errors, np.median(errors[good]) if good.any() else 0.1)


def _catalog(rows):
    return pd.DataFrame(rows, columns=["object_id", "var_class", "band", "period", "time", "mag", "mag_err"])
