"""Tables that could be read wrongly without a word: their stars, units, classes and catalogs."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamer import batching
from streamer.curve import Curve
from streamer.errors import FoldwatchError
from streamer.readers.catalog import read_catalog
from streamer.readers.files import read
from streamer.readers.formats import parquet
from streamer.readers.input_file import InputFile
from streamer.readers.tables.roles import ColumnFinder
from streamer.readers.warning_counter import Warnings

PERIOD, N = 0.6123, 60
MJD = np.sort(58_300 + np.random.default_rng(5).uniform(0, 300, N))
MAG = 15 + 0.3 * np.sin(2 * np.pi * MJD / PERIOD)
ARCSEC = 1 / 3600
KNOWN = {"period": PERIOD, "var_class": "RRL"}


@pytest.fixture
def table(tmp_path):
    def write(*parts, name="t.csv"):
        """Each part gives columns, to which the star's times and magnitudes are added unless they are None."""
        frames = [pd.DataFrame({"mjd": MJD, "mag": MAG} | part).dropna(axis=1, how="all") for part in parts]
        pd.concat(frames).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.fixture
def catalog(tmp_path):
    def write(*lines):
        (tmp_path / "catalog.csv").write_text("\n".join(lines))
        return tmp_path / "catalog.csv"

    return write


def summary(curves):
    return sorted((curve.object_id, curve.band, curve.period, len(curve.mag)) for curve in curves)


@pytest.mark.parametrize(
    ("name", "times", "columns"),
    [
        ("timestamp", (MJD - 40_587) * 86_400, ()),
        ("time", (MJD - 40_587) * 86_400_000, ()),
        ("time (seconds since 2018)", (MJD - 58_300) * 86_400, ()),
        ("time_sec", (MJD - 58_300) * 86_400, "time=time_sec"),
        ("clock", (MJD - 58_300) * 24, "time=clock[h]"),
    ],
)
def test_seconds_are_not_days(table, name, times, columns):
    [curve] = read(table({"mjd": None, name: times}), columns=columns, **KNOWN)
    np.testing.assert_allclose(np.diff(curve.time), np.diff(MJD), atol=1e-7)
    if times[0] > 1e9:
        assert curve.time[0] == pytest.approx(MJD[0] + 2_400_000.5, abs=1e-7)


@pytest.mark.parametrize(("name", "columns"), [("mag (mJy)", ()), ("apFlux", "mag=apFlux"), ("S_uJy", "mag=S_uJy")])
def test_janskys_are_not_magnitudes(table, name, columns):
    reading = read(table({"mag": None, name: 0.004, "err": 0.001}), columns=columns, **KNOWN)
    [curve] = reading
    assert (curve.mag, curve.flux[0], curve.flux_err[0]) == (None, 0.004, 0.001)
    assert "for fluxes" in reading.notes[0]


def test_the_advice_on_a_missing_brightness_names_flux_too(table):
    with pytest.raises(FoldwatchError, match="flux=NAME for a flux"):
        list(read(table({"mag": None, "signal": 4.0}), **KNOWN))


def test_a_magnitude_takes_the_error_of_its_flux(table):
    [curve] = read(table({"flux": 200.0, "flux_error": 2.0}), **KNOWN)
    assert (curve.flux, curve.mag_err[0]) == (None, pytest.approx(0.010857, rel=1e-4))


@pytest.mark.parametrize(("gaps", "offset"), [(1, 0.003), (20, 0.0), (N, 0.0)])
def test_a_heliocentric_time_is_used_only_if_it_is_nearly_full(table, gaps, offset):
    hjd = [""] * gaps + list(MJD[gaps:] + 0.003)
    [curve] = read(table({"hmjd": hjd}), **KNOWN)
    assert curve.time[-1] == pytest.approx(MJD[-1] + offset, abs=1e-8)


@pytest.mark.parametrize("period", [0.3, PERIOD, 7.0])
@pytest.mark.parametrize("start", [0, -0.5])
def test_cycles_under_the_name_of_time_are_phases(table, period, start):
    cycles = MJD / PERIOD % 1 + start
    [curve] = read(table({"mjd": None, "time": cycles}), period=period, var_class="RRL")
    assert curve.time is None
    np.testing.assert_allclose(curve.phase, cycles)


def test_one_day_of_a_fast_pulsator_stays_in_days(table):
    time = np.linspace(0, 1, N)
    [curve] = read(table({"mjd": time, "mag": 15 + np.sin(2 * np.pi * time / 0.071)}), period=0.071, var_class="DSCT")
    assert curve.phase is None


def test_mixed_zero_points_and_placeholders_are_mended_and_told(table):
    mixed, marked = MJD + 2_400_000.5 * (np.arange(N) % 2), np.where(np.arange(N) < 3, -9.99, MAG)
    reading = read(table({"mjd": mixed, "mag": marked}), **KNOWN)
    [curve] = reading
    np.testing.assert_allclose(curve.time, MJD + 2_400_000.5, rtol=0, atol=1e-8)
    assert np.flatnonzero(np.isnan(curve.mag)).tolist() == [0, 1, 2]
    assert [note.split(":")[0] for note in reading.notes] == [
        "Dropped 3 magnitudes that stand for none",
        "Brought the times of 1 curve to one zero point",
    ]


@pytest.mark.parametrize(("brightness", "time", "count"), [("mag", -99, 1), ("mag", 0, 5), ("flux", 0, 100)])
def test_padding_is_no_data(tmp_path, brightness, time, count):
    padded = {"id": "a", "time": [*MJD, *[time] * count], brightness: [*MAG, *[0] * count]}
    whole = {"id": "b", "time": [0.0, 1.0], brightness: [0.0, 1.0]}
    pq.write_table(pa.Table.from_pylist([whole, padded]), path := tmp_path / "t.parquet")
    reading = read(path, **KNOWN)
    assert [curve.time.tolist() for curve in reading] == [[0, 1], MJD.tolist()]
    assert reading.notes[0].startswith(f"Dropped {count} point")


def test_bands_side_by_side_are_curves_apart(table):
    curves = read(table({"mag": None, "Rmag": MAG, "rmag": MAG + 1, "e_rmag": 0.5, "e_Rmag": 0.25}), **KNOWN)
    assert [(c.band, round(c.mag[0] - MAG[0]), c.mag_err[0]) for c in curves] == [("R", 0, 0.25), ("r", 1, 0.5)]


@pytest.mark.parametrize("column", ["Flt_Name", "n_mag", "F", "obs_filter"])
def test_a_band_is_known_by_its_values(table, column):
    reading = read(table({column: "g"}, {column: "r", "mag": MAG + 1}), **KNOWN)
    assert summary(reading) == [("t", "g", PERIOD, N), ("t", "r", PERIOD, N)]
    assert f"for the band, by its values: {column}" in reading.notes[0]


def test_notes_and_numbers_are_no_bands(table):
    assert summary(read(table({"n_mag": "a", "F": 3}, {"n_mag": "b", "F": 4}), **KNOWN)) == [("t", "", PERIOD, 2 * N)]


def test_each_band_may_have_a_time_of_its_own(table):
    columns = {"mjd": None, "mag": None, "HJD_B": MJD, "Bmag": MAG, "VMJD": MJD + 0.1, "Vmag": MAG}
    curves = read(table(columns), **KNOWN)
    assert {curve.band: curve.time[0] - MJD[0] for curve in curves} == pytest.approx({"B": 0, "V": 0.1})


@pytest.mark.parametrize(("name", "above"), [("{}/a.csv", ""), ("{}/x/a.csv", "# FILTER = {}\n")])
def test_a_files_band_may_be_in_its_folders_name_or_its_header(tmp_path, name, above):
    for band in "gr":
        (path := tmp_path / name.format(band)).parent.mkdir(parents=True)
        path.write_text(above.format(band) + pd.DataFrame({"mjd": MJD, "mag": MAG}).to_csv(index=False))
    assert summary(read(tmp_path, **KNOWN)) == [("a", "g", PERIOD, N), ("a", "r", PERIOD, N)]


def test_seconds_of_a_short_run_are_known_by_their_fold(table):
    days = np.linspace(0, 20, N) + np.sin(np.arange(N)) / 10 + 0.1
    [curve] = read(table({"mjd": None, "time": days * 86_400, "mag": 15 + np.sin(2 * np.pi * days / PERIOD)}), **KNOWN)
    np.testing.assert_allclose(curve.time, days)
    centuries = 2_350_000 + days * 5000
    [curve] = read(table({"mjd": centuries, "mag": 15 + np.sin(2 * np.pi * centuries / PERIOD)}), **KNOWN)
    np.testing.assert_allclose(curve.time, centuries)


def test_an_uncertain_period_and_padded_names_find_their_stars(table, catalog):
    listed = catalog("name,type,period", f"V0357 Sim,RRL,{PERIOD}:", f"0900000001,RRL,{PERIOD}", "007,RRL,1")
    curves = read(table({"name": "V357 Sim"}, {"name": "900000001"}, {"name": "7"}), catalog=listed)
    assert summary(curves) == [("0900000001", "", PERIOD, N), ("V0357 Sim", "", PERIOD, N)]


def test_joined_files_may_order_their_columns_differently(tmp_path):
    (path := tmp_path / "t.csv").write_text("mjd,mag,err\n1,15,0.1\nerr,mjd,mag\n0.2,2,16\n")
    [curve] = read(path, **KNOWN)
    assert (curve.time.tolist(), curve.mag.tolist(), curve.mag_err.tolist()) == ([1, 2], [15, 16], [0.1, 0.2])


@pytest.mark.parametrize("column", ["MasterID", "asas_sn_id", "TIC", "ps1_objid"])
def test_a_surveys_own_id_keeps_two_stars_apart(table, column):
    assert summary(read(table({column: 1}, {column: 2}), **KNOWN)) == [("1", "", PERIOD, N), ("2", "", PERIOD, N)]


def test_stars_with_no_known_id_column_are_not_merged_in_silence(table, catalog):
    path = table({"hat_id": "a"}, {"hat_id": "b"})
    reading = read(path, **KNOWN)
    assert len(list(reading)) == 1
    assert "say --columns object_id=NAME: hat_id has 2 values" in reading.notes[0]
    assert [c.period for c in read(path, catalog=catalog("id,type,period", "a,X,1", "b,X,2"))] == [1, 2]
    path = table({"no": 1, "ra": 10.0, "dec": 5.0}, {"no": 2, "ra": 10.1, "dec": 5.0})
    with pytest.raises(FoldwatchError, match="positions are those of several stars"):
        list(read(path, **KNOWN))
    assert len(list(read(path, columns="object_id=no", **KNOWN))) == 2
    assert len(list(read(path, columns="object_id=", **KNOWN))) == 1


def test_saying_that_the_files_have_no_ids_leaves_the_catalogs(table, catalog):
    curves = read(table({"id": range(N)}), catalog=catalog("id,type,period", "t,X,2"), columns="object_id=")
    assert summary(curves) == [("t", "", 2, N)]


def test_a_type_column_yields_to_the_user_and_the_catalog(table, catalog):
    assert [c.var_class for c in read(table({"type": "CCD"}, {"type": "DSLR"}), **KNOWN)] == ["RRL"]
    listed = catalog("id,type,period", "t,EB,2")
    assert [c.var_class for c in read(table({"type": "CCD"}, {"type": "DSLR"}), catalog=listed)] == ["EB"]
    assert [c.var_class for c in read(table({"var_class": "CEP"}), **KNOWN)] == ["CEP"]


def test_classes_that_differ_in_case_are_the_commonest_one(table, catalog):
    path = table({"id": "a", "class": "RRAB"}, *({"id": star, "class": "RRab"} for star in "abc"))
    assert [c.var_class for c in read(path, period=1)] == ["RRab"] * 3
    listed = catalog("id,type,period", "a,Ew,1", "a,EW,1", "b,EW,1", "c,EW,1")
    assert [c.var_class for c in read(path, catalog=listed)] == ["EW"] * 3


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("frequency", ["4", "0.5"]),
        ("Freq [uHz]", [4e6 / 86_400, 0.5e6 / 86_400]),
        ("logP", np.log10([0.25, 2])),
        ("pf,p1_o", [",0.25", "2,1.5"]),
        ("Period,Freq", ["0,4", "2,9"]),
    ],
)
def test_a_period_may_come_in_other_forms(catalog, header, cells):
    path = catalog(f"source_id,{header}", *(f"{star},{cell}" for star, cell in enumerate(cells)))
    assert read_catalog(path)["period"].to_pylist() == pytest.approx([0.25, 2])


def test_any_id_column_and_spelling_of_the_catalog_finds_a_star(table, catalog):
    listed = catalog("OID,Name,TIC,Type,Period", "1,SS Cyg,,X,1", "2,mu Cep,,X,2", "3,MU Cep,,X,3", "4,,900000001,X,4")
    path = table(*({"star": name} for name in ("SS CYG", "MU Cep", "TIC 900000001", "mu cep")))
    reading = read(path, catalog=listed)
    assert summary(reading) == [("900000001", "", 4, N), ("MU Cep", "", 3, N), ("SS Cyg", "", 1, N)]
    assert "no period (not in the catalog" in "".join(reading.notes)


def test_a_serial_number_is_not_taken_for_an_id(table, catalog):
    listed = catalog("oid,star,type,period", "1,101,X,1", "2,102,X,2")
    curves = read(table({"id": 2}, {"id": 101}, {"id": 102}), catalog=listed)
    assert summary(curves) == [("101", "", 1, N), ("102", "", 2, N)]


def test_stars_are_matched_by_position_and_a_neighbour_is_not(table, catalog):
    listed = catalog("OID,Name,Type,Period,RA,Dec", "1,A,X,1,0,60", "2,B,X,2,20,0", "3,C,X,3,30,0")
    places = {"x": (360 - 2 * ARCSEC, 60), "near B": (20, ARCSEC), "B": (20, 0), "far": (30, 2 * ARCSEC)}
    path = table(*({"id": name, "ra": ra, "dec": dec} for name, (ra, dec) in places.items()))
    reading = read(path, catalog=listed)
    assert summary(reading) == [("A", "", 1, N), ("B", "", 2, N)]
    assert reading.notes[0].startswith("Matched 1 star by position: x is A, at 1.00″")
    assert [c.object_id for c in read(path, catalog=listed, radius=3)] == ["A", "B", "C"]
    assert [c.object_id for c in read(path, catalog=listed, radius=0)] == ["B"]


def test_a_catalog_with_no_ids_matches_messages_and_tables(tmp_path, table, catalog):
    message = {"object_id": "m", "time": [1.0], "mag": [15.0], "ra": 20, "dec": 0}
    (messages := tmp_path / "t.jsonl").write_text(json.dumps(message))
    listed = catalog("ra,dec,type,period", "10,0,X,1", "20,0,X,2")
    curves = read(table({"id": "x", "ra": 10, "dec": 0}), messages, catalog=listed)
    assert summary(curves) == [("m", "", 2, 1), ("x", "", 1, N)]


def ztf(oid, band, north):
    return {"oid": oid, "filtercode": band, "catflags": 0, "ra": 10.0, "dec": north * ARCSEC}


def test_ztfs_ids_of_one_star_are_joined_and_a_neighbours_is_not(tmp_path, table, catalog):
    parts = ztf(1, "zg", 0), ztf(2, "zr", 0.2), ztf(3, "zr", 0.3), ztf(4, "zr", 4)
    expected = [("a", "zg", 1, N), ("a", "zr", 1, 2 * N)]
    assert summary(read(table(*parts, name="a.csv"), catalog=catalog("id,type,period", "a,X,1"))) == expected
    placed = catalog("id,type,period,ra,dec", "a,X,1,10,0")
    assert summary(read(table(*parts), catalog=placed)) == expected
    rows = [part | {"hmjd": MJD, "mag": MAG, "catflags": [0] * N} for part in parts]
    pq.write_table(pa.Table.from_pylist(rows), nested := tmp_path / "t.parquet")
    assert summary(read(nested, catalog=placed)) == expected


def test_batches_follow_the_points(tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "MOST_POINTS", 100)
    curves = [Curve(object_id="a", var_class="X", time=np.zeros(n)) for n in (1, 1, 1, 1, 60, 60, 500, 1)]
    assert [len(batch) for batch in batching.batches(curves, 3)] == [3, 3, 1, 1]

    monkeypatch.setattr(parquet, "POINTS_A_BATCH", 100)
    rows = [{"id": str(at), "time": np.ones(n), "mag": np.ones(n)} for at, n in enumerate([1] * 8 + [50] * 8)]
    pq.write_table(pa.Table.from_pylist(rows), path := tmp_path / "t.parquet", row_group_size=8)
    assert [len(rows) for rows in parquet.parquet_rows(InputFile(path), ColumnFinder(), Warnings())] == [8, 2, 2, 2, 2]
