import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from markupsafe import escape
from PIL import Image

import streamer
from streamer.report import plots
from streamer.report.exhibits import draw
from streamer.report.svg import decade_ticks, even_ticks
from streamer.report.views import Fold, Histogram, Plot, Series
from streamer.report.wording import catalog_links, chance
from tests.browser_support import MARKUP_ID
from tests.curves import changed, sawtooth, survey


def fold_of(phase, mag, err=None):
    flat = [float(np.median(mag))] * 256
    return Fold(1.0, list(phase), list(mag), err, flat, flat, [0.0] * 256)


def mark(svg, kind):
    return next((element for element in ElementTree.fromstring(svg).iter() if element.get("class") == kind), None)


def dots(svg, kind="dots"):
    """As shares of the box, from its top left."""
    steps = re.findall(r"m(-?\d+) (-?\d+)", mark(svg, kind)[0].get("d"))
    return np.array(steps, float).cumsum(axis=0) / (1200, 640)


def test_a_curve_is_drawn_over_two_cycles_brighter_up_and_true_to_its_ticks():
    svg = plots.light_curve(fold_of([0.2, 0.5, 0.8], [15.0, 15.4, 16.0], [0.1, 0.05, 0.05]))
    ticks = {text.text: text for text in ElementTree.fromstring(svg).iter("text")}
    across, down = dots(svg).T
    np.testing.assert_allclose(across, [0.1, 0.25, 0.4])
    np.testing.assert_allclose(down, [float(ticks[m].get("y")[:-1]) / 100 for m in ("15.0", "15.4", "16.0")], atol=2e-3)
    assert down[0] < down[2]
    assert mark(svg, "dots")[1].get("x") == "600"
    first_bar = int(re.search(r"v(\d+)", mark(svg, "errors")[0].get("d"))[1]) / 640
    assert first_bar == pytest.approx(0.2 * (down[2] - down[0]), abs=3e-3)
    assert {"Phase", "Magnitude"} <= ticks.keys()


def test_a_wild_point_goes_to_the_edge_and_a_crowd_is_thinned():
    phase = np.linspace(0, 1, 500, endpoint=False)
    svg = plots.light_curve(fold_of(phase, np.r_[25, 15 + 0.1 * np.sin(7 * phase[1:])]))
    assert dots(svg, "dots beyond").tolist() == [[0, 1]]
    assert np.ptp(dots(svg)[:, 1]) > 0.8
    assert mark(svg, "errors") is None
    assert len(dots(plots.light_curve(fold_of(phase, 15 + phase), most_points=100))) == 100


def test_bands_are_shifted_apart_by_what_the_legend_says_and_a_brief_eclipse_stays_on_the_scale():
    phase = np.linspace(0, 1, 400, endpoint=False)
    wave = 0.1 * np.sin(2 * np.pi * phase) + 0.8 * (phase < 0.007)
    series = [
        Series(band, phase.tolist(), (mean + wave).tolist(), None, False) for band, mean in (("I", 15), ("V", 19))
    ]
    drawing = draw(Plot("fold", "Folded", "phase", "magnitude", series, True, True, []), most_points=400)
    upper, lower = (dots(drawing.svg, f"dots band{i}")[:, 1] for i in range(2))
    assert upper.max() <= lower.min() and mark(drawing.svg, "dots beyond") is None
    shift = float(drawing.legend[1][1].removeprefix("V − "))
    assert (lower.max() - upper.max()) / np.ptp(upper) * np.ptp(wave) == pytest.approx(4 - shift, abs=0.02)


def test_a_model_is_shifted_with_its_band_and_a_peak_stays_on_a_whole_plot():
    phase = np.linspace(0, 1, 200, endpoint=False).tolist()
    series = [Series("I", phase, [12, *(15 + 0.1 * np.sin(7 * np.array(phase[1:])))], None, False)]
    series += [Series("V", phase, [19.0] * 200, None, joined) for joined in (False, True)]
    plot = Plot("fold", "Folded", "phase", "magnitude", series, True, True, [])
    clipped, whole = draw(plot).svg, draw(plot, most_points=200, whole=True).svg
    assert mark(clipped, "dots beyond") is not None and mark(whole, "dots beyond") is None
    assert dots(whole, "dots band0")[:, 1].min() < 0.1
    level = int(re.match(r"M\d+ (\d+)", mark(whole, "model")[0].get("d"))[1]) / 640
    assert dots(whole, "dots band1")[:, 1] == pytest.approx(level)


def test_a_chance_is_printed_no_finer_than_it_was_tested():
    assert list(map(chance, [0, 1e-5, 3.4e-5, 0.00096, 1])) == ["≤ 0.00001", "≤ 0.00001", "0.00003", "0.001", "1"]


def test_the_threshold_stands_at_its_place_on_a_logarithmic_axis():
    svg = plots.histogram(Histogram(True, [1e-4, 1e-2, 1], [3, 900], [3, 0]), 1e-2, "auto")
    assert mark(svg, "rule").get("x1") == "50.00%"
    assert [mark(svg, kind).get("d").count("M") for kind in ("bars", "bars odd")] == [2, 1]


def test_the_colour_scale_is_a_png_from_light_to_dark():
    data = base64.b64decode(re.search(r'base64,([^"]+)', plots.colour_bar())[1])
    (greys,) = np.asarray(Image.open(io.BytesIO(data)).convert("L"), int)
    assert len(greys) == 256
    assert (np.diff(greys[::8]) < 0).all()


def test_ticks_are_round():
    assert [text for _, text in even_ticks(-0.013, 0.031, 5)] == ["−0.01", "0.00", "0.01", "0.02", "0.03"]
    assert [text for _, text in decade_ticks(-9.5, 0.1, 4)] == ["10⁻⁹", "10⁻⁶", "10⁻³", "1"]


def test_catalog_links_keep_the_sign_and_need_a_position():
    assert "Coord=350.000000+%2B5.500000" in catalog_links(-10, 5.5)["SIMBAD"]
    assert catalog_links(80.25, -69) == {
        "SIMBAD": "https://simbad.cds.unistra.fr/simbad/sim-coo?Coord=80.250000+-69.000000&Radius=10&Radius.unit=arcsec",
        "VSX": "https://vsx.aavso.org/index.php?view=results.get&coords=80.250000+-69.000000&format=d&size=10&geom=r&unit=3",
    }
    assert catalog_links(80.25, None) == catalog_links(80.25, 95) == {}


@pytest.fixture(scope="module")
def ranking():
    twice = [sawtooth("twice", band=band) for band in "VI"]
    folded = changed(sawtooth("folded"), time=None, period=None, mag_err=None, phase=np.linspace(0, 0.99, 200))
    odd = changed(sawtooth(MARKUP_ID + "\x00", survey="simulated", band="I"), period=1.234)
    return streamer.rank([*survey(120), *twice, folded, odd, sawtooth("short", points=5)])


@pytest.mark.parametrize("name", ["SIM-0000001", "twice", "folded", MARKUP_ID + "\x00"])
def test_a_star_is_plotted_as_a_whole_svg_document(ranking, name, tmp_path):
    figure = ranking.plot(name)
    figure.save(tmp_path / "star.svg")
    root = ElementTree.parse(tmp_path / "star.svg").getroot()
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert name.replace("\x00", "\\x00") in root.itertext()
    assert "var(" not in figure.svg
    assert (tmp_path / "star.svg").read_text(encoding="utf-8") == figure._repr_svg_()


def test_what_cannot_be_plotted_says_why(ranking, tmp_path):
    for name, words in {"twice": "band='I'; survey='', band='V'", "nobody": "no star", "short": "rejected"}.items():
        with pytest.raises(streamer.FoldwatchError, match=words):
            ranking.plot(name, band="K")
    with pytest.raises(streamer.FoldwatchError, match=r"end the name .* in \.svg"):
        ranking.plot("twice", band="V").save(tmp_path / "star.png")


def test_a_notebook_shows_the_shortlist_as_text(ranking):
    html = ranking._repr_html_()
    assert html.count("<tr>") == 1 + len(ranking.shortlist()) > 1
    assert str(escape(ranking.shortlist()[0].explanation)) in html
    assert "&lt;img" in html
    assert "<img" not in html
