"""How well the list learns from a simulated reviewer who wants one kind of oddity, beside coniferest's learners.

The reviewer judges the first five unjudged stars, ten times over. Hits are stars of their kind among the next 50.
Each catalog is scanned once. The peers take most of the time; `--alone` leaves them out.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from coniferest.aadforest import AADForest
from coniferest.label import Label
from coniferest.pineforest import PineForest
from numpy.lib.recfunctions import structured_to_unstructured

import streamer
from benchmarks.common import QUICK, print_table
from benchmarks.held_out import curves_of
from benchmarks.peers import features_of
from benchmarks.review_catalogs import CATALOGS
from streamer.method.learning.traits import TRAITS
from streamer.vocabulary import PHENOMENA

ROUNDS, EACH_ROUND, NEXT = 10, 5, 50
SEEDS = (0,) if QUICK else (0, 4, 5)  # the constants were tuned on the catalogs of seeds 1 to 3
OURS, PLAIN = "Foldwatch", "Foldwatch without verdicts"
PEERS = {} if "--alone" in sys.argv else {"PineForest": PineForest, "AAD": AADForest}


def review(order, wanted, wrong):
    """The wanted stars among those judged and among the next. `order` takes {id: liked} to all ids, best first.

    The verdicts whose numbers are in `wrong` are the opposite of what they should be.
    """
    said = {}
    for _ in range(ROUNDS):
        for star in [star for star in order(said) if star not in said][:EACH_ROUND]:
            said[star] = (star in wanted) != (len(said) in wrong)
    following = [star for star in order(said) if star not in said][:NEXT]
    found = len(wanted.intersection(said))
    return {"found": found, "hits": len(wanted.intersection(following)), "most": min(NEXT, len(wanted) - found)}


def by_priority(ranking, said):
    ranking.learn({star: "interesting" if liked else "boring" for star, liked in said.items()})
    return [star.object_id for star in ranking._ranker.shortlist.by_priority()]  # as `priority`, without the table


def by_forest(kind, ids, features):
    """As coniferest's own sessions do it: one forest, fitted again after each round, here with its defaults."""
    forest, row_of = kind(random_seed=0, n_jobs=1), {star: row for row, star in enumerate(ids)}

    def order(said):
        if said:
            labels = np.array([Label.ANOMALY if liked else Label.REGULAR for liked in said.values()])
            forest.fit_known(features, features[[row_of[star] for star in said]], labels)
        else:
            forest.fit(features)
        return ids[np.argsort(forest.score_samples(features), kind="stable")].tolist()

    return order


def own_features(ranking):
    """All that Foldwatch learns from: the traits, the phenomenon as one column each, and the merit."""
    stars = list(ranking._ranker.shortlist.examinations.stars.values())
    traits = np.frombuffer(b"".join(each.traits for each in stars), TRAITS)
    numbers = structured_to_unstructured(traits[["signs", "figures", "star"]], float)
    columns = numbers, np.eye(len(PHENOMENA))[traits["phenomenon"]], np.log1p([each.merit for each in stars])
    return np.array([each.star.object_id for each in stars]), np.column_stack(columns)


def learners(catalog):
    """By name, what makes a fresh `order`."""
    ranking = streamer.rank(curves_of(catalog), "aligned")  # the method sets scores, not priorities
    plain = by_priority(ranking, {})
    makers = {PLAIN: lambda: lambda _: plain, OURS: lambda: partial(by_priority, ranking)}
    sets = {"the same features": own_features(ranking), "light-curve's": features_of(catalog)} if PEERS else {}
    for name, (ids, features) in sets.items():
        makers |= {f"{peer} on {name}": partial(by_forest, kind, ids, features) for peer, kind in PEERS.items()}
    return makers


def reviews(seed):
    rng = np.random.default_rng(seed)
    for title, make in list(CATALOGS.items())[-1 if QUICK else 0 :]:
        catalog = make(seed, 300 if QUICK else 2400)
        makers, verdicts = learners(catalog), ROUNDS * EACH_ROUND
        for kind in sorted(set(catalog.kind) - {"host"})[: 1 if QUICK else None]:
            wanted = set(catalog.object_id[catalog.kind == kind])
            for wrong in ((), rng.choice(verdicts, verdicts // 10, replace=False).tolist()):
                for name, maker in makers.items():
                    case = {"seed": seed, "catalog": title, "kind": kind, "learner": name, "wrong": bool(wrong)}
                    yield case | review(maker(), wanted, wrong)


def main():
    results = pd.DataFrame(case for seed in SEEDS for case in reviews(seed))
    means = results.groupby(["learner", "wrong"], sort=False)[["hits", "most", "found"]].mean().round(1)
    print_table(
        ["", *(name + more for more in ("", ", a tenth wrong") for name in ("hits", "of at most", "found before"))],
        ([name, *means.loc[name, False], *means.loc[name, True]] for name in results.learner.unique()),
    )
    names = list(results.learner.unique())
    for by in ("catalog", "seed"):
        hits = results.groupby([by, "learner", "wrong"], sort=False).hits.mean().round(1)
        print_table(
            [f"Hits (a tenth wrong), by {by}", *names],
            (
                [str(each), *(f"{hits[each, name, False]} ({hits[each, name, True]})" for name in names)]
                for each in results[by].unique()
            ),
        )


if __name__ == "__main__":
    main()
