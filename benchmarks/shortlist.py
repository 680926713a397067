"""What the shortlist finds, and how many ordinary stars it lets in. No figure depends on the machine."""

import argparse
import shlex
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import streamer
from benchmarks import held_out, ordinary
from benchmarks.common import QUICK, print_table
from benchmarks.held_out import curves_of
from streamer.simulation import simulate
from tests.support import DATA, FOLDWATCH, ROOT

STARS = 150 if QUICK else 1000
LONG = 12  # days
NOISE_LIMIT = 10  # σ, of a planted signal over all points: the best of the frequencies searched gives 5 in mere noise
BLEND_LIMIT = 3  # σ, of a blend's brightening against the scatter of its class about the period–luminosity line
LEVELS = (0.001, 0.01, 0.1)
RIGHT_REASONS = {
    "wrong period": "wrong_period",
    "other class": "wrong_class",
    "not periodic": "not_periodic",
    "extra eclipses": "added_eclipses",
    "second period": "several_modes",
    "changing amplitude": "modulation",
    "changing period": "changing_period",
    "drifting mean": "changing_mean",
}


def by_star(curves, method="aligned"):
    """One row a star. The shortlist is the same under every method, so the quickest will do."""
    return streamer.rank(curves, method).to_arrow().to_pandas().drop_duplicates("object_id").set_index("object_id")


def auroc(odd, others):
    """Of two series in which the lower is the odder."""
    return float(np.mean([(others > value).mean() + (others == value).mean() / 2 for value in odd]))


def cepheids():
    real = ordinary.real("ogle3_lmc_cep")
    real = real[real.object_id.isin(real.object_id.unique()[: 300 if QUICK else None])]
    rng = np.random.default_rng(0)
    noisy = real.assign(mag=[mag + 0.015 * rng.standard_t(ordinary.TAILS, len(mag)) for mag in real.mag])
    catalogs = {
        "as published": real,
        "no errors, and 0.015 mag more noise": noisy.drop(columns="mag_err"),
        "57 points a band at most": held_out.thinned(real, 57),
    }
    header = "OGLE-III Cepheids", "Multi-mode listed", "With the right reason and period", "All listed"
    header += f"Single-mode listed, over {LONG} d", "The other single-mode", "Remarks, AUROC"
    print_table(header, ([name, *_cepheid_figures(catalog)] for name, catalog in catalogs.items()))


def _cepheid_figures(catalog):
    stars = by_star(curves_of(catalog)).join(catalog.groupby("object_id").subtype.first())
    stars = stars.join(pd.read_csv(DATA / "ogle3_labels.csv", index_col="object_id"))
    several = stars.subtype.str.contains("/")
    multi, single = stars[several], stars[~several]
    found, labelled = multi[multi.shortlisted & multi.period_1.notna()], single[single.period_1.notna()]
    misses = found[["period_1", "period_2", "period_3"]].div(found.second_period, axis=0) - 1
    right = (found.reason == "several_modes") & (misses.abs().min(axis=1) < 1e-3)
    remarked, long = labelled.remarks.notna(), single.period > LONG
    shares = multi.shortlisted, right, stars.shortlisted, single.shortlisted[long], single.shortlisted[~long]
    return [*map(_share, shares), f"{auroc(labelled.priority[remarked], labelled.priority[~remarked]):.3f}"]


def false_alarms():
    makers = {
        "Cepheids, as OGLE-III saw them": lambda: ordinary.simulated("ogle3_lmc_cep", "CEP", STARS),
        "the same with no errors": lambda: ordinary.simulated("ogle3_lmc_cep", "CEP", STARS, 1).drop(columns="mag_err"),
        "RR Lyrae, as EROS-1 saw them": lambda: ordinary.simulated("eros1_lmc", "RRL", STARS),
        "binaries, as ASAS saw them": lambda: ordinary.simulated("asas_eb", "EB", STARS),
        "the same with rounded periods": lambda: ordinary.rounded(ordinary.simulated("asas_eb", "EB", STARS, 1)),
        "RR Lyrae, five bands of 57 points": lambda: ordinary.rr_lyrae(STARS),
        "one such band": lambda: ordinary.rr_lyrae(STARS, 1).query("band == 'g'"),
    }
    chances = {name: by_star(curves_of(make())).false_alarm for name, make in makers.items()}
    chances["all"] = pd.concat(chances.values())
    rows = ([name, *(_share(chance <= level, 2) for level in LEVELS)] for name, chance in chances.items())
    print_table(("Simulated ordinary stars", *(f"Listed at {level}" for level in LEVELS)), rows)


def demo():
    rows = []
    for seed in range(1 if QUICK else 4):
        made = list(simulate(3 * STARS // 2, seed))
        stars = by_star(star.curve for star in made)
        stars["kind"] = pd.Series({star.curve.object_id: star.oddity for star in made})
        planted, others = stars[stars.kind.notna()], stars[stars.kind.isna()]
        right = planted.reason == planted.kind.map(RIGHT_REASONS)
        rows.append([seed, _share(planted.shortlisted), _share(right), others.shortlisted.sum()])
    print_table(("The demo's seed", "Planted stars listed", "With the right reason", "Others listed"), rows)


def other_kinds():
    parts = []
    for _, catalog in held_out.with_other_kinds(range(100, 101 if QUICK else 102)):
        stars = by_star(curves_of(catalog)).join(catalog.set_index("object_id")[["kind", "sigma"]])
        clear = np.where(
            stars.kind == "blend", _brighter(catalog)[stars.index] > BLEND_LIMIT, stars.sigma > NOISE_LIMIT
        )
        parts.append(stars.assign(first=stars.priority <= 0.05 * len(stars), clear=clear))
        if QUICK:
            break
    rows = []
    for kind, stars in pd.concat(parts).groupby("kind"):
        clear = stars[stars.clear]
        rows.append([kind, *map(_share, (stars.shortlisted, clear.shortlisted, clear["first"]))])
    print_table(("Kind", "Listed", "Listed, of those over the noise limit", "Those, in the first 5%"), rows)


def twins():
    """Strictly periodic twins of real stars, with their own noise, in some of which a change is planted."""
    trials = held_out.trials("twin_trials")
    catalogs = trials.open_catalogs()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        trials.make({name: stars[: 300 if QUICK else None] for name, stars in catalogs.items()}, folder)
        for name in catalogs:
            streamer.rank(streamer.read(folder / f"{name}.parquet"), "aligned").write(folder / f"{name}.csv")
        graded = trials.grade(folder, folder)
    rows = (
        [name, *(f"{share:.2f}" for share in (each.listed, each.right, each.named)), f"{each.false:.2%}"]
        for name, each in trials.by_trial(graded).iterrows()
    )
    print_table(("Twins", "Changes listed", "Right", "Named", "Unchanging twins listed for a change"), rows)
    kinds = graded[graded.kind != "twin"].groupby("kind")
    rows = ([kind, *map(_share, (stars.right, stars.named))] for kind, stars in kinds)
    print_table(("Planted change", "Right", "Named"), rows)


def telescope():
    """Simulated surveys in which the telescope changes, each given to the command as files."""
    cases, rows = held_out.trials("telescope_cases"), []
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch) / "foldwatch"
        program.write_text(f'#!/bin/sh\nPYTHONPATH={shlex.quote(str(ROOT))} exec {shlex.join(FOLDWATCH)} "$@"\n')
        program.chmod(0o755)
        for name, make in list(cases.CASES.items())[: 1 if QUICK else None]:
            survey = make(np.random.default_rng([1, zlib.crc32(name.encode())]))
            holds, figures = cases.judge(program, *survey, Path(scratch))
            rows.append([name, "holds" if holds else "fails", figures.strip()])
    print_table(("Simulated survey", "Result", "Found"), rows)


def _brighter(catalog):
    """How far each star was brightened, over the scatter of its class about the period–luminosity line."""
    log_period, mean = np.log(catalog.period), catalog.mag.map(np.median)
    off = mean - np.polyval(np.polyfit(log_period, mean, 1), log_period)
    return (catalog.brightening / (1.4826 * (off - off.median()).abs().median())).set_axis(catalog.object_id)


def _share(truths, digits=1):
    return f"{truths.mean():.{digits}%} of {len(truths):,}" if len(truths) else ""


PARTS = {part.__name__: part for part in (cepheids, false_alarms, demo, other_kinds, twins, telescope)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, as a smoke test")
    for name in parser.parse_args().parts or PARTS:
        PARTS[name]()
