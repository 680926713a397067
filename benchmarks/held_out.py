"""Catalogs beyond the trials: other seeds, hosts, samplings and kinds of outlier.

A catalog is a data frame of stars with a `kind` column, which is "host" for those that were left as they are.
"""

import importlib.util
import sys
from functools import cache

import numpy as np
import pandas as pd

from streamer.curve import Curve
from streamer.simulation import simulate
from tests.support import DATA

PLANTED = 0.04


@cache
def trials(name="trials"):
    """A module that plants and grades trials, loaded in place from beside the survey data."""
    if name != "trials":
        sys.modules["trials"] = trials()  # which the others import
    spec = importlib.util.spec_from_file_location(name, DATA.parent / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def stars(name, band):
    table = trials().load(DATA / f"{name}.parquet", band)
    return table.assign(true_period=table.period)


def recipes():
    """The hosts and strangers of the five trials."""
    cepheids, binaries = stars("ogle3_lmc_cep", "I"), stars("asas_eb", "V")
    return trials().eros_trials(stars("eros1_lmc", "B")) | trials().cepheid_and_binary_trials(cepheids, binaries)


def other_recipes():
    red, binaries = stars("eros1_lmc", "R"), stars("asas_eb", "V")
    miras, others = red[red.var_class == "LPV"], red[red.var_class != "LPV"]
    return {f"{name}-r": recipe for name, recipe in trials().eros_trials(red).items()} | {
        "eros-lpv-r": (miras, {"misfiled": others, "impostor": red[red.var_class == "EB"]}),
        "ogle2-cep": (stars("ogle2_lmc_cep", "I"), {"misfiled": binaries, "impostor": binaries}),
    }


def planted(recipes, seeds, most_hosts=None):
    for name, (hosts, strangers) in recipes.items():
        for seed in seeds:
            rng = np.random.default_rng(seed)
            chosen = hosts.sample(most_hosts, random_state=rng) if most_hosts else hosts
            yield name, trials().plant(chosen, strangers, rng)


def curves_of(catalog):
    fields = "object_id", "var_class", "band", "time", "phase", "mag", "mag_err", "period"
    names = [name for name in fields if name in catalog]
    return [Curve(**row) for row in catalog[names].to_dict("records")]


def thinned(catalog, points=50):
    rng = np.random.default_rng(0)
    kept = [np.sort(rng.permutation(len(time))[:points]) for time in catalog.time]
    columns = ("time", "mag", "mag_err")
    return catalog.assign(**{c: [values[k] for values, k in zip(catalog[c], kept, strict=True)] for c in columns})


def folded(catalog):
    phase = [time / period % 1 for time, period in zip(catalog.time, catalog.period, strict=True)]
    return catalog.assign(phase=phase).drop(columns="time")


class _Star:
    """A real star, split into its smooth curve and its own noise so that the first can be changed."""

    def __init__(self, row, rng):
        self.time, self.mag, self.period, self.rng = row.time, row.mag, row.period, rng
        self.span = np.ptp(row.time)
        good = np.abs(row.mag - np.median(row.mag)) < 3
        terms = self._terms(row.time / row.period)[good]
        self._series = np.linalg.solve(terms.T @ terms + np.eye(13), terms.T @ (row.mag[good] - np.median(row.mag)))
        self.smooth = self.shifted(0)
        self.size = np.std(self.smooth)

    @staticmethod
    def _terms(phase):
        angles = 2 * np.pi * np.outer(phase, np.arange(1, 7))
        return np.column_stack([np.ones(len(phase)), np.cos(angles), np.sin(angles)])

    def shifted(self, cycles):
        return self._terms(self.time / self.period + cycles)[:, 1:] @ self._series[1:]

    def sigma_of(self, changes):
        """The signal to noise of a change of magnitudes, over all points: its rms over their scatter, times √n."""
        good = np.abs(self.mag - np.median(self.mag)) < 3
        signal, rest = (changes.get("mag", self.mag) - self.mag)[good], (self.mag - self.smooth)[good]
        return np.std(signal) * np.sqrt(good.sum()) / (1.4826 * np.median(np.abs(rest - np.median(rest))))

    def wave(self, period):
        return np.sin(2 * np.pi * (self.time / period + self.rng.random()))


def _blazhko(star):
    cycle = star.period * star.rng.uniform(30, 200)
    return {"mag": star.mag + 0.5 * star.wave(cycle) * star.smooth}


def _period_change(star):
    lag = 2 * ((star.time - star.time.min()) / star.span - 0.5) ** 2
    return {"mag": star.mag - star.smooth + star.shifted(lag * star.rng.uniform(0.5, 1))}


def _drifting_mean(star):
    return {"mag": star.mag + 1.2 * star.size * star.wave(star.span * star.rng.uniform(0.2, 1.5))}


def _eclipses(star):
    orbit = (star.time / (star.period * star.rng.uniform(5, 40)) + star.rng.random()) % 1
    return {"mag": star.mag + 5 * star.size * np.maximum(1 - np.abs(orbit - 0.5) / 0.06, 0)}


def _second_mode(star):
    return {"mag": star.mag + 0.8 * star.size * star.wave(star.period * star.rng.uniform(0.6, 0.85))}


def _blend(star):
    light = star.rng.uniform(2, 5) * 10 ** (-0.4 * np.median(star.mag))
    return {"mag": -2.5 * np.log10(10 ** (-0.4 * star.mag) + light)}


def _reversed(star):
    return {"time": star.time.max() + star.time.min() - star.time}


def _slightly_off(star):
    slip = star.rng.choice([-1, 1]) * star.rng.uniform(0.4, 3) / star.span
    return {"period": 1 / abs(1 / star.period + slip)}


def _other_alias(star):
    return {"period": 1 / abs(1 / star.period + star.rng.choice([-1.0027379, -1.0, 2.0054758, -2.0054758]))}


def _other_ratio(star):
    return {"period": star.period * star.rng.choice([1 / 3, 2 / 3, 3 / 2, 4])}


CHANGES = (
    _blazhko,
    _period_change,
    _drifting_mean,
    _eclipses,
    _second_mode,
    _blend,
    _reversed,
    _slightly_off,
    _other_alias,
    _other_ratio,
)


def with_other_kinds(seeds):
    """The trials' hosts, of which some are changed in ways that the trials do not know."""
    for name, (hosts, _) in recipes().items():
        for seed in seeds:
            rng = np.random.default_rng(seed)
            catalog = hosts.sample(min(len(hosts), 1500), random_state=rng).assign(kind="host")
            rows = catalog.to_dict("records")
            each = max(1, round(PLANTED * len(rows) / len(CHANGES)))
            for i, row in enumerate(catalog[: each * len(CHANGES)].itertuples()):
                change = CHANGES[i % len(CHANGES)]
                star = _Star(row, rng)
                rows[i] |= (changes := change(star)) | {"kind": change.__name__[1:], "sigma": star.sigma_of(changes)}
                rows[i]["brightening"] = np.median(row.mag - rows[i]["mag"])
            yield name, pd.DataFrame(rows)


def with_rivals(seeds):
    """All of EROS at once, so that each class has rivals, with some stars filed under another class."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        catalog = stars("eros1_lmc", "B").assign(kind="host", true_class=lambda table: table.var_class)
        for name in catalog.true_class.unique():
            strangers = catalog[(catalog.true_class != name) & (catalog.kind == "host")]
            moved = strangers.sample(round(PLANTED * (catalog.true_class == name).sum()), random_state=rng)
            catalog.loc[moved.index, ["var_class", "kind"]] = name, "misfiled"
        yield "eros", catalog


def simulated(seeds):
    """Three simulated classes side by side, with the simulator's own oddities."""
    for seed in seeds:
        names = ("object_id", "var_class", "time", "mag", "mag_err", "period")
        made = simulate(2400, seed, points=150)
        rows = [{name: getattr(curve, name) for name in names} | {"kind": odd or "host"} for curve, odd in made]
        yield "simulated", pd.DataFrame(rows).assign(true_period=np.nan)


def _altered(alter, seeds):
    return ((name, alter(catalog)) for name, catalog in planted(recipes(), seeds))


CHECKS = {
    "other seeds": lambda seeds: planted(recipes(), seeds),
    "other hosts": lambda seeds: planted(other_recipes(), seeds),
    "50 points": lambda seeds: _altered(thinned, seeds),
    "no errors": lambda seeds: _altered(lambda catalog: catalog.drop(columns="mag_err"), seeds),
    "phases and period": lambda seeds: _altered(folded, seeds),
    "phases alone": lambda seeds: _altered(lambda catalog: folded(catalog).drop(columns="period"), seeds),
    "200 stars": lambda seeds: planted(recipes(), seeds, most_hosts=200),
    "other kinds": with_other_kinds,
    "rival classes": with_rivals,
    "simulated": simulated,
}
