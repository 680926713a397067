"""Verdicts reorder the list, and change nothing else."""

import csv
import json

import numpy as np
import pytest
from scipy.optimize import minimize

import streamer
from consumers.cli import main
from streamer.engine.aggregate_messages import decode_aggregate, encode_aggregate
from streamer.errors import Unusable
from streamer.messages.curves import encode_curve
from streamer.method.learning import taste
from streamer.settings import Settings
from streamer.simulation import simulate
from tests.support import schema

STARS = list(simulate(400, 3, points=100, classes=["CEP"], odd_share=0.25))
ODDITY = {star.curve.object_id: star.oddity for star in STARS}
LEARNED = ("priority", "verdict", "moved_by")


@pytest.fixture(scope="module")
def scanned():
    return streamer.rank([star.curve for star in STARS], "aligned")


@pytest.fixture
def ranking(scanned):
    yield scanned
    scanned.learn({})


def in_order(ranking):
    return ranking.to_arrow().sort_by("priority").to_pylist()


def ids_of(reason, ranking):
    return [row["object_id"] for row in in_order(ranking) if row["reason"] == reason]


def test_with_no_verdicts_listed_stars_lead_and_merit_orders_the_rest(ranking):
    shortlist = ranking._ranker.shortlist
    merits = {star.object_id: each.merit for star, each in shortlist.examinations.stars.items()}
    rows = in_order(ranking)
    assert rows == sorted(rows, key=lambda row: (not row["shortlisted"], -merits[row["object_id"]], row["object_id"]))
    assert not any(row["moved_by"] or row["verdict"] for row in rows)
    merit, listed = np.array([1e4, 9e3, 3.1, 3, 1e4, 50, 1e-3, 0, -1]), np.arange(9) < 4
    assert (np.diff(taste.prior_odds(merit, listed, 6.9)) < 0).all()


def test_like_stars_rise_and_sink_and_say_why_and_nothing_else_changes(ranking):
    before = ranking.to_arrow()
    likes, dislikes = ids_of("changing_period", ranking), ids_of("several_modes", ranking)
    liked, disliked = likes.pop(len(likes) // 2), dislikes.pop(len(dislikes) // 2)  # typical ones
    ranking.learn({liked: "interesting", disliked: "artefact", "no such star": "boring"})
    assert ranking.to_arrow().drop_columns(LEARNED) == before.drop_columns(LEARNED)

    rows = in_order(ranking)
    order = [row["object_id"] for row in rows]
    assert (order[0], order[-1]) == (liked, disliked)
    assert len(set(order[1 : 1 + len(likes)]) & set(likes)) >= 0.8 * len(likes)
    assert not set(order[:40]) & set(dislikes)
    assert rows[1]["moved_by"] == f"{liked} (interesting)"

    entries = {entry.object_id: json.loads(entry.encode()) for entry in ranking.shortlist()}
    assert list(entries) == [row["object_id"] for row in rows if row["shortlisted"]]
    schema("entry").validate(entries[dislikes[0]])
    assert entries[dislikes[0]]["moved_by"] == [
        {"survey": "simulated", "object_id": disliked, "verdict": "artefact", "moved": "down"}
    ]
    ranking.learn({})
    assert ranking.to_arrow() == before


def test_a_wrong_verdict_is_outvoted(ranking):
    wanted, others = ids_of("modulation", ranking), ids_of("several_modes", ranking)
    said = dict.fromkeys([*wanted[1:4], others[0]], "interesting") | dict.fromkeys([wanted[0], *others[1:4]], "boring")
    ranking.learn(said)
    following = [row["object_id"] for row in in_order(ranking) if not row["verdict"]]
    assert set(following[:4]) <= set(wanted)


def test_turning_down_one_pair_of_modes_spares_another(ranking):
    shortlist = ranking._ranker.shortlist
    star = next(star for star in shortlist.by_priority() if shortlist.standing[star].reason == "several_modes")
    examples = shortlist.learning._examples([shortlist.examinations.stars[star]] * 5)
    fainter, other_pair = others = examples["traits"][:2].copy()
    fainter["figures"][2] -= 3
    other_pair["figures"][0] -= 2.8  # from a ratio of 0.72 to one of 0.80
    same, other = taste.Taste(examples, np.zeros(5, bool)).pulls(others).sum(axis=1)
    assert same < 1.5 * other < 0


def test_the_fit_is_the_most_probable_taste(ranking):
    shortlist = ranking._ranker.shortlist
    stars = shortlist.by_priority()[:150:2]
    examples = shortlist.learning._examples([shortlist.examinations.stars[star] for star in stars])
    wanted = np.array([(ODDITY[star.object_id] == "second period") != (i % 10 == 0) for i, star in enumerate(stars)])
    covariance = taste.covariance(examples["traits"], examples["traits"])
    root = np.linalg.cholesky(covariance + taste._WHIM * np.eye(len(stars)))

    def improbability(white):
        return white @ white / 2 + np.logaddexp(0, np.where(wanted, -1, 1) * (examples["prior"] + root @ white)).sum()

    weights = np.linalg.solve(root.T, minimize(improbability, np.zeros(len(stars))).x)
    shifts = taste.Taste(examples, wanted).pulls(examples["traits"]).sum(axis=1)
    assert shifts == pytest.approx(covariance @ weights, abs=0.01)


def test_a_peers_judged_stars_are_checked(ranking):
    ranking.learn(dict.fromkeys(ids_of("several_modes", ranking), "boring"))
    (part,) = ranking._ranker.shortlist.learning.own([0])
    assert part.stars and decode_aggregate(encode_aggregate(part, Settings()), Settings()) == part
    for spoilt in (part._replace(stars=part.stars[1:]), part._replace(examples=b"\xff" * len(part.examples))):
        with pytest.raises(Unusable):
            decode_aggregate(encode_aggregate(spoilt, Settings()), Settings())


def test_scan_takes_a_file_of_verdicts_with_accepted_periods(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stars.jsonl").write_bytes(b"\n".join(encode_curve(star.curve) for star in STARS[:30]))
    (tmp_path / "said.csv").write_text("object_id,verdict,period\nSIM-0000007,interesting,2.5\nSIM-7,boring,\n")
    assert main(["scan", "stars.jsonl", "--method", "aligned", "--verdicts", "said.csv", "--out", "out.csv"]) == 0
    (first,) = (
        row for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines()) if row["priority"] == "1"
    )
    assert (first["object_id"], first["verdict"], first["period"]) == ("SIM-0000007", "interesting", "2.5")
    assert "1 of 2 verdicts name no ranked star, such as SIM-7" in caplog.text
