"""Draws exhibits with matplotlib, for a journal or a message. Any thread may draw, as pyplot is not used."""

import io
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamer.errors import FoldwatchError
from streamer.method.findings.exhibits import Exhibit, Series
from streamer.output import check_folder, replacing
from streamer.report.exhibits import layout, signed
from streamer.text import printable

_WIDTH, _ROW = 7.1, 2.3  # inches; the width is that of a journal's two columns
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, for the colour-blind
_MARKERS = "os^Dv<"  # for print in grey
_MOST_BARS, _MOST_VECTORS = 600, 3000  # points; more get no error bars, and become an image within a PDF
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a star's name may hold a dollar sign
    "pdf.fonttype": 42,  # journals refuse Type 3
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "legend.frameon": False,
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **dict.fromkeys(("xtick.top", "ytick.right", "xtick.minor.visible", "ytick.minor.visible"), True),
}
_drawing = threading.RLock()  # matplotlib's settings and fonts are global


class StarFigure(Figure):
    """A matplotlib figure that a notebook shows."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as PDF, PNG or SVG, by the extension of `path`."""
        check_figure_path(path := Path(path))
        with replacing(path) as draft, draft.open("wb") as file:
            self._write(file, path.suffix.lower()[1:], 300)

    def png(self, dpi: int = 130) -> bytes:
        self._write(file := io.BytesIO(), "png", dpi)
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()

    def _write(self, file: IO[bytes], kind: str, dpi: int) -> None:
        with _styled():
            self.savefig(file, format=kind, dpi=dpi)


def check_figure_path(path: Path) -> None:
    """Refuse, before any work is done, a file that could not be written after it."""
    if path.suffix.lower() not in (".pdf", ".png", ".svg"):
        raise FoldwatchError(f"cannot tell a format from the name {path}; end it in one of .pdf, .png, .svg")
    check_folder(path)


def figure_of(exhibits: Sequence[Exhibit], title: str = "") -> StarFigure:
    """Two exhibits to a row. If their number is odd, the first has a row to itself."""
    alone = len(exhibits) % 2
    rows = max(math.ceil(len(exhibits) / 2), 1)
    with _styled():
        figure = StarFigure((_WIDTH, _ROW * rows + 0.5), layout="constrained")
        grid = figure.add_gridspec(rows, 2)
        if title:
            figure.suptitle(printable(title), fontweight="bold", fontsize=10)
        for number, exhibit in enumerate(exhibits):
            axes = figure.add_subplot(grid[0, :] if number < alone else grid[divmod(number + alone, 2)])
            axes.set_title(f"({chr(ord('a') + number)}) " * (len(exhibits) > 1) + printable(exhibit.title))
            _draw(axes, exhibit)
    return figure


@contextmanager
def _styled() -> Iterator[None]:
    with _drawing, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _draw(axes: Axes, exhibit: Exhibit) -> None:
    """A phase runs over two cycles. A line that has the label of some points is their model."""
    shifts, (low, high) = layout(exhibit)
    series = [each._replace(y=each.y + shifts[each.label]) for each in exhibit.series if each.label in shifts]
    dotted, legend = {each.label for each in series if not each.joined}, {}
    total = sum(len(each.x) for each in series if not each.joined)
    for each in map(_twice, series) if exhibit.folded else series:
        style = sorted(shifts).index(each.label) % len(_COLOURS)
        if each.joined:
            colour = "black" if each.label in dotted else _COLOURS[style]
            [drawn] = axes.plot(each.x, each.y, color=colour, lw=0.5 if exhibit.kind == "periodogram" else 0.9)
        else:
            drawn = _draw_points(axes, each, style, total, (low, high))
        if each.label and not (each.joined and each.label in dotted):
            legend[printable(each.label, 40) + signed(shifts[each.label])] = drawn
    for number, (at, label) in enumerate(exhibit.marks):
        axes.axvline(at, color="0.4", lw=0.6, ls="--", zorder=0)
        place = at, 0.92 - 0.08 * number
        axes.annotate(printable(label), place, (3, 0), axes.get_xaxis_transform(), "offset points", fontsize=7)
    x_label, y_label = (printable(label[:1].upper() + label[1:]) for label in (exhibit.x_label, exhibit.y_label))
    axes.set(xlabel=x_label, ylabel=y_label, ylim=(high, low) if exhibit.magnitudes else (low, high))
    axes.locator_params("x", nbins=4)
    if exhibit.folded:
        axes.set_xlim(0, 2)
    if legend:  # beside the frame, where it hides no point
        axes.legend(legend.values(), legend, loc="upper left", bbox_to_anchor=(1, 1), handlelength=0.8, borderpad=0)


def _draw_points(axes: Axes, series: Series, style: int, total: int, limits: tuple[float, float]) -> Any:
    """A point beyond the axis is a cross on its edge."""
    x, y, colour, inside = series.x, series.y, _COLOURS[style], series.y.clip(*limits) == series.y
    if series.error is not None and total <= _MOST_BARS:
        axes.vlines(x, y - series.error, y + series.error, colour, lw=0.5, alpha=0.5)
    axes.plot(x[~inside], y[~inside].clip(*limits), "x", color=colour, ms=3, mew=0.6)
    size = 6.0 if len(x) == 1 else 3.0 if total < 100 else 1.8 if total <= _MOST_VECTORS else 1.0
    return axes.plot(x, y, _MARKERS[style], color=colour, ms=size, mew=0, zorder=1.9, rasterized=total > _MOST_VECTORS)[
        0
    ]


def _twice(series: Series) -> Series:
    error = None if series.error is None else np.tile(series.error, 2)
    return series._replace(x=np.append(series.x, series.x + 1), y=np.tile(series.y, 2), error=error)
