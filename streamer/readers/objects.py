"""Curves from whatever a program has: curves, tables or paths."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from os import PathLike
from typing import Any

import numpy as np

from streamer.curve import Curve, time_resolution
from streamer.errors import FoldwatchError
from streamer.readers.files import Reading, read
from streamer.readers.formats.in_memory import is_table
from streamer.readers.timing import warn_if_coarse
from streamer.readers.warning_counter import Warnings


def curves_from(data: Any, *, incomplete: bool = False, **fields: Any) -> Iterator[Curve]:
    """`data` is a curve, a path, a table that `read` takes, or an iterable of curves or of the other two.

    `fields`, such as `period`, replace those of every curve unless they are None. With `incomplete`, a table's stars
    need have neither a period nor a class.
    """
    fields = {name: value for name, value in fields.items() if value is not None}
    if not isinstance(data, Reading):
        alone = isinstance(data, str | PathLike | dict) or is_table(data) or not np.iterable(data)
        items = iter([data] if alone else data)
        if (first := next(items, None)) is None and not alone:
            return iter(())
        if isinstance(first, Curve):
            data = _checked(chain([first], items))
        else:
            data = read(
                first, *items, period=fields.get("period"), var_class=fields.get("var_class"), find_periods=incomplete
            )
    return (replace(curve, **fields) for curve in data) if fields else iter(data)


def _checked(curves: Iterable[Curve]) -> Iterator[Curve]:
    """Warn of times that float32 has made too coarse. The readers give float64, and have warned already."""
    warnings = Warnings()
    for curve in curves:
        if not isinstance(curve, Curve):
            raise FoldwatchError(f"found {type(curve).__name__} among curves; give either curves or tables")
        if curve.period and isinstance(time := curve.time, np.ndarray) and (time.ndim, time.dtype) == (1, np.float32):
            warn_if_coarse(time_resolution(time), curve.period, curve.object_id, warnings)
        yield curve
    warnings.log()
