"""How well each ranking finds planted outliers, what each kind of evidence adds, and how right the diagnoses are.

Each cell is AUROC / recall in the oddest 5%, graded by the trials' own `grade`. No figure depends on the machine.
"""

import argparse
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

import streamer
from benchmarks import held_out, peers
from benchmarks.held_out import curves_of, trials
from streamer.method.paper.centroid import Centroid, quantize
from streamer.method.paper.cleaning import clean
from streamer.method.paper.preprocess import preprocess
from streamer.method.reference.score.features import measure
from streamer.method.reference.score.model import KINDS, Model, Sample
from streamer.vocabulary import DIAGNOSES

RANKINGS = {
    "centroid": {"method": "centroid"},
    "exact": {"method": "exact"},
    "aligned": {"method": "aligned"},
    "auto": {"method": "auto"},
    "auto, audited": {"method": "auto", "audit": True},
}
SCORES_ONLY = streamer.Settings(shortlist=False)
HELD_OUT_SEEDS = range(100, 102)
WRONG_PERIODS = ("double", "triple", "half", "alias", "slightly_off", "other_alias", "other_ratio")
OF_INTEREST = ("LMC_SC21_40876", "LMC_SC17_70123", "LMC_SC13_184117")
ABLATED = ("trials", "other kinds", "rival classes", "simulated")


class Results:
    """Every ranking's scores of one set of catalogs. Each population of each catalog is graded on its own."""

    def __init__(self, catalogs, rankings, with_peers=False, ablate=False):
        self.truths, self.scores, diagnosed = {}, {}, []
        for number, (name, catalog) in enumerate(catalogs):
            curves = curves_of(catalog)
            tables = {
                label: streamer.rank(curves, settings=SCORES_ONLY, **RANKINGS[label]).to_arrow().to_pandas()
                for label in rankings
            }
            truth = catalog[["object_id", "kind", "true_period"]]
            diagnosed.append(tables["auto"].merge(truth))
            if with_peers:
                ids, features = peers.features_of(catalog)
                tables = {label: _table(ids, peer(features)) for label, peer in peers.PEERS.items()} | tables
            if ablate:
                tables |= _ablations(catalog)
            for var_class, members in truth.groupby(catalog.var_class):
                key = f"{name}{'' if len(members) == len(truth) else '-' + var_class}-{number}"
                self.truths[key] = members[["object_id", "kind"]]
                for label, table in tables.items():
                    self.scores.setdefault(label, {})[key] = table[["object_id", "score"]]
        self.diagnosed = pd.concat(diagnosed, ignore_index=True)
        self.graded = {label: self._grade(scores) for label, scores in self.scores.items()}

    def _grade(self, scores):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for key, truth in self.truths.items():
                truth.to_csv(folder / f"{key}.truth.csv", index=False)
                scores[key].to_csv(folder / f"{key}.csv", index=False)
            return trials().grade(folder, folder)

    def overall(self, label):
        return _cell(trials().overall(self.graded[label]))

    def by(self, key, labels):
        means = {label: self.graded[label].groupby(key)[["auroc", "recall"]].mean() for label in labels}
        return pd.DataFrame({label: mean.apply(_cell, axis=1) for label, mean in means.items()})

    def confusion(self):
        flagged = self.diagnosed[self.diagnosed.flagged]
        return pd.crosstab(flagged.kind, flagged.diagnosis).reindex(columns=DIAGNOSES, fill_value=0)

    def diagnoses(self):
        stars = self.diagnosed
        wrong = stars[stars.flagged & stars.kind.isin(WRONG_PERIODS) & stars.period.notna()]
        shuffled = stars[stars.flagged & (stars.kind == "shuffled")]
        return {
            "Period mended": _share((wrong.suggested_period.astype(float) / wrong.true_period - 1).abs() <= 1e-3),
            "Shuffled, `not_periodic`": _share(shuffled.diagnosis == "not_periodic"),
        }


def _ablations(catalog):
    """`rank` has no switch for leaving evidence out, so these take its steps one by one."""
    ids, samples = {}, {}
    for var_class, members in catalog.groupby("var_class"):
        cleaned = clean(curves_of(members), min_points=20)
        profiles = preprocess(cleaned.points)
        shapes = quantize(profiles.shape)
        ids[var_class] = members.object_id.to_numpy()[cleaned.kept]
        samples[var_class] = Sample(measure(cleaned.points, profiles), Centroid.of(shapes).align(shapes)[0])
    tables = {}
    for kind in KINDS:
        parts = []
        for var_class, own in samples.items():
            model = Model(own, [rival for rival in samples.values() if rival is not own], without=[kind])
            parts.append(_table(ids[var_class], model.score(own.features, own.correlation)))
        tables[f"without {kind}"] = pd.concat(parts)
    return tables


def _table(ids, scores):
    return pd.DataFrame({"object_id": ids, "score": scores})


def _cell(grade):
    return f"{grade.auroc:.3f} / {grade.recall:.2f}"


def _share(right):
    return f"{np.mean(right):.0%} of {len(right)}" if len(right) else ""


def _show(title, table, corner):
    print(f"\n## {title}\n")
    rows = [[corner, *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples(name=None)]
    print("\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows), flush=True)


def _ogle2():
    curves = list(streamer.read(held_out.DATA / "ogle2_lmc_cep.parquet", band="I"))
    tables = {
        label: streamer.rank(curves, settings=SCORES_ONLY, **how).to_arrow().to_pandas()
        for label, how in RANKINGS.items()
    }
    tables = {label: table.set_index("object_id").loc[list(OF_INTEREST)] for label, table in tables.items()}
    return pd.DataFrame(
        {label: table["rank"] for label, table in tables.items()} | {"diagnosis": tables["auto"].diagnosis}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small catalog of each set, as a smoke test")
    most = 1 if parser.parse_args().quick else None

    catalogs = islice(held_out.planted(held_out.recipes(), trials().SEEDS), most)
    results = {"trials": (headline := Results(catalogs, RANKINGS, with_peers=True, ablate=True))}
    labels = [*peers.PEERS, *RANKINGS]
    table = headline.by("trial", labels).T
    table.insert(0, "All", [headline.overall(label) for label in labels])
    _show("The trials, by catalog", table, "Ranking")
    _show("The trials, by kind of outlier", headline.by("kind", labels), "Kind")
    _show("Diagnoses of the flagged stars of the trials", headline.confusion(), "Kind")
    _show("Ranks among the OGLE-II Cepheids", _ogle2(), "Star")

    labels = ["exact", "aligned", "auto"]
    for check, make in held_out.CHECKS.items():
        results[check] = Results(islice(make(HELD_OUT_SEEDS), most), labels, ablate=check in ABLATED)
    rows = {name: {label: of.overall(label) for label in labels} | of.diagnoses() for name, of in results.items()}
    _show("Beyond the trials", pd.DataFrame(rows).T, "Catalogs")
    for name in ABLATED[1:]:
        table = results[name].by("kind", labels[1:]).join(results[name].confusion(), how="outer")
        table[list(DIAGNOSES)] = table[list(DIAGNOSES)].fillna(0).astype(int)
        _show(f"Beyond the trials, with the diagnoses of the flagged: {name}", table.fillna(""), "Kind")

    labels = ["auto", *(f"without {kind}" for kind in KINDS)]
    table = pd.DataFrame({name: {label: results[name].overall(label) for label in labels} for name in ABLATED})
    _show("Leaving out one kind of evidence", table, "Ranking")


if __name__ == "__main__":
    main()
