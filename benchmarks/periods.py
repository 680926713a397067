"""The period search: its cost beside bare periodograms, and with --accuracy how often it is right."""

import importlib
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import nifty_ls
import numpy as np
import pandas as pd
from astropy.timeseries import LombScargle

from benchmarks.common import QUICK, best_of, print_table
from consumers.cli.progress import track
from streamer.curve import Curve
from streamer.engine.search.catalog_search import CatalogSearch
from streamer.engine.search.completion import complete
from streamer.engine.search.joining import photometry_of
from streamer.errors import Unusable
from streamer.settings import Settings
from tests import period_support as simulated
from tests.support import DATA

SETTINGS = Settings(find_periods=True)
CONFIDENCES = (0, 0.7, 0.9, 1)


def surveys(size):
    """Each survey's name, its labelled stars, and those to be searched, which still have their periods and classes."""
    sys.path.append(str(DATA.parent))
    trials = importlib.import_module("period_trials")
    others = {name: pd.read_parquet(DATA / f"{name}.parquet") for name in ("catalina_south", "gaia_dr3")}
    for name, catalog in (trials.open_catalogs() | others).items():
        table, truth = trials.withhold(catalog, np.random.default_rng(0))
        truth, stars = truth.set_index("object_id"), {}
        for row in table.to_dict("records"):
            row |= (
                truth.loc[row["object_id"], ["period", "var_class"]].to_dict()
                if row["object_id"] in truth.index
                else {}
            )
            stars.setdefault(row["object_id"], []).append(Curve(**row))
        yield name, [stars[s] for s in stars if s not in truth.index], [stars[s] for s in truth.index][:size]
    yield "simulated, 5 bands of 57", simulated.stars(240, 1), simulated.stars(min(size, 300), 2)
    faint = {"visits": 30, "bands": "gr", "noise": 0.06}
    yield "simulated, 2 bands of 30", simulated.stars(240, 3, **faint), simulated.stars(min(size, 300), 4, **faint)


def taught(known):
    search = CatalogSearch(SETTINGS)
    list(search.sift(curve for curves in known for curve in curves))
    return search


def searched(search, stars):
    """The first completed curve of each star; None where it has no convincing period."""
    list(search.sift(curve for curves in stars for curve in simulated.withheld(curves)))
    return [None if problem else curves[0] for curves, problem in track(search.search(), len(stars), "Searching")]


def accuracy(size):
    rows, graded, rng = [], [], np.random.default_rng(0)
    for name, known, stars in surveys(size):
        search = taught(known)
        table = pd.DataFrame(
            (
                simulated.is_right(c.period, true),
                c.var_class == true[0].var_class,
                c.period_confidence,
                c.class_confidence,
                c.var_class == "unknown",
            )
            for c, true in zip(searched(search, stars), stars, strict=True)
            if c
        ).set_axis(["period", "class", "period_confidence", "class_confidence", "unknown"], axis=1)
        false = [
            np.mean([c is not None for c in searched(search, [spoil(curves, rng) for curves in stars[:most]])])
            for spoil, most in ((simulated.shuffled, size // 2), (simulated.wandering, size // 12))
        ]
        shares = *table[["period", "class", "unknown"]].sum() / len(stars), 1 - len(table) / len(stars), *false
        rows.append([name, *(f"{share:.3f}" for share in shares)])
        graded.append((name, table))
    print_table(
        ["Survey", "Period right", "Class right", "Unknown", "No period", "Shuffled: a period", "Wandering: a period"],
        rows,
    )
    for what in ("period", "class"):
        header = [f"{what}: stated / right (stars)", *(f"to {top}" for top in CONFIDENCES[1:])]
        print_table(header, [[name, *calibration(table, what)] for name, table in graded])


def calibration(table, what):
    """A class's confidence supposes that the period is right."""
    table = table[table["period"] & ~table["unknown"]] if what == "class" else table
    stated = table[f"{what}_confidence"]
    for _, part in table.groupby(pd.cut(stated, CONFIDENCES, include_lowest=True), observed=False):
        yield f"{stated[part.index].mean():.2f} / {part[what].mean():.2f} ({len(part)})" if len(part) else ""


def bare(periodogram, curves):
    """One periodogram of all the star's points, five times oversampled."""
    star = photometry_of(curves, SETTINGS.min_points)
    count = int(5 * star.span / SETTINGS.min_period)
    return partial(periodogram, star.time, star.level, star.level_weight**-0.5, count)


def nifty(time, level, error, count):
    nifty_ls.lombscargle(time, level, error, 1 / SETTINGS.max_period, 1 / SETTINGS.min_period, count, nthreads=1)


def astropy(time, level, error, count):
    frequency = np.linspace(1 / SETTINGS.max_period, 1 / SETTINGS.min_period, count)
    LombScargle(time, level, error).power(frequency, method="fast", assume_regular_frequency=True)


def whole_search(knowledge, curves):
    try:
        complete(simulated.withheld(curves), knowledge, SETTINGS)
    except Unusable as problem:
        assert problem.reason == "no_convincing_period"


def run_all(jobs, cores):
    with ThreadPoolExecutor(cores) as pool:
        list(track(pool.map(lambda job: job(), jobs), len(jobs), "Timing"))


def cost(size):
    rows = []
    for name, known, stars in surveys(size):
        knowledge = taught(known[:30] if QUICK else known).examples.knowledge(known[0][0].survey)
        ours = [partial(whole_search, knowledge, curves) for curves in stars]
        jobs = ours, [bare(nifty, curves) for curves in stars], [bare(astropy, curves) for curves in stars[:2]]
        run_all(ours, 1)  # compiles, and learns from the labelled stars
        for cores in sorted({1, len(os.sched_getaffinity(0))}):
            times = best_of(1 if QUICK else 2, *(partial(run_all, some, cores) for some in jobs))
            each = [1000 * time / len(some) for time, some in zip(times, jobs, strict=True)]
            rows.append([name, cores, *(f"{time:.1f}" for time in each), f"{each[0] / each[1]:.2f}"])
    print_table(["Survey", "Cores", "Whole search, ms a star", "nifty-ls", "astropy", "Search / nifty-ls"], rows)


if __name__ == "__main__":
    if "--accuracy" in sys.argv:
        accuracy(12 if QUICK else 600)
    else:
        cost(2 if QUICK else 24)
