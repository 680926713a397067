"""The data of one plot, which the pages, the report and the figures all draw."""

from typing import NamedTuple

from streamer.curve import Floats


class Series(NamedTuple):
    """Points, or a line if `joined`. `label` names a band or an eclipse, or is empty where all are taken together."""

    label: str
    x: Floats
    y: Floats
    error: Floats | None = None
    joined: bool = False


class Exhibit(NamedTuple):
    """One plot. `kind` is fold, residual_fold, periodogram, o_minus_c, amplitude or mean.

    If `folded`, x is a phase in [0, 1). If `magnitudes`, y is drawn upside down. `marks` are labelled values of x.
    """

    kind: str
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    folded: bool = False
    magnitudes: bool = False
    marks: tuple[tuple[float, str], ...] = ()
