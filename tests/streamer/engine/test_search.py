"""Stars without periods or classes, from Python and from `scan`."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import streamer
from streamer.curve import CurveId
from streamer.engine.search import examples as sample
from streamer.engine.search.plots import periodogram_of
from streamer.messages.curves import decode_curve, encode_curve
from tests import period_support as simulated
from tests.period_support import flat
from tests.support import foldwatch, schema

SETTINGS = streamer.Settings(find_periods=True, min_period=0.1, min_population=20)
KNOWN, HIDDEN = simulated.stars(60, 1, bands="gr"), simulated.stars(8, 2, bands="gr")


def rows_of(*stars, settings=SETTINGS):
    ranking = streamer.rank(flat(stars), settings=settings)
    assert not ranking.rejected
    return {(row["object_id"], row["band"]): row for row in ranking.to_arrow().to_pylist()}


def test_scan_finds_what_is_lacking_and_reports_a_star_without_a_period(tmp_path):
    noise = [replace(curve, object_id="noise") for curve in simulated.shuffled(HIDDEN[0], np.random.default_rng(0))]
    path, out = tmp_path / "stars.jsonl", tmp_path / "out.csv"
    path.write_bytes(b"\n".join(map(encode_curve, flat([*map(simulated.withheld, [*HIDDEN, noise]), *KNOWN]))))
    assert len(list(reading := streamer.read(path))) == 120 and "--find-periods" in reading.notes[0]
    assert len(list(streamer.read(path, find_periods=True))) == 138
    done = foldwatch("scan", path, "--find-periods", "--out", out)
    assert "1 star(s) show no convincing period, and are left out: noise" in done.stderr
    assert "WARNING" not in done.stderr
    rows = {row["object_id"]: row for row in csv.DictReader(out.read_text().splitlines())}
    assert "noise" not in rows
    for curves in HIDDEN:
        row = rows[curves[0].object_id]
        assert simulated.is_right(float(row["period"]), curves) and row["var_class"] == curves[0].var_class
        assert row["period_source"] == row["class_source"] == "found"
        assert 0.5 < float(row["period_confidence"]) <= 1 and 0.5 < float(row["class_confidence"]) <= 1
    given = rows[KNOWN[0][0].object_id]
    assert (given["period_source"], given["class_source"], given["period_confidence"]) == ("given", "given", "")


def test_without_the_flag_the_reject_names_it():
    ranking = streamer.rank([replace(HIDDEN[0][0], period=None), replace(HIDDEN[1][0], var_class="")])
    assert [rejected.reason for rejected in ranking.rejected] == ["no_period", "missing_field"]
    assert all("--find-periods" in rejected.detail for rejected in ranking.rejected)


def test_only_what_is_lacking_is_found():
    no_period = [replace(curve, period=-99.0, var_class="mine") for curve in HIDDEN[0]]
    no_class = [replace(curve, var_class="") for curve in HIDDEN[1]]
    one_band = [HIDDEN[2][0], *simulated.withheld(HIDDEN[2][1:])]
    folded = [replace(c, time=None, phase=c.time / c.period % 1, var_class="") for c in HIDDEN[4]]
    rows = rows_of(*KNOWN, no_period, no_class, one_band, folded)
    facts = [
        [rows[f"2-{i}", "r"][name] for name in ("period_source", "class_source", "var_class")] for i in (0, 1, 2, 4)
    ]
    assert facts == [
        ["found", "given", "mine"],
        ["given", "found", "RRab"],
        ["given", "given", "RRc"],
        ["given", "found", "RRab"],
    ]
    assert [rows[f"2-{i}", "r"]["period"] for i in (1, 2)] == [HIDDEN[i][0].period for i in (1, 2)]


def test_with_no_labelled_star_all_are_one_population(caplog):
    rows = rows_of(*map(simulated.withheld, HIDDEN))
    assert {row["var_class"] for row in rows.values()} == {"unclassified"}
    assert "no star has a class to learn from" in caplog.text


def test_a_class_that_was_found_teaches_nothing():
    found = [[replace(curve, class_confidence=0.99) for curve in curves] for curves in KNOWN]
    assert rows_of(*found, simulated.withheld(HIDDEN[0]))["2-0", "g"]["var_class"] == "unclassified"


def test_a_wrong_period_is_kept_and_the_right_one_suggested():
    ordinary = simulated.stars(41, 3, kinds=("RRab",), bands="gr")
    true = ordinary.pop()
    wrong = [replace(curve, period=0.6123) for curve in true]
    row = rows_of(*ordinary, wrong)["3-40", "g"]
    assert (row["period"], row["period_source"]) == (0.6123, "given")
    assert simulated.is_right(row["suggested_period"], true)


def test_the_shortlist_has_the_searched_period_and_the_stars_of_no_known_class(tmp_path):
    (true,), (stranger,) = simulated.stars(1, 5, bands="gr"), simulated.stars(1, 6, kinds=("CEP",), bands="gr")
    misnamed = [replace(curve, var_class="unknown") for curve in HIDDEN[0]]
    wrong = [replace(curve, period=0.6123) for curve in true]
    ranking = streamer.rank(flat([*KNOWN, wrong, misnamed, simulated.withheld(stranger)]), settings=SETTINGS)
    entries = {entry.object_id: entry for entry in ranking.shortlist()}
    assert "2-0" not in entries, "a catalog's own word for it is no finding"
    assert (entries["6-0"].reason, entries["6-0"].false_alarm, entries["6-0"].class_source) == (
        "unknown",
        1e-3,
        "found",
    )
    assert entries["5-0"].period == 0.6123 and simulated.is_right(entries["5-0"].suggested_period, true)
    for name, period in (("6-0", stranger[0].period), ("5-0", true[0].period)):
        schema("entry").validate(json.loads(entries[name].encode()))
        assert "Periodogram of all bands" in ranking.plot(name).svg
        (exhibit,) = periodogram_of(ranking._ranker.stored([CurveId("", name, "g")]).points, "g", period, SETTINGS)
        (line,) = exhibit.series
        assert line.y[np.searchsorted(line.x, 1 / period) - 1] > 0.7 * line.y.max()
    assert "Periodogram of all bands" not in ranking.plot("1-0").svg
    ranking.report(tmp_path / "report.html")
    assert (
        f"found by the search, confidence {entries['6-0'].period_confidence:.2f}"
        in (tmp_path / "report.html").read_text()
    )


def test_confidence_falls_where_blind_searches_disagree_with_the_catalog():
    aliased = [[replace(c, period=1 / (1 / c.period + 1.0027)) for c in curves] for curves in KNOWN[::2]]
    sound, faulty = (
        rows_of(*known, simulated.withheld(HIDDEN[0]), settings=replace(SETTINGS, min_population=100))["2-0", "g"]
        for known in (KNOWN, [*aliased, *KNOWN[1::2]])
    )
    assert sound["period_confidence"] > 0.95 > 0.85 > faulty["period_confidence"]


def test_a_star_that_cannot_be_searched_is_rejected_by_name():
    curve = simulated.withheld(HIDDEN[0])[0]
    short = replace(curve, object_id="short", time=curve.time[:9], mag=curve.mag[:9], mag_err=None)
    seconds, ragged = replace(curve, object_id="seconds", time=curve.time * 86400), replace(curve, mag=curve.mag[1:])
    ranking = streamer.rank([short, seconds, ragged], find_periods=True)
    assert [rejected.reason for rejected in ranking.rejected] == ["too_few_points", "span_too_long", "unequal_lengths"]


def test_the_sample_is_bounded_and_the_same_in_any_order(monkeypatch):
    monkeypatch.setattr(sample, "MOST_STARS", 10)
    kept = []
    for curves in (flat(KNOWN), flat(KNOWN)[::-1], sorted(flat(KNOWN), key=lambda curve: curve.band)):
        examples = sample.Examples(SETTINGS)
        for curve in curves:
            examples.offer(curve)
        learned = examples.knowledge("")._examples
        kept.append(
            [(example.description.whole.log_period, example.description.bands, example.weight) for example in learned]
        )
    assert len(kept[0]) == 30 and kept[0] == kept[1] == kept[2]
    assert sum(weight for *_, weight in kept[0]) == pytest.approx(60, rel=0.35)


def test_messages_say_what_was_found():
    message = encode_curve(replace(HIDDEN[0][0], period_confidence=0.75))
    schema("curve").validate(fields := json.loads(message))
    assert (fields["period_source"], fields["period_confidence"]) == ("found", 0.75) and "class_source" not in fields
    assert (decode_curve(message).period_confidence, decode_curve(message).class_confidence) == (0.75, None)
