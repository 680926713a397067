import csv
import json

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamer
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.engine.table import table_of
from tests.curves import changed, sawtooth, survey
from tests.support import survey_data

STARS = survey(130, seed=1, points=90)
COLUMNS = [
    "object_id",
    "survey",
    "var_class",
    "band",
    "period",
    "n_points",
    "score",
    "rank",
    "percentile",
    "flagged",
    "diagnosis",
    "suggested_period",
    "fast_score",
    "exact_score",
    "shortlisted",
    "priority",
    "false_alarm",
    "reason",
    "second_period",
    "period_source",
    "class_source",
    "period_confidence",
    "class_confidence",
    "verdict",
    "moved_by",
    "phenomenon",
    "known",
    "fitted_period",
    "secondary_phase",
]
PAPER = [
    "LMC_SC17_70123",
    "LMC_SC13_184117",
    "LMC_SC21_40876",
    "LMC_SC17_221134",
    "LMC_SC21_119037",
    "LMC_SC14_114046",
    "LMC_SC18_185847",
    "LMC_SC4_168269",
    "LMC_SC4_427313",
]
SEEDED = settings(derandomize=True, deadline=None, max_examples=8, database=None)


def scored(curves, method, **settings):
    """With no shortlist, which has no part in a score and takes most of the time."""
    return streamer.rank(curves, settings=streamer.Settings(method=method, shortlist=False, **settings))


def scores(table):
    return table.sort_by("object_id")["score"].to_numpy()


def oddest(ranking, count):
    return set(ranking.to_arrow()["object_id"].to_pylist()[:count])


@pytest.fixture(scope="module")
def cepheids():
    return list(streamer.read(survey_data("ogle2_lmc_cep.parquet"), band="I"))


def test_the_papers_outliers_are_found(cepheids):
    assert set(PAPER) <= oddest(scored(cepheids, "centroid"), 20)
    assert set(PAPER[:3]) <= oddest(scored(cepheids, "aligned"), 5)
    assert {PAPER[0], PAPER[2]} <= oddest(scored(cepheids, "exact"), 5)


def test_subsets_of_a_tenth_find_the_exact_measures_outliers():
    binaries = list(streamer.read(survey_data("asas_eb.parquet")))[::2]
    exact = scored(binaries, "exact")
    subsets = scored(binaries, "subsets", subset_size=len(binaries) // 10)
    count = len(exact) // 20
    assert 0.95 <= len(oddest(exact, count) & oddest(subsets, count)) / count < 1


@pytest.mark.parametrize("method", ["centroid", "aligned", "exact"])
@SEEDED
@given(epoch=st.floats(-1e5, 2.5e6), offset=st.floats(-20, 10), seed=st.integers(0, 99))
def test_a_score_ignores_the_epoch_the_order_of_points_and_a_magnitude_offset(method, epoch, offset, seed):
    rng = np.random.default_rng(seed)

    def moved(curve):
        order = rng.permutation(len(curve.time))
        return changed(
            curve, time=curve.time[order] + epoch, mag=curve.mag[order] + offset, mag_err=curve.mag_err[order]
        )

    expected = scores(scored(STARS, method).to_arrow())
    assert scores(scored(map(moved, STARS), method).to_arrow()) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["centroid", "aligned", "auto"])
@SEEDED
@given(order=st.permutations(range(130)), cuts=st.sets(st.integers(1, 129), max_size=9))
def test_a_score_ignores_batch_boundaries_and_the_order_of_arrival(method, order, cuts):
    ranker = Ranker(streamer.Settings(method=method, shortlist=False), TemporaryPointStore())
    for batch in np.split(np.array(order), sorted(cuts)):
        ranker.process([STARS[i] for i in batch])
    ranker.close()
    assert scores(table_of(ranker)) == pytest.approx(scores(scored(STARS, method).to_arrow()), rel=1e-6)


def test_exact_scores_are_the_row_means_of_the_matrix_and_an_audit_ranks_by_them():
    matrix = streamer.similarity_matrix(sorted(STARS, key=lambda curve: curve.object_id))
    exact = streamer.rank(STARS, "exact").to_arrow()
    rounded = np.rint(matrix.astype(float) * 65_535) / 65_535  # as an audit keeps each pair
    assert scores(exact) == pytest.approx((rounded.sum(axis=1) - 1) / 129, abs=1e-6)
    assert streamer.rank(STARS, "aligned", audit=True).to_arrow()["object_id"] == exact["object_id"]
    unweighted = streamer.rank(STARS, settings=streamer.Settings(method="exact", weighted=False)).to_arrow()
    assert np.abs(scores(unweighted) - scores(exact)).max() > 1e-3


def test_the_matrix_names_a_curve_that_it_cannot_use():
    with pytest.raises(streamer.FoldwatchError, match="curve 1, short, cannot be used"):
        streamer.similarity_matrix([STARS[0], sawtooth("short", points=3)])


def test_the_table_is_oddest_first_and_flags_a_twentieth_of_each_population_of_age():
    ranking = streamer.rank([*STARS, sawtooth("alone"), sawtooth("x", points=4)])
    table = ranking.to_arrow()
    assert table.column_names == COLUMNS
    rows = [row for row in table.to_pylist() if row["object_id"] != "alone"]
    assert [row["rank"] for row in rows] == list(range(1, 131))
    assert (
        [row["flagged"] for row in rows] == [row["diagnosis"] is not None for row in rows] == [True] * 6 + [False] * 124
    )
    assert rows[12]["percentile"] == pytest.approx(10)
    assert [(rejected.object_id, rejected.reason) for rejected in ranking.rejected] == [("x", "too_few_points")]


def test_no_curves_give_an_empty_table():
    assert streamer.rank([]).to_arrow().shape == (0, len(COLUMNS))


def test_each_format_holds_the_same_table_and_csv_holds_no_formula(tmp_path):
    names = ["=1+1", "@SUM(A1)", 'a,"b"\nc', "007", "Ω"]
    ranking = streamer.rank([sawtooth(name, seed) for seed, name in enumerate(names)], "aligned")
    for suffix in ("csv", "parquet", "jsonl"):
        ranking.write(tmp_path / f"ranking.{suffix}")
    rows = ranking.to_arrow().to_pylist()
    assert pq.read_table(tmp_path / "ranking.parquet").to_pylist() == rows
    assert [json.loads(line) for line in (tmp_path / "ranking.jsonl").read_bytes().splitlines()] == rows
    with (tmp_path / "ranking.csv").open(newline="", encoding="utf-8") as file:
        written = list(csv.DictReader(file))
    assert {row["object_id"] for row in written} == {"'=1+1", "'@SUM(A1)", *names[2:]}
    assert [float(row["score"]) for row in written] == [row["score"] for row in rows]
    with pytest.raises(streamer.FoldwatchError, match="end it in one of"):
        ranking.write(tmp_path / "ranking.xlsx")
