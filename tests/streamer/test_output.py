import json
import subprocess
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits, votable
from astropy.table import Table

from streamer.output import column, to_astropy, with_provenance, write_table
from streamer.settings import Settings
from tests.support import program

COLUMNS = {
    column("object_id", pa.string(), "The star", ucd="meta.id;meta.main"): ["#δ Cep", "007", "星 😀"],
    column("period", pa.float64(), "Good to 1σ", "d", "time.period"): [0.123456789012345, None, 2.0],
    column("flagged", pa.bool_(), "Never null"): [True, False, True],
    column("known", pa.bool_(), "Sometimes null"): [True, None, False],
    column("rank", pa.uint32(), "With astropy's usual stand-in for null"): [999_999, None, 3],
    column("note", pa.string(), "A reviewer's"): ['"a" <&> b', None, "=1+1"],
    column("verdict", pa.string(), "Always null"): [None, None, None],
}
TABLE = with_provenance(pa.table(list(COLUMNS.values()), schema=pa.schema(list(COLUMNS))), Settings(), [Path("é.csv")])


def cells_of(table):
    return [[None if cell == "" else cell for cell in cells.tolist()] for cells in table.itercols()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [3, 0])
@pytest.mark.parametrize("suffix", ["fits", "vot", "ecsv"])
def test_a_table_comes_back_with_its_values_and_their_meaning(tmp_path, suffix, rows):
    write_table(TABLE[:rows], path := tmp_path / f"table.{suffix}")
    read = Table.read(path)
    assert read.colnames == TABLE.column_names
    assert cells_of(read) == [cells[:rows] for cells in COLUMNS.values()]
    period = read["period"]
    assert (period.unit, period.meta["ucd"], period.description) == ("d", "time.period", "Good to 1σ")
    recorded = {key.lower(): text for key, text in read.meta.items()}
    if suffix == "vot":
        recorded = {parameter.name: parameter.value for parameter in votable.parse_single_table(path).params}
        assert votable.validate(str(path), xmllint=False)
    assert (recorded["version"], json.loads(recorded["inputs"])) == (version("foldwatch"), ["é.csv"])
    assert json.loads(recorded["settings"])["min_points"] == Settings.min_points


@pytest.mark.parametrize("suffix", ["fits", "vot"])
def test_topcats_library_reads_the_values_and_their_meaning(tmp_path, suffix, monkeypatch):
    monkeypatch.delenv("JDK_JAVA_OPTIONS", raising=False)  # Kafka's class archive would make this Java print a warning
    write_table(TABLE, path := tmp_path / f"table.{suffix}")

    def stilts(*arguments):
        command = [program("stilts"), "tpipe", f"in={path}", "ofmt=csv-noheader", *arguments]
        return subprocess.run(command, capture_output=True, check=True).stdout.decode(errors="replace")

    assert "\nperiod,d,time.period,Good to 1" in stilts("cmd=meta Name Units UCD Description")
    assert stilts("cmd=keepcols 'period flagged rank'").split() == [
        "0.123456789012345,true,999999",
        ",false,",
        "2.0,true,3",
    ]


def test_a_note_of_several_lines_keeps_its_row(tmp_path):
    table = pa.table({"note": ["a\n\n#b", "c"], "periods": [[1.5, 2.0], None]})
    for suffix, note in (("fits", "a\n\n#b"), ("vot", "a\n\n#b"), ("ecsv", r"a\n\n#b")):
        write_table(table, path := tmp_path / f"table.{suffix}")
        assert cells_of(Table.read(path)) == [[note, "c"], ["[1.5, 2.0]", None]]
    fits.open(tmp_path / "table.fits").verify("exception")


def test_parquet_and_astropy_keep_the_same_facts(tmp_path):
    write_table(TABLE, path := tmp_path / "table.parquet")
    table = to_astropy(pq.read_table(path))
    assert (cells_of(table), table["period"].unit) == (list(COLUMNS.values()), "d")
    assert list(table.meta) == ["creator", "version", "settings", "inputs"]
