"""Plots that stand alone: in a notebook, or as a file."""

import re
import textwrap
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from markupsafe import Markup

from streamer.errors import FoldwatchError
from streamer.output import check_folder, replacing
from streamer.report import plots
from streamer.report.exhibits import draw
from streamer.report.rendering import asset
from streamer.report.svg import text_of
from streamer.report.views import StarDetail
from streamer.report.wording import days, number, spoken

_WIDTH, _LEFT, _PLOT_HEIGHT = 760, 68, 300  # pixels
_LINE = 100  # characters


class Figure:
    """A drawing that a notebook shows. `svg` is its text."""

    def __init__(self, svg: str) -> None:
        self.svg = svg

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<Figure: show it in a notebook, or save it as .svg>"

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as an SVG file."""
        path = Path(path)
        if path.suffix.lower() != ".svg":
            raise FoldwatchError(f"a figure is SVG; end the name {path} in .svg")
        check_folder(path)
        with replacing(path) as draft:
            draft.write_text(self.svg, encoding="utf-8")


class Sheet:
    """Text and charts on white. Places are in pixels from the top left; a chart's labels lie outside its box."""

    def __init__(self) -> None:
        self._parts: list[str] = []

    def write(self, x: int, y: int, text: str, kind: str = "plain") -> None:
        self._parts.append(f'<text class="{kind}" x="{x}" y="{y}">{text_of(text)}</text>')

    def place(self, chart: Markup, x: int, y: int, width: int, height: int) -> None:
        self._parts.append(f'<svg x="{x}" y="{y}" width="{width}" height="{height}" overflow="visible">{chart}</svg>')

    def legend(self, x: int, y: int, entries: Sequence[tuple[str, str]]) -> None:
        """Each entry is a kind of mark and its name."""
        for kind, name in entries:
            outline = {"dots": "m9-4h0", "spread": "m0-9h18v10h-18z"}.get(kind.split()[0], "m0-4h18")
            self._parts.append(f'<path class="{kind}" d="M{x} {y}{outline}"/>')
            self.write(x + 24, y, name)
            x += 44 + 7 * len(name)

    def figure(self, width: int, height: int) -> Figure:
        style = re.sub(r"var\(--\w+, (#\w+)\)", r"\1", asset("plots.css").partition("*/")[2])
        size = f'width="{width}" height="{height}" viewBox="0 0 {width} {height}"'
        paper = f'<style>{style}</style><rect width="{width}" height="{height}" rx="8" fill="#ffffff"/>'
        return Figure(f'<svg xmlns="http://www.w3.org/2000/svg" class="fw" {size}>{paper}{"".join(self._parts)}</svg>')


def star_figure(detail: StarDetail) -> Figure:
    """All a star's bands, and the plots that show why it is listed."""
    star, entry, sheet = detail.star, detail.entry, Sheet()
    facts = " ".join(filter(None, (star.survey, star.var_class)))
    why = f"{spoken(entry.reason)}: {entry.explanation}" if entry else ""
    y = _heading(sheet, star.object_id, f"{facts} · {'on' if entry else 'not on'} the shortlist", why)
    for drawing in map(draw, detail.plots):
        y = _panel(sheet, y, drawing.svg, drawing.title)
        if drawing.legend:
            sheet.legend(
                _LEFT,
                y := y + 14,
                [(kind if kind.startswith("model") else f"dots {kind}", name) for kind, name in drawing.legend],
            )
    return sheet.figure(_WIDTH, y + 16)


def curve_figure(detail: StarDetail) -> Figure:
    """A curve under its class average, and again at the suggested period if there is one."""
    star, reason, sheet = detail.star, detail.reason, Sheet()
    standing = f"rank {star.rank:,} of {detail.population.size:,} · score {number(star.score)} · {star.status}"
    why = f"{spoken(reason.diagnosis)}: {reason.explanation}" if star.diagnosis else ""
    y = _heading(sheet, star.object_id, f"{detail.population.key} · {standing}", why)
    y = _panel(
        sheet,
        y,
        plots.light_curve(detail.fold),
        f"Folded at {days(star.period)}" if detail.time else "As it came folded",
    )
    if detail.refolded:
        y = _panel(
            sheet, y, plots.light_curve(detail.refolded), f"Refolded at the suggested {days(detail.refolded.period)}"
        )
    total = len(detail.fold.mag)
    points = f"{plots.MOST_POINTS:,} of {total:,} points" if total > plots.MOST_POINTS else "points"
    marks = [("dots", points), ("own", "smoothed"), ("average", "class average"), ("spread", "its spread")]
    sheet.legend(_LEFT, y + 22, marks)
    return sheet.figure(_WIDTH, y + 38)


def _heading(sheet: Sheet, title: str, facts: str, sentence: str) -> int:
    """Write at the top, and say where the writing ends."""
    sheet.write(_LEFT, 28, title, "title")
    sheet.write(_LEFT, y := 48, facts)
    for line in textwrap.wrap(sentence, _LINE):
        sheet.write(_LEFT, y := y + 18, line, "label")
    return y


def _panel(sheet: Sheet, y: int, chart: Markup, heading: str) -> int:
    """Draw below `y`, and say where the drawing ends."""
    sheet.write(_LEFT, y + 28, heading, "heading")
    sheet.place(chart, _LEFT, y + 36, _WIDTH - _LEFT - 20, _PLOT_HEIGHT)
    return y + 36 + _PLOT_HEIGHT + 38
