"""`foldwatch explain`, and the tables, filters and known types of `scan`."""

import json
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.io.votable.ucd import check_ucd
from astropy.table import Table

from consumers.cli import main
from streamer.messages.curves import encode_curve
from tests.curves import changed, sawtooth, survey
from tests.support import ROOT, schema


def two_modes(name, seed, **fields):
    curve = sawtooth(name, seed, **fields)
    return changed(curve, mag=curve.mag + 0.1 * np.sin(2 * np.pi * curve.time / 2.31))


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    odd = [two_modes("new", 1), two_modes("by id", 2), two_modes("by place", 3, ra=10.0, dec=-5.0)]
    curves = [*odd, sawtooth("plain"), sawtooth("plain", 4, 50, band="V"), *survey(3, 1, 400, ("EB",), 0)]
    (tmp_path / "stars.jsonl").write_bytes(b"\n".join(map(encode_curve, [*curves, sawtooth("short", points=9)])))
    (tmp_path / "vsx.csv").write_text("name,ra,dec,type\nby id,50,50,CEP(B)\nV9 Xyz,10.0001,-5,CEP(B)\nnew,1,1,DCEP\n")

    def run(*arguments, expect=0):
        status, printed = main(list(map(str, arguments))), capsys.readouterr()
        assert status == expect, printed
        return printed.out + printed.err

    return run


def test_each_star_is_explained_and_a_bad_one_stops_nothing(command, tmp_path):
    files = "--out", "all.json", "--report", "all.html", "--known", "vsx.csv"
    assert "second_mode (known): It also varies" in command("explain", "stars.jsonl", *files)
    stars = json.loads((tmp_path / "all.json").read_text(encoding="utf-8"))
    for example in (stars, *schema("explanation").schema["examples"]):
        schema("explanation").validate(example)
    known = {star["object_id"]: [finding["known"] for finding in star["findings"]] for star in stars[:4]}
    assert known == {"new": [False], "by id": [True], "by place": [True], "plain": []} and len(stars) == 7
    assert (tmp_path / "all.html").read_text(encoding="utf-8").count("<h1>") == 7
    command("explain", "stars.jsonl", "--star", "new", "--star", "by id", "--figure", "fig.svg", "--alone")
    assert sorted(path.name for path in tmp_path.glob("*.svg")) == ["fig-by_id.svg", "fig-new.svg"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--figure", "star.jpg"], ".pdf, .png, .svg"),
        (["--out", "star.csv"], "ends in .json"),
        (["--out", "stars.jsonl"], "would overwrite"),
        (["--report", "nowhere/star.html"], "no folder"),
        (["--star", "short"], "9 usable points"),
        (["--star", "plane"], "such as plain"),
        (["--known", "none.csv"], "none.csv"),
    ],
)
def test_what_is_wrong_is_said(command, arguments, words):
    assert words in command("explain", "stars.jsonl", *arguments, expect=1)


def test_one_star_waits_for_no_engine_page_or_figure(tmp_path):
    curve = sawtooth()
    np.savetxt(
        path := tmp_path / "curve.csv", np.c_[curve.time, curve.mag], delimiter=",", header="time,mag", comments=""
    )
    arguments = [sys.executable, "-X", "importtime", "-m", "consumers", "explain", path, "--period", "3.21"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "no second mode over 0.0" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported and not imported & {"matplotlib", "jinja2", "duckdb", "kafka", "streamer.engine.ranker"}


def test_the_table_of_stars_agrees_with_explain_and_says_what_it_holds(command, tmp_path):
    (tmp_path / "said.csv").write_text("object_id,verdict,note,reviewer\nplain,boring,Just a Cepheid,ana\n")
    common = "stars.jsonl", "--known", "vsx.csv", "--verdicts", "said.csv"
    command("scan", *common, "--stars", "stars.fits", "--out", "curves.vot")
    command("explain", *common, "--out", "all.json")
    table = Table.read(tmp_path / "stars.fits")
    rows = {row["object_id"]: row for row in table}
    assert list(table["priority"]) == list(range(1, 8)) and table[0]["object_id"] == "new"
    assert [rows["plain"][name] for name in ("verdict", "note", "reviewer", "n_points")] == [
        "boring",
        "Just a Cepheid",
        "ana",
        250,
    ]
    assert (rows["by place"]["ra"], rows["by place"]["dec"]) == (10, -5)
    stars = json.loads((tmp_path / "all.json").read_text(encoding="utf-8"))
    for star in stars:
        row = rows[star["object_id"]]
        same = {name: star[name] for name in ("fitted_period", "fitted_period_err", "epoch")}
        for finding in star["findings"][: int(row["shortlisted"])]:
            same |= finding["evidence"] | {name: finding[name] for name in ("phenomenon", "explanation", "known")}
        for name, eclipse in zip(("primary", "secondary"), star["eclipses"], strict=False):
            same |= {f"{name}_{what}": eclipse[what] for what in ("depth", "depth_err", "width", "width_err")}
        assert {name: row[name] for name in same} == same
    assert sum(len(star["eclipses"]) for star in stars) == 6
    assert (table["second_amplitude_mag_err"].unit, table["epoch"].unit) == ("mag", "d")
    assert json.loads(table.meta["INPUTS"]) == ["stars.jsonl", "vsx.csv", "said.csv"]
    assert json.loads(table.meta["SETTINGS"])["false_alarm"] == 0.001
    for each in (table, Table.read(tmp_path / "curves.vot")):
        assert all(column.description and check_ucd(column.meta["ucd"], True) for column in each.itercols())


@pytest.mark.parametrize(
    ("filters", "left"),
    [
        (["--phenomenon", "second_mode", "--hide-known"], ["new"]),
        (["--reason", "several_modes", "--category", "astrophysical"], ["by id", "by place", "new"]),
        (["--only-class", "EB", "--reason", "several_modes"], []),
    ],
)
def test_filters_narrow_the_list_and_the_stars_but_not_the_ranking(command, tmp_path, filters, left):
    printed = command(
        "scan", "stars.jsonl", "--known", "vsx.csv", "--stars", "a.parquet", "--out", "b.parquet", *filters
    )
    assert sorted(pq.read_table(tmp_path / "a.parquet")["object_id"].to_pylist()) == left
    assert printed.count("It also varies") == len(left) and len(pq.read_table(tmp_path / "b.parquet")) == 8
