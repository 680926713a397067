"""OGLE catalogs, real and made up in the published layouts."""

import gzip
import re
import shutil
import tarfile

import numpy as np
import pytest

from streamer.errors import FoldwatchError
from streamer.readers.catalog import read_catalog
from streamer.readers.files import read
from tests.support import survey_data

PHOTOMETRY = "5262.50000 15.700 0.006\n5264.25000 15.500 0.005\n"
FIRST, SECOND, THIRD = (f"OGLE-LMC-RRLYR-0000{number}" for number in (1, 2, 3))
README = """Format of the file DPV.dat:
  1- 16  A16   ---     Star's ID
 19- 24  F6.3  mag     Mean I-band magnitude
 26- 31  F6.3  mag     Mean V-band magnitude
 33- 37  F5.3  mag     Amplitude
 39- 48  F10.6 days    Orbital period
 50- 56  F7.2  days    Long period
"""


def make(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def rr_lyrae(tmp_path):
    files = {
        "RRab.dat": f"{FIRST}  18.772 19.455  0.6347521 0.0000018\n{THIRD}  18.000 19.000  0.5000000 0.0000010\n",
        "RRc.dat": f"{SECOND}  18.900      -  0.3100000 0.0000020\n",
        "ident.dat": f"{FIRST}  RRab  04:30:00.00 -00:30:00.0  LMC1.2.3\n"
        f"{SECOND}  LMC158.5  77 RRc  05 00 00.00 +10 00 36.0\n",
    }
    stars = (f"I/{FIRST}", f"V/{FIRST}", f"I/{SECOND}", "I/OGLE-LMC-RRLYR-00009")
    return make(tmp_path / "rrlyr", files | {f"phot/{star}.dat": PHOTOMETRY for star in stars})


def as_archive(folder):
    with tarfile.open(folder / "phot.tar.gz", "w:gz") as archive:
        archive.add(folder / "phot", "phot")
    shutil.rmtree(folder / "phot")


def gzipped(folder):
    for path in list(folder.rglob("*.dat")):
        path.with_suffix(".dat.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()


def from_notepad(folder):
    for path in folder.rglob("*.dat"):
        path.write_text("# edited\n" + path.read_text() + "\n", encoding="utf-16", newline="\r\n")


@pytest.mark.parametrize("repack", [lambda folder: None, as_archive, gzipped, from_notepad])
def test_a_folder_is_read_by_its_path_alone(rr_lyrae, repack):
    repack(rr_lyrae)
    reading = read(rr_lyrae, band="I")
    curves = list(reading)
    assert [(c.object_id, c.var_class, c.period, c.ra, c.dec, c.meta) for c in curves] == [
        (FIRST, "RRLYR", 0.6347521, 67.5, -0.5, {"subtype": "RRab"}),
        (SECOND, "RRLYR", 0.31, 75, 10.01, {"subtype": "RRc"}),
    ]
    for curve in curves:
        np.testing.assert_array_equal([curve.time, curve.mag, curve.mag_err], np.loadtxt(PHOTOMETRY.splitlines()).T)
    no_period, no_photometry = reading.notes
    assert re.search("1 curve with photometry but no period .*RRLYR-00009", no_period)
    assert f"no photometry for 1 listed star: {THIRD}" in no_photometry
    assert reading.total == (None if repack is as_archive else 2)


def test_one_table_selects_its_stars(rr_lyrae):
    reading = read(rr_lyrae / "RRc.dat", survey="mine")
    assert [curve.curve_id for curve in reading] == [("mine", SECOND, "I")]
    assert reading.notes == []


def test_a_table_serves_as_a_catalog(rr_lyrae):
    assert read_catalog(rr_lyrae / "RRab.dat")["period"].to_pylist() == [0.6347521, 0.5]
    curves = read(*sorted(rr_lyrae.glob("phot/*/*1.dat")), catalog=rr_lyrae / "RRab.dat")
    assert [(c.band, c.period, c.ra) for c in curves] == [("I", 0.6347521, 67.5), ("V", 0.6347521, 67.5)]


@pytest.mark.parametrize(
    ("table", "line", "period"),
    [
        ("cepF1O.dat", "OGLE-LMC-CEP-0008  15.1 15.9  3.4000000 0.0000100 6000.1 0.2 0.1 4.6 - -  2.4000000", 3.4),
        ("ecl.dat", "OGLE-BLG-ECL-000001  17.500 -99.99   0.4123456 7000.1234  0.310 0.250", 0.4123456),
        ("ecl.dat", "OGLE-LMC-ECL-00001  17.500 17.912 0.412  2.7123456 7000.1234", 2.7123456),
        ("t2cep.dat", "OGLE-BLG-T2CEP-0001  14.100 16.200   3.9983508 0.0000200", 3.9983508),
        ("acep1O.dat", "OGLE-LMC-ACEP-001  18.000 18.600  0.8502330 0.0000020", 0.850233),
        ("dsct.dat", "OGLE-BLG-DSCT-00001  17.100    -    0.06812345 0.00000002", 0.06812345),
        ("Miras.dat", "OGLE-BLG-LPV-000009  12.900 18.100    310.50 3.100", 310.5),
        ("rot.dat", "OGLE-BLG-ROT-000001 18.100 0.210 16.200 0.150   12.3456789", 12.3456789),
        ("DPV.dat", "OGLE-LMC-DPV-001  16.100 16.200 0.150   7.123456  240.10", 7.123456),
        ("DPV.dat", "OGLE-LMC-DPV-001  16.100        0.150   7.123456  240.10", 7.123456),
    ],
)
def test_each_layout_gives_its_period(tmp_path, table, line, period):
    name = line.split()[0]
    [curve] = read(make(tmp_path, {table: line, "README": README, f"phot/I/{name}.dat": PHOTOMETRY}))
    assert (curve.period, curve.var_class) == (period, name.split("-")[2])


def test_a_blank_magnitude_does_not_turn_an_uncertainty_into_a_period(rr_lyrae):
    make(rr_lyrae, {"RRc.dat": f"{SECOND}  18.900         0.3100000 0.0000020\n"})
    reading = read(rr_lyrae)
    assert {curve.object_id for curve in reading} == {FIRST}
    assert re.search(r"1 line of an OGLE table with no period in its place: .*RRc.dat:1", reading.notes[0])


def test_empty_tables_are_named_as_the_cause(rr_lyrae):
    with pytest.raises(FoldwatchError, match=r"found no curve in .* 2 empty OGLE tables: .*RRab\.dat"):
        list(read(make(rr_lyrae, {"RRab.dat": "", "RRc.dat": ""})))


def test_a_damaged_file_costs_only_its_own_points(rr_lyrae):
    make(rr_lyrae, {f"phot/I/{FIRST}.dat": "", f"phot/I/{SECOND}.dat": PHOTOMETRY + "5266.1 15."})
    reading = read(rr_lyrae, band="I")
    assert [(curve.object_id, len(curve.mag)) for curve in reading] == [(SECOND, 2)]
    assert f"{FIRST}.dat is empty" in reading.notes[0]
    assert f"{SECOND}.dat:3 has 2 cells" in reading.notes[1]


def test_missing_or_truncated_photometry_is_an_error(rr_lyrae):
    as_archive(rr_lyrae)
    archive = rr_lyrae / "phot.tar.gz"
    archive.write_bytes(archive.read_bytes()[:-6])
    with pytest.raises(FoldwatchError, match=r"cannot read .*phot\.tar\.gz"):
        list(read(rr_lyrae))
    archive.unlink()
    with pytest.raises(FoldwatchError, match=r"neither phot/ nor phot\.tar\.gz"):
        list(read(rr_lyrae))


def test_real_ogle4():
    folder = survey_data("native/ogle4")
    first, *others = read(folder)
    assert (first.curve_id, first.var_class, first.period) == (("OGLE-IV", "OGLE-LMC-CEP-0002", "I"), "CEP", 3.118149)
    assert (first.ra, first.dec) == pytest.approx((67.946042, -69.819306), abs=1e-6)
    assert [(len(curve.mag), curve.meta) for curve in others] == [(427, {"subtype": "F"}), (424, {"subtype": "F"})]


def test_real_ogle2_agrees_with_its_parquet_copy():
    copies = {curve.curve_id: curve for curve in read(survey_data("ogle2_lmc_cep.parquet"))}
    curves = list(read(survey_data("native/ogle2")))
    assert len(curves) == 9
    for curve in curves:
        copy = copies[curve.curve_id]
        assert (curve.period, curve.var_class, curve.meta) == (copy.period, copy.var_class, copy.meta)
        np.testing.assert_array_equal(curve.time, copy.time)
        np.testing.assert_array_equal(curve.mag.astype(np.float32), copy.mag)
