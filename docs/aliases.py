"""Draws EROS-1 stars at their catalog's period and at the search's: python -m docs.aliases EROS docs/aliases.svg"""

import sys
from dataclasses import replace

import numpy as np

import streamer
from streamer.engine.search.joining import photometry_of
from streamer.method.findings.exhibits import Exhibit, Series
from streamer.method.findings.sky import SIDEREAL_DAY
from streamer.method.fit.star_fit import StarFit
from streamer.method.periods.search import find_period
from streamer.report.exhibits import draw
from streamer.report.figure import Sheet
from streamer.report.listings import plot_of

ROWS = 6
WIDTH, HEIGHT, LEFT, TOP = 360, 150, 56, 84  # pixels
CLEAR = 12.0  # the logarithm of the odds by which the points alone must favour the search's period


def disputed(catalog: str):
    """The catalog's first stars whose period is a daily alias of a much better one, each with both periods."""
    stars: dict[str, list[streamer.Curve]] = {}
    for curve in streamer.read(catalog):
        stars.setdefault(curve.object_id, []).append(curve)
    for curves in stars.values():
        star, given = photometry_of([replace(curve, period=None) for curve in curves], 20), curves[0].period
        found = find_period(star, 0.04, 1000)
        if found and min(abs(abs(1 / found.period + sign / given) - SIDEREAL_DAY) for sign in (1, -1)) < 0.002:
            theirs, ours = (StarFit.rough(star, 1 / period) for period in (given, found.period))
            if ours.cost < theirs.cost - 2 * CLEAR:
                yield curves[0], star, ((given, theirs), (found.period, ours))


def main(catalog: str, picture: str) -> None:
    sheet = Sheet()
    sheet.write(LEFT, 32, "Periods in EROS-1's catalog that look like daily aliases", "title")
    sheet.write(LEFT, 52, "The better band, over two cycles. ± is the median distance of both bands from a fit.")
    for row, (curve, star, folds) in zip(range(ROWS), disputed(catalog), strict=False):
        for column, (period, fit) in enumerate(folds):
            x, y = LEFT + column * WIDTH, TOP + row * HEIGHT
            scatter = np.median(np.abs(fit.residual))
            whose = "search" if column else f"{curve.object_id} ({curve.var_class}), catalog"
            sheet.write(x, y, f"{whose}: {period:.4f} d, ±{scatter:.3f} mag")
            shown = star.band == 0
            points = [Series("", star.time[shown] / period % 1, star.mag[shown] + star.median[0])]
            fold = plot_of(Exhibit("residual_fold", "", "phase", "", points, folded=True, magnitudes=True))
            sheet.place(draw(fold, small=True).svg, x, y + 8, WIDTH - 48, HEIGHT - 46)
    bottom = TOP + ROWS * HEIGHT
    sheet.write(LEFT, bottom, "Photometry and catalog periods: EROS-1. Drawn by Foldwatch.")
    sheet.figure(LEFT + 2 * WIDTH - 24, bottom + 18).save(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
