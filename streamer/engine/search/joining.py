"""One star's curves to the single time series that the search takes."""

from collections.abc import Sequence
from dataclasses import replace

from streamer.curve import Curve
from streamer.errors import Unusable
from streamer.method.fit.photometry import Photometry
from streamer.method.paper.cleaning import PERIOD_RANGE, clean
from streamer.vocabulary import UNCLASSIFIED

FEWEST_IN_A_BAND = 5  # points; fewer hardly give the band's own mean and amplitude


def photometry_of(curves: Sequence[Curve], min_points: int) -> Photometry:
    """Clean and join the bands, which must have `min_points` between them. Raises `Unusable`.

    Of a star that came folded only the longest band is taken, since each may have an epoch of its own.
    """
    curves = sorted(curves, key=lambda curve: curve.band)
    # Cleaning wants a class, and a period with times. It makes no use of either.
    stand_ins = [replace(c, var_class=UNCLASSIFIED, period=1.0 if c.lacks_period else c.period) for c in curves]
    cleaned = clean(stand_ins, FEWEST_IN_A_BAND)
    points, kept = cleaned.points, cleaned.kept
    if not len(points):
        raise cleaned.refused[0]
    if not points.timed.any():
        points, kept = points.take([longest := int(points.counts.argmax())]), kept[[longest]]
    star = Photometry.of(points, [curves[i].band for i in kept])
    if len(star.time) < min_points:
        raise Unusable("too_few_points", f"the star has {len(star.time)} usable points; it needs {min_points}")
    return star


def period_in(curves: Sequence[Curve]) -> float | None:
    """The first usable period among a star's curves, whether it was given or found."""
    return next((c.period for c in curves if c.period and PERIOD_RANGE[0] <= c.period <= PERIOD_RANGE[1]), None)
