"""`inspect`, and what any command prints where the output is not Unicode."""

import io
import sys

import pytest

from consumers.cli import main
from consumers.cli.encoding import spell_out_unprintable


@pytest.fixture
def ztf_file(tmp_path):
    """Star 1 has 25 good points, 3 flagged and 2 empty; star 2 has too few."""
    points = [(1, "zg", 15 + i / 10, 0) for i in range(25)] + [(1, "zg", 17, 32768)] * 3 + [(1, "zg", 99.99, 0)] * 2
    rows = (f"{oid},{band},{58_300 + i},{mag},{flags},1.2" for i, (oid, band, mag, flags) in enumerate(points))
    path = tmp_path / "σ Ori.csv"
    path.write_text("\n".join(["oid,filtercode,mjd,mag,catflags,airmass", *rows, "2,zr,58300,15,0,1.2"]))
    return path


def test_inspect_shows_the_archive_the_columns_the_stars_and_what_is_dropped(ztf_file, capsys):
    assert main(["inspect", str(ztf_file)]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == f"{ztf_file}: table, ZTF light curves"
    shown = {"object_id oid", "time d, utc mjd", "flag catflags & 32768", "not used: airmass", "2 stars, 2 curves"}
    assert shown | {"zg 1 27 25", "zr 1 1 0", "no period for 2 curves: see --catalog and --period"} <= set(lines)
    assert lines[-3].startswith("Dropped 3 flagged points of ZTF light curves, where catflags & 32768")
    assert lines[-2].startswith("Cleaning drops 2 of the points")
    assert lines[-1].startswith("Cleaning rejects 1 as too_few_points, such as 2: ")

    assert main(["inspect", str(ztf_file), "--no-quality-cuts", "--band", "zg"]) == 0
    assert "zg 1 30 28" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_an_output_that_lacks_a_character_gets_it_spelt_out(ztf_file, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    assert main(["inspect", str(ztf_file)]) == 0
    print("星")
    assert b"sigma Ori.csv: table" in output.buffer.getvalue()
    assert output.buffer.getvalue().endswith(b"\\u661f\n")
    spell_out_unprintable(json=True)
    print("σ")
    assert output.buffer.getvalue().endswith("σ\n".encode())
