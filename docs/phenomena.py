"""Draws each phenomenon on a real star: python docs/phenomena.py SURVEY_DATA docs"""

import sys
from pathlib import Path

import streamer
from streamer.figures import figure_of
from streamer.method.findings.exhibits import Exhibit

OGLE, ASAS, CATALINA, EROS, GAIA = "ogle3_lmc_cep", "asas_eb", "catalina_south", "eros1_lmc", "gaia_dr3"
# For each picture: a phenomenon, a star's catalog and id, and which of its exhibits to show. The first is its fold.
PICTURES = {
    "first": [
        ("apsidal_motion", ASAS, "111440-6039.6", 1),
        ("second_binary", OGLE, "OGLE-LMC-CEP-0227", 1),
        ("pulsating_component", CATALINA, "SSS_J182411.1-635655", 1),
        ("changing_amplitude", OGLE, "OGLE-LMC-CEP-1536", 1),
    ],
    "changes": [
        ("second_mode", OGLE, "OGLE-LMC-CEP-0835", 1),
        ("blazhko", CATALINA, "SSS_J203437.7-453055", 1),
        ("cyclic_modulation", CATALINA, "SSS_J122207.8-395157", 1),
        ("changing_amplitude", OGLE, "OGLE-LMC-CEP-1536", 1),
        ("steady_period_change", OGLE, "OGLE-LMC-CEP-2217", 1),
        ("irregular_period_change", OGLE, "OGLE-LMC-CEP-1346", 1),
        ("drifting_mean", OGLE, "OGLE-LMC-CEP-1779", 1),
        ("long_cycle", ASAS, "093034-5011.9", 1),
        ("second_binary", OGLE, "OGLE-LMC-CEP-0227", 1),
        ("irregular_dips", "vsx_binaries", "g16ams", 1),
    ],
    "binaries": [
        ("eccentric_orbit", ASAS, "165354-1301.9", 0),
        ("apsidal_motion", ASAS, "111440-6039.6", 1),
        ("third_body", CATALINA, "SSS_J042547.4-350654", 1),
        ("changing_eclipses", ASAS, "042002+1255.1", 1),
        ("spot_wave", ASAS, "215424-4956.7", 1),
        ("pulsating_component", CATALINA, "SSS_J182411.1-635655", 1),
        ("second_binary", ASAS, "074537-3109.6", 1),
        ("unequal_maxima", ASAS, "140334-6937.9", 0),
        ("changing_spots", ASAS, "081001+0010.3", 1),
    ],
    "faults": [
        ("another_period", GAIA, "5085801105980504576", 0),
        ("another_period", GAIA, "5085801105980504576", 1),
        ("no_period", CATALINA, "SSS_J184037.5-582657", 0),
        ("another_class", CATALINA, "SSS_J103912.8-420020", 0),
        ("unusual_shape", CATALINA, "SSS_J134953.1-392249", 0),
        ("unexplained_scatter", GAIA, "2930525287803260288", 0),
        ("added_light", OGLE, "OGLE-LMC-CEP-2605", 0),
        ("odd_band_ratio", EROS, "278_158", 0),
    ],
}


def main(data: str, folder: str) -> None:
    wanted = [row for rows in PICTURES.values() for row in rows]
    names, curves = {name for _, _, name, _ in wanted}, []
    for catalog in {catalog for _, catalog, _, _ in wanted}:
        curves += [curve for curve in streamer.read(Path(data, f"{catalog}.parquet")) if curve.object_id in names]

    def exhibit(phenomenon: str, name: str, index: int) -> Exhibit:
        star = streamer.explain([curve for curve in curves if curve.object_id == name])
        shown = star._examination.exhibits(phenomenon)[index]
        return shown._replace(title=f"{phenomenon}: {name.removeprefix('SSS_')}")

    for picture, rows in PICTURES.items():
        figure = figure_of([exhibit(phenomenon, name, index) for phenomenon, _, name, index in rows])
        for axes in figure.axes:
            axes.set_title(axes.get_title("left").split(") ", 1)[1], loc="left", fontsize=8)
        Path(folder, f"{picture}.png").write_bytes(figure.png(dpi=110))


if __name__ == "__main__":
    main(*sys.argv[1:])
