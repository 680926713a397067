"""The star of `layouts.py` must come back from each archive's files with its times, shape and errors."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from streamer.errors import FoldwatchError
from streamer.readers.files import read
from streamer.readers.text import delimited
from tests.streamer.readers.layouts import (
    BAD,
    DIFFERENCE,
    DIFFERENCE_ERR,
    DIFFERENCE_MAG,
    ERR,
    FLAGGED,
    FLUX,
    FLUX_ERR,
    GAIA_LONG,
    GAIA_WIDE,
    JD,
    LAYOUTS,
    LIMITS,
    MAG,
    MJD,
    NO_ERRORS,
    PERIOD,
    RUBIN_DIA,
    RUBIN_DIFFERENCES,
    SIGN,
    ZTF_POINTS,
    N,
    csv,
    fits_file,
    lists,
    parquet,
    records,
)


def points_of(curve):
    if curve.mag is None:
        curve.mag, curve.mag_err = 23.9 - 2.5 * np.log10(curve.flux), None
        if curve.flux_err is not None:
            curve.mag_err = 1.0857 * curve.flux_err / curve.flux
    kept = np.isfinite(curve.mag)
    return curve.time[kept], curve.mag[kept], None if curve.mag_err is None else curve.mag_err[kept]


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_star(tmp_path, name):
    write, star, band, times, mark = LAYOUTS[name]
    write(path := tmp_path / "star.dat")
    for cuts in (True, False):
        reading = read(path, period=PERIOD, var_class="RRL", quality_cuts=cuts, time_scale="as-given")
        [curve] = reading
        time, mag, err = points_of(curve)
        kept = ~BAD if mark == LIMITS or (cuts and mark == FLAGGED) else np.ones(N, bool)
        assert (curve.object_id, curve.band, len(time)) == (star, band, kept.sum())
        np.testing.assert_allclose(time, times[kept], rtol=0, atol=2e-6)
        assert np.ptp(mag - MAG[kept]) < 1e-5
        if name not in NO_ERRORS:
            np.testing.assert_allclose(err, ERR[kept], rtol=1e-3)
        dropped = [note for note in reading.notes if note.startswith("Dropped")]
        assert [note.split()[1] for note in dropped] == ([] if kept.all() else ["4"])
        assert all(
            note in dropped or re.search("fuller of two time|other nested table", note) for note in reading.notes
        )


def test_with_no_reference_a_difference_is_a_signed_flux_and_not_the_star(tmp_path):
    csv({"mjd": MJD, "mag": DIFFERENCE_MAG, "e_mag": DIFFERENCE_ERR, "isdiffpos": SIGN})(path := tmp_path / "a.csv")
    [curve] = reading = read(path, period=PERIOD, var_class="RRL")
    assert curve.mag is None
    assert "amplitudes are not the star's" in reading.notes[0]
    np.testing.assert_allclose([curve.flux, curve.flux_err], [DIFFERENCE, FLUX_ERR])


def test_flags_of_unknown_meaning_are_not_ignored_in_silence(tmp_path):
    csv({"time": MJD, "mag": MAG, "quality": 128 * BAD})(path := tmp_path / "a.csv")
    [curve] = reading = read(path, period=PERIOD, var_class="RRL")
    assert len(curve.mag) == N
    assert "quality column is not applied" in reading.notes[0]


@pytest.mark.parametrize(
    ("names", "difference"),
    [
        ("diaSourceId diaObjectId midpointMjdTai psfFlux", True),
        ("diaForcedSourceId objectId mjd psfFlux", True),
        ("diaObjectId midpointMjdTai psfFlux", True),
        ("midpointMjdTai psfFlux", True),
        ("diaObjectId midpointMjdTai psfMag", True),
        ("objectId expMidptMJD psfDiffFlux", True),
        ("objectId midpointMjdTai psfFlux", False),
        ("diaObjectId expMidptMJD psfFlux", False),
        ("diaObjectId midpointMjdTai psfFlux psfDiffFlux", False),
        ("diaSourceId diaObjectId midpointMjdTai psfFlux scienceFlux", False),
    ],
)
def test_rubins_differences_are_called_so(tmp_path, names, difference):
    table = {
        name: 7 if "Id" in name else FLUX if "Flux" in name else MAG if "Mag" in name else MJD for name in names.split()
    }
    csv(table)(path := tmp_path / "a.csv")
    [curve] = reading = read(path, period=PERIOD, var_class="RRL")
    assert (curve.mag, curve.meta) == (None, {"difference_flux": True} if difference else None)
    assert any("amplitudes are not the star's" in note for note in reading.notes) == difference


def test_differences_are_not_joined_to_whole_fluxes(tmp_path):
    csv(RUBIN_DIA)(tmp_path / "a.csv")
    csv(RUBIN_DIFFERENCES)(tmp_path / "b.csv")
    with pytest.raises(FoldwatchError, match=r"b\.csv:2: 7 has differences here, but whole fluxes at .*a\.csv:2"):
        list(read(tmp_path, period=PERIOD, var_class="RRL"))


@pytest.mark.parametrize("block", [100, 2**20])
def test_ztfs_text_names_each_star_in_a_comment(tmp_path, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    rows = "".join(f"  {MJD[i]:.5f} {MAG[i]:.3f} {ERR[i]:.3f} -0.05 {32768 * BAD[i]}\n" for i in range(N))
    stars = [("686103400000001", "1"), ("686103400000002", "1")]
    (path := tmp_path / "field.txt").write_text("".join(f"# {s} {N} {b} 686 11 280.1 -3.2\n{rows}" for s, b in stars))
    curves = list(reading := read(path, period=PERIOD, var_class="RRL"))
    assert [(c.object_id, c.band, c.dec, c.mag.tolist()) for c in curves] == [
        (*star, -3.2, MAG[~BAD].tolist()) for star in stars
    ]
    assert re.fullmatch(r"Dropped 8 flagged points .*field\.txt:5.*", "".join(reading.notes))


@pytest.mark.parametrize("normalized", [True, False])
def test_a_curve_that_lightkurve_folded_is_not_folded_again(tmp_path, normalized):
    cycles = MJD / PERIOD % 1 - 0.5
    table = {"TIME": cycles * (1 if normalized else PERIOD), "FLUX": FLUX}
    fits_file(table, PH_NORM=normalized, PERIOD=PERIOD)(path := tmp_path / "a.fits")
    [curve] = read(path, var_class="RRL")
    assert (curve.time, curve.period) == (None, PERIOD)
    np.testing.assert_allclose(curve.phase, cycles)


@pytest.mark.parametrize(("scale", "levelled"), [(1.0, False), (1.08, True), (1e-4, True)])
def test_sectors_are_joined_and_brought_to_one_level(tmp_path, scale, levelled):
    time = np.arange(4000) / 100
    flux = 1000 + 100 * np.sin(2 * np.pi * time / PERIOD)
    for sector, (part, factor) in enumerate(((slice(2000), 1), (slice(2000, None), scale))):
        table = {"TIME": time[part], "PDCSAP_FLUX": flux[part] * factor, "PDCSAP_FLUX_ERR": factor, "QUALITY": 0}
        fits_file(table, OBJECT="TIC 9")(tmp_path / f"s{sector}.fits")
    reading = read(tmp_path, period=PERIOD, var_class="RRL")
    [curve] = reading
    np.testing.assert_allclose([curve.flux, curve.flux_err], [flux, np.ones(4000)], rtol=0.01 if levelled else 0)
    assert any("one median flux" in note for note in reading.notes) == levelled


def test_a_hats_catalog_gives_its_rows_once(tmp_path):
    write = parquet({"objectid": 68, "lc": lists(ZTF_POINTS)})
    for name, kind in (("stars", "object"), ("stars_margin", "margin")):
        (leaf := tmp_path / name / "dataset" / "Norder=0" / "Dir=0").mkdir(parents=True)
        (tmp_path / name / "properties").write_text(f"dataproduct_type={kind}\n")
        for path in (
            leaf / "Npix=0.parquet",
            leaf.parents[1] / "_metadata",
            leaf.parents[1] / "data_thumbnail.parquet",
        ):
            write(path)
    assert [len(curve.time) for curve in read(tmp_path, period=PERIOD, var_class="RRL")] == [36]


def test_a_nested_column_can_be_named(tmp_path):
    row = {"id": 1, "raw": lists({"t": MJD, "mag": MAG + 1}), "lc": lists({"when": MJD, "bright": MAG})}
    parquet(row)(path := tmp_path / "a.parquet")
    [curve] = read(path, period=PERIOD, var_class="RRL", columns="time=lc.when,mag=lc.bright")
    assert (curve.time.tolist(), curve.mag.tolist()) == (MJD.tolist(), MAG.tolist())


@pytest.mark.parametrize("nest", [lambda g, r: {"lc_g": g, "lc_r": r}, lambda g, r: {"bands": {"g": g, "r": r}}])
def test_a_nested_table_for_each_band_gives_each_band(tmp_path, nest):
    g, r = lists({"mjd": MJD, "bright": MAG + 1}), records({"mjd": MJD, "bright": MAG})
    parquet({"id": 1, **nest(g, r)})(path := tmp_path / "a.parquet")
    with pytest.raises(FoldwatchError, match="no mag column among mjd, bright, id; say --columns mag=NAME"):
        list(read(path, period=PERIOD, var_class="RRL"))
    curves = read(path, period=PERIOD, var_class="RRL", columns="mag=bright")
    assert {curve.band: curve.mag[0] for curve in curves} == {"g": MAG[0] + 1, "r": MAG[0]}


def test_a_nested_table_that_is_not_read_is_named(tmp_path):
    parquet({"id": 1, "ztf": lists(ZTF_POINTS), "gaia": lists(GAIA_WIDE)})(path := tmp_path / "a.parquet")
    [_] = reading = read(path, period=PERIOD, var_class="RRL")
    assert reading.notes[0].startswith("Passed over 1 other nested table; see --columns mag=TABLE.NAME: gaia")
    [curve] = read(path, period=PERIOD, var_class="RRL", columns="time=gaia.g_transit_time,mag=gaia.g_transit_mag")
    np.testing.assert_allclose(curve.time, JD[~BAD])


def test_gaias_zip_is_read_as_it_comes_and_the_files_name_the_stars(tmp_path):
    points = pd.DataFrame(GAIA_LONG).drop(columns="source_id").to_csv(index=False)
    with zipfile.ZipFile(path := tmp_path / "datalink.zip", "w") as archive:
        archive.writestr("EPOCH_PHOTOMETRY-Gaia DR3 4000000000000000123.csv", points)
        archive.writestr("README", "Simulated")
    (catalog := tmp_path / "c.csv").write_text(f"source_id,pf,best_classification\n4000000000000000123,{PERIOD},RRab")
    [curve] = read(path, catalog=catalog)
    assert (curve.object_id, curve.band, len(curve.mag)) == ("4000000000000000123", "G", 36)
