"""One simulated star, written as each archive serves it."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from astropy.io import fits, votable
from astropy.table import Table

PERIOD, N = 0.6123, 40
RANDOM = np.random.default_rng(12)
MJD = np.sort(58_300 + RANDOM.uniform(0, 300, N)).round(6)
JD = MJD + 2_400_000.5
BAD = np.arange(N) % 10 == 3
MAG = (15 + 0.3 * np.sin(2 * np.pi * MJD / PERIOD) + 1.5 * BAD).round(3)
ERR = RANDOM.uniform(0.01, 0.02, N).round(4)
FLUX = 10 ** (-0.4 * (MAG - 23.9))
FLUX_ERR = FLUX * ERR / 1.0857
DIFFERENCE = FLUX - 10 ** (-0.4 * (15.0005 - 23.9))
DIFFERENCE_MAG = 23.9 - 2.5 * np.log10(np.abs(DIFFERENCE))
DIFFERENCE_ERR = 1.0857 * FLUX_ERR / np.abs(DIFFERENCE)
SIGN = np.where(DIFFERENCE > 0, "t", "f")
GAIA_TIME = JD - 2_455_197.5


def either(bad, good):
    return np.where(BAD, bad, good)


def csv(table, above="", **options):
    return lambda path: path.write_text(above + pd.DataFrame(table).to_csv(index=False, **options))


def astropy(table, format, **meta):
    def write(path):
        whole = Table.from_pandas(pd.DataFrame(table))
        whole.meta = {"keywords": {key: {"value": meta[key]} for key in meta}} if "ipac" in format else meta
        whole.write(path, format=format)

    return write


def fits_file(table, **keywords):
    primary = fits.PrimaryHDU(header=fits.Header(keywords))
    unit = fits.table_to_hdu(Table.from_pandas(pd.DataFrame(table)))
    return fits.HDUList([primary, unit]).writeto


def records(table):
    return pd.DataFrame(table).to_dict("records")


def json_file(value):
    return lambda path: path.write_text(json.dumps(value))


def parquet(row):
    return lambda path: pq.write_table(pa.Table.from_pylist([row]), path)


def lists(table):
    return pd.DataFrame(table).to_dict("list")


def vizier(table, units):
    frame = pd.DataFrame(table)
    rows = [list(frame), [units.get(name, " ") for name in frame], ["-----"] * frame.shape[1]]
    return csv(frame, "#RESOURCE=yCat\n" + "".join("\t".join(row) + "\n" for row in rows), sep="\t", header=False)


def asas3(path):
    """The second data set lists the apertures in another order."""
    lines = []
    for order, rows in (("10234", range(20)), ("30124", range(20, N))):
        names = [f"{kind}_{aperture}" for kind in ("MAG", "MER") for aperture in order]
        lines += [
            f"#dataset= {1 + bool(rows[0])} ; 1 F1",
            "#ra=  10.000000  10:00:00.0",
            f"#  HJD {' '.join(names)} GRADE FRAME",
        ]
        for i in rows:
            cells = [f"{values[i] + (aperture != '1'):.4f}" for values in (MAG, ERR) for aperture in order]
            lines.append(f" {JD[i] - 2_450_000:.6f} {' '.join(cells)} {'D' if BAD[i] else 'B'} {i}")
    path.write_text("\n".join(lines))


def gaia_with_id_as_parameter(path):
    document = votable.from_table(Table.from_pandas(pd.DataFrame(GAIA_LONG).drop(columns="source_id")))
    parameter = votable.tree.Param(document, name="source_id", datatype="long", value="4000000000000000123")
    document.get_first_table().params.append(parameter)
    document.to_xml(str(path), tabledata_format="binary2")


def aavso_report(kind, cells):
    rows = [f"XA Sim;{JD[i]:.6f};{'<' * bool(BAD[i])}{MAG[i]};{cells.format(ERR[i])}\n" for i in range(N)]
    return lambda path: path.write_text(f"#TYPE={kind}\n#DELIM=;\n#DATE=JD\n" + "".join(rows))


def muniwin(centre):
    above = f"JD V-C s1 V-K s2 C-K\nAperture: 2, Filter: V, JD: {centre}\n"
    return csv({"a": JD, "b": MAG, "c": ERR, "d": MAG - 1, "e": 0.1, "f": -1}, above, sep=" ", header=False)


# fmt: off
SKY_PATROL_1 = {
    "HJD": JD, "UT Date": "2018-07-01.5", "Camera": "bb", "FWHM": 1.5, "Limit": 16.5,
    "mag": np.char.add(either(">", ""), MAG.astype(str)), "mag_err": either(99.99, ERR), "flux(mJy)": 1, "flux_err": 1,
    "Filter": "g",
}
SKY_PATROL_2 = {
    "JD": JD, "Flux": 1, "Flux Error": 1, "Mag": MAG, "Mag Error": ERR, "Limit": 17, "FWHM": 1.5, "Filter": "V",
    "Quality": either("B", "G"), "Camera": "bb",
}
ATLAS = {
    "###MJD": MJD, "m": MAG, "dm": ERR, "uJy": FLUX, "duJy": FLUX_ERR, "F": "o", "err": 0, "chi/N": 1.1, "RA": 150.0,
    "Dec": -20.0, "x": 5000, "y": 5000, "maj": 2.5, "min": 2.4, "phi": 0.3, "apfit": -0.4,
    "mag5sig": either(16.5, 19), "Sky": 20, "Obs": "01a58300o0001o",
}
IRSA = {
    "oid": 686203400000001, "expid": range(N), "hjd": JD, "mjd": MJD - 0.003, "mag": MAG, "magerr": ERR,
    "catflags": either(32768 + 4, 4), "filtercode": "zr", "ra": 150.0, "dec": -20.0, "limitmag": 20.5,
}
ZTF_POINTS = {"hmjd": MJD, "mag": MAG, "magerr": ERR, "catflags": either(32768, 0)}
ZTF_FORCED = {
    "index": range(N), "filter": "ZTF_r", "infobitssci": either(2**25, 0), "sciinpseeing": 2.0, "scisigpix": 6.0,
    "zpdiff": 23.9, "jd": JD, "forcediffimflux": DIFFERENCE, "forcediffimfluxunc": FLUX_ERR, "dnearestrefsrc": 0.1,
    "nearestrefmag": 15.0005, "procstatus": 0,
}
ALERCE = {
    "tid": "ztf", "mjd": MJD, "candid": np.arange(N).astype(str), "fid": 1, "isdiffpos": np.sign(DIFFERENCE),
    "mag": DIFFERENCE_MAG, "e_mag": 0.1, "mag_corr": MAG, "e_mag_corr": 100.0, "e_mag_corr_ext": ERR,
    "corrected": True, "dubious": BAD,
}
FINK = {
    "i:objectId": "ZTF00aaaaaaa", "i:jd": JD, "i:fid": 2, "i:magpsf": DIFFERENCE_MAG, "i:sigmapsf": DIFFERENCE_ERR,
    "i:magnr": 15.0005, "i:isdiffpos": SIGN, "i:distnr": 0.2, "d:tag": either("badquality", "valid"),
}
GAIA_LONG = {
    "source_id": 4000000000000000123, "transit_id": range(N), "band": "G", "time": GAIA_TIME, "mag": MAG, "flux": FLUX,
    "flux_error": FLUX_ERR, "rejected_by_photometry": False, "rejected_by_variability": BAD,
}
GAIA_WIDE = {
    "g_transit_time": GAIA_TIME, "g_transit_flux": FLUX, "g_transit_flux_error": FLUX_ERR, "g_transit_mag": MAG,
    "bp_obs_time": np.nan, "bp_mag": np.nan, "variability_flag_g_reject": BAD,
}
GAIA_VIZIER = {
    "Source": 123, "TimeG": GAIA_TIME, "FG": FLUX, "e_FG": FLUX_ERR, "Gmag": MAG, "GrVFlag": BAD * 1,
    "_RAJ2000": 150.0, "RAJ2000": 150.0,
}
TESS = {
    "TIME": JD - 2_457_000, "CADENCENO": range(N), "SAP_FLUX": FLUX + 500, "SAP_FLUX_ERR": 1.0, "PDCSAP_FLUX": FLUX,
    "PDCSAP_FLUX_ERR": FLUX_ERR, "QUALITY": either(128, 64),
}
QLP = {
    "TIME": JD - 2_457_000, "CADENCENO": range(N), "SAP_FLUX": FLUX, "DET_FLUX": 1.0, "DET_FLUX_ERR": FLUX_ERR,
    "QUALITY": either(32, 0),
}
KEPLER = {"TIME": JD - 2_454_833, "PDCSAP_FLUX": FLUX, "PDCSAP_FLUX_ERR": FLUX_ERR, "SAP_QUALITY": either(256, 16)}
LIGHTKURVE_FOLDED = {
    "time": MJD / PERIOD % 1 - 0.5, "flux": FLUX, "flux_err": FLUX_ERR, "cadenceno": range(N),
    "quality": either(8, 0), "time_original": JD - 2_457_000,
}
AAVSO = {
    "JD": JD, "Magnitude": MAG, "Uncertainty": ERR, "Band": "V", "Observer Code": "XXX",
    "Validation Flag": either("T", "Z"), "HJD": np.where(np.arange(N) < 9, JD + 0.003, np.nan), "Star Name": "XA SIM",
}
AAVSO_API = {
    "JD": JD, "mag": MAG, "uncert": ERR, "band": "V", "by": "XXX", "val": "Z", "starName": "XA Sim", "obsID": range(N),
    "fainterThan": BAD * 1, "obsType": "CCD", "obsName": either("A", "B"),
}
CATALINA = {"MasterID": 1109065026725, "Mag": MAG, "Magerr": ERR, "RA": 150.0, "MJD": MJD, "Blend": BAD * 1}
PAN_STARRS = {
    "objID": 122851876947049923, "detectID": range(N), "filterID": 2, "obsTime": MJD, "psfFlux": FLUX / 1e6,
    "psfFluxErr": FLUX_ERR / 1e6, "psfQfPerfect": either(0.5, 0.99), "apFlux": 1.0,
}
RUBIN_FORCED = {
    "band": "r", "midpointMjdTai": MJD, "psfFlux": FLUX, "psfFluxErr": FLUX_ERR, "psfDiffFlux": DIFFERENCE,
    "psfFlux_flag": False, "pixelFlags_saturatedCenter": BAD,
}
RUBIN_DIA = {
    "diaSourceId": range(N), "diaObjectId": 7, "band": "r", "midpointMjdTai": MJD, "psfFlux": DIFFERENCE,
    "psfFluxErr": 1.0, "scienceFlux": FLUX, "scienceFluxErr": FLUX_ERR, "isDipole": ~BAD, "pixelFlags_cr": BAD,
}
RUBIN_DIFFERENCES = {name: cells for name, cells in RUBIN_DIA.items() if "science" not in name}
WASP = {"TMID": (JD - 2_453_005.5) * 86_400, "FLUX2": 1.0, "TAMFLUX2": FLUX, "TAMFLUX2_ERR": FLUX_ERR, "FLAG": 32}
VIZIER = {"Star": "a", "HJD": JD, "l_Vmag": either(">", " "), "Vmag": MAG, "e_Vmag": ERR, "Bmag": ""}
ANTARES = {
    "time": "2018-07-01", "ant_mjd": MJD, "ant_passband": "g", "ant_mag": DIFFERENCE_MAG, "ant_magerr": 0.1,
    "ant_mag_corrected": MAG, "ant_magerr_corrected": ERR,
}
TGLC = {"time": JD - 2_457_000, "aperture_flux": FLUX, "cal_psf_flux": 1.0, "TESS_flags": 0, "TGLC_flags": BAD * 1}
TASOC = {
    "TIME": JD - 2_457_000, "FLUX_RAW": 1.0, "FLUX_RAW_ERR": 1.0, "QUALITY": 0, "PIXEL_QUALITY": either(32, 0),
    "FLUX_CORR": (FLUX / 3600 - 1) * 1e6, "FLUX_CORR_ERR": FLUX_ERR / 3600 * 1e6,
}
ASTROIMAGEJ = {
    " ": range(N), "Label": [f"image-{i}.fits" for i in range(N)], "Saturated": either(60_000, 0), "BJD_TDB": JD,
    "J.D.-2400000": MJD + 0.497, "rel_flux_T1": FLUX, "rel_flux_C2": 0.5, "rel_flux_err_T1": FLUX_ERR,
}
NO_ERRORS = ("AAVSO visual", "Gaia's alerts", "TESS, TGLC")

FLAGGED, LIMITS, UNMARKED = "flagged", "limits", "unmarked"  # how the layout marks the bad points
# name: how it is written, the star, its band, the times, and the mark
LAYOUTS = {
    "Sky Patrol 1": (csv(SKY_PATROL_1), "star", "g", JD, LIMITS),
    "Sky Patrol 2": (csv(SKY_PATROL_2, "# a remark\n\n"), "star", "V", JD, FLAGGED),
    "ASAS-SN's API": (
        json_file({"count": N, "results": records({"hjd": JD, "camera": "bb", "mag": MAG, "mag_err": ERR})}),
        "star", "", JD, UNMARKED,
    ),
    "ASAS-3": (asas3, "star", "", JD, FLAGGED),
    "ATLAS": (csv(ATLAS, sep=" "), "star", "o", MJD, FLAGGED),
    "IRSA, CSV": (csv(IRSA), "686203400000001", "zr", JD, FLAGGED),
    "IRSA, IPAC": (astropy(IRSA, "ascii.ipac", fixlen="T"), "686203400000001", "zr", JD, FLAGGED),
    "IRSA, VOTable": (astropy(IRSA, "votable"), "686203400000001", "zr", JD, FLAGGED),
    "ZTF release": (parquet({"objectid": 68, "filterid": 2, **lists(ZTF_POINTS)}), "68", "2", MJD, FLAGGED),
    "LSDB, struct of lists": (parquet({"objectid": 68, "mag": 15.0, "lc": lists(ZTF_POINTS)}), "68", "", MJD, FLAGGED),
    "LSDB, list of structs": (parquet({"objectid": 68, "lc": records(ZTF_POINTS)}), "68", "", MJD, FLAGGED),
    "ZTF forced": (
        csv(ZTF_FORCED, f"# jd = the time\n {', '.join(ZTF_FORCED)}\n#\n", sep=" ", header=False),
        "star", "ZTF_r", JD, FLAGGED,
    ),
    "ALeRCE, CSV": (csv(ALERCE), "star", "1", MJD, FLAGGED),
    "ALeRCE, light curve": (
        json_file({"non_detections": [{"mjd": 58_000.0, "fid": 1, "diffmaglim": 20}], "detections": records(ALERCE)}),
        "star", "1", MJD, FLAGGED,
    ),
    "Fink": (json_file(records(FINK)), "ZTF00aaaaaaa", "2", JD, FLAGGED),
    "Gaia, CSV": (csv(GAIA_LONG), "4000000000000000123", "G", JD, FLAGGED),
    "Gaia, FITS": (fits_file(GAIA_LONG), "4000000000000000123", "G", JD, FLAGGED),
    "Gaia, VOTable": (gaia_with_id_as_parameter, "4000000000000000123", "G", JD, FLAGGED),
    "Gaia wide, ECSV": (astropy({"source_id": 123, **GAIA_WIDE}, "ascii.ecsv"), "123", "G", JD, FLAGGED),
    "Gaia wide, lists in cells": (csv([{"source_id": 123, **lists(GAIA_WIDE)}]), "123", "G", JD, FLAGGED),
    "Gaia wide, Parquet": (parquet({"source_id": 123, "epochs": lists(GAIA_WIDE)}), "123", "G", JD, FLAGGED),
    "Gaia at VizieR": (vizier(GAIA_VIZIER, {"TimeG": "d", "FG": "e-/s"}), "123", "G", JD, FLAGGED),
    "TESS": (fits_file(TESS, OBJECT="TIC 9"), "TIC 9", "", JD, FLAGGED),
    "TESS, QLP": (fits_file(QLP, OBJECT="TIC 9"), "TIC 9", "", JD, FLAGGED),
    "Kepler": (fits_file(KEPLER, OBJECT="KIC 9"), "KIC 9", "", JD, FLAGGED),
    "Lightkurve, folded CSV": (csv(LIGHTKURVE_FOLDED), "star", "", JD, FLAGGED),
    "AAVSO download": (csv(AAVSO), "XA SIM", "V", JD, FLAGGED),
    "AAVSO API": (csv(AAVSO_API), "XA Sim", "V", JD, LIMITS),
    "AAVSO extended": (aavso_report("Extended", "{};V;NO;STD;1;11;2;12;1.2;na;X1;"), "XA Sim", "V", JD, LIMITS),
    "AAVSO visual": (aavso_report("Visual", "na;110;120;X1;na"), "XA Sim", "Vis.", JD, LIMITS),
    "Catalina": (csv(CATALINA), "star", "", MJD, FLAGGED),
    "Pan-STARRS": (csv(PAN_STARRS), "122851876947049923", "2", MJD, FLAGGED),
    "Pan-STARRS, JSON": (
        json_file({"info": [{"name": n} for n in PAN_STARRS], "data": [list(r.values()) for r in records(PAN_STARRS)]}),
        "122851876947049923", "2", MJD, FLAGGED,
    ),
    "Rubin, DiaSource": (csv(RUBIN_DIA), "7", "r", MJD, FLAGGED),
    "Rubin in LSDB": (
        parquet({"diaObjectId": 7, "diaSource": records(RUBIN_DIA)[:5], "diaObjectForcedSource": lists(RUBIN_FORCED)}),
        "7", "r", MJD, FLAGGED,
    ),
    "SuperWASP, FITS": (fits_file(WASP, JD_REF=2_453_005.5, OBJNAME="1SWASP J1"), "1SWASP J1", "", JD, UNMARKED),
    "SuperWASP, IPAC": (
        astropy(WASP | {"HJD": JD, "MAG2": 1, "TAMMAG2": MAG, "TAMMAG2_ERR": ERR}, "ascii.ipac", OBJNAME="1SWASP J1"),
        "1SWASP J1", "", JD, UNMARKED,
    ),
    "WASP, CSV": (csv({"HJD": JD, "magnitude": MAG, "magnitude error": ERR}), "star", "", JD, UNMARKED),
    "VizieR": (vizier(VIZIER, {"HJD": "d"}), "a", "V", JD, LIMITS),
    "a journal's table": (astropy({"HJD": JD, "Vmag": MAG, "e_Vmag": ERR}, "ascii.mrt"), "star", "V", JD, UNMARKED),
    "ANTARES": (csv(ANTARES), "star", "g", MJD, UNMARKED),
    "Lasair": (csv({"mjd": MJD, "magpsf": DIFFERENCE_MAG, "dc_mag": MAG, "dc_sigmag": ERR}), "star", "", MJD, UNMARKED),
    "ZTF periodic variables": (
        csv({"SourceID": 7, "HJD": JD, "gmag": MAG, "e_gmag": ERR, "g_flag": either(32768, 0)}), "7", "g", JD, FLAGGED,
    ),
    "Gaia, no flux": (
        csv({k: v for k, v in GAIA_LONG.items() if "flux" not in k} | {"flux_over_error": 1.0857 / ERR}),
        "4000000000000000123", "G", JD, FLAGGED,
    ),
    "Gaia's alerts": (
        csv({"#Date": "2018-07-01", "JD(TCB)": JD, "averagemag.": either("untrusted", MAG.astype(str))}, "Gaia18aaa\n"),
        "star", "G", JD, LIMITS,
    ),
    "TESS, TGLC": (fits_file(TGLC, OBJECT="TIC 9"), "TIC 9", "", JD, FLAGGED),
    "TESS, TASOC": (fits_file(TASOC, OBJECT="TIC 9"), "TIC 9", "", JD, FLAGGED),
    "TESS, TASOC, uncorrected": (
        fits_file(TASOC | {"FLUX_RAW": FLUX, "FLUX_RAW_ERR": FLUX_ERR, "FLUX_CORR": np.nan}), "star", "", JD, FLAGGED,
    ),
    "TESS, saved by Lightkurve": (
        fits_file(KEPLER | {"TIME": JD - 2_457_000, "SAP_QUALITY": either(32, 256)}, TELESCOP="TESS"),
        "star", "", JD, FLAGGED,
    ),
    "Catalina, in bulk": (
        csv({"id": 1109065026725, "t": MJD, "m": MAG, "e": ERR, "ra": 1.5, "dec": -2.5}, header=False),
        "1109065026725", "", MJD, UNMARKED,
    ),
    "Rubin, ForcedSource": (
        csv(RUBIN_FORCED | {"pixelFlags_saturatedCenter": False, "pixelFlags_suspect": BAD}), "star", "r", MJD, FLAGGED,
    ),
    "a time of day beside the date": (
        csv({"Time": "03:15:00", "JD": JD, "V": MAG, "e_V": ERR, "limit": either("<", "")}), "star", "V", JD, LIMITS,
    ),
    "AAVSO, differential rows": (
        csv(AAVSO | {"Validation Flag": "Z", "Measurement Method": either("DIFF", "STD")}), "XA SIM", "V", JD, FLAGGED,
    ),
    "AAVSO extended, differential rows": (
        csv({"a": "XA Sim", "b": JD, "c": MAG, "d": ERR, "e": "V", "f": "NO", "g": either("DIF", "STD")},
            "#TYPE=EXTENDED\n", header=False),
        "XA Sim", "V", JD, FLAGGED,
    ),
    "Muniwin": (muniwin("geocentric"), "star", "V", JD, UNMARKED),
    "AstroImageJ": (csv(ASTROIMAGEJ, sep="\t"), "star", "", JD, FLAGGED),
    "Rubin, with a template": (
        csv(RUBIN_DIFFERENCES | {"psfFluxErr": FLUX_ERR, "templateFlux": FLUX - DIFFERENCE}),
        "7", "r", MJD, FLAGGED,
    ),
    "Rubin, magnitudes": (
        csv(RUBIN_DIFFERENCES | {"scienceMag": MAG, "scienceMagErr": ERR}),
        "7", "r", MJD, FLAGGED,
    ),
    "pandas's JSON": (
        lambda path: pd.DataFrame({"mjd": MJD, "mag": MAG, "err": ERR}).to_json(path), "star", "", MJD, UNMARKED,
    ),
}
# fmt: on
