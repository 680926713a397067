"""What a catalog such as VSX already says of a star."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from streamer.curve import Curve
from streamer.errors import FoldwatchError
from streamer.readers.catalog import Catalog, load_catalog
from streamer.readers.formats.archives import load_archives
from streamer.readers.input_file import InputFile
from streamer.readers.options import ReadOptions
from streamer.readers.tables.roles import ColumnFinder
from streamer.readers.warning_counter import Warnings

log = logging.getLogger(__name__)


class KnownTypes:
    """A table of ids or positions, with a column of types. Of `options`, the radius, encoding and archives apply."""

    def __init__(self, path: str | PathLike[str], options: ReadOptions = ReadOptions()) -> None:  # noqa: B008
        path, warnings = Path(path).expanduser(), Warnings()
        finder = ColumnFinder(catalog=True, archives=load_archives(options.archives))
        table, _ = load_catalog(InputFile(path, options.encoding), finder, warnings)
        if table["var_class"].null_count == table["subtype"].null_count == len(table):
            raise FoldwatchError(f"the catalog {path} gives no types; name their column type, class or subtype")
        self._catalog = Catalog(table, path, options.radius, warnings)
        warnings.log()

    def of(self, object_id: str, ra: float | None = None, dec: float | None = None) -> str:
        """The class and subtype of the star's rows, such as "RRAB/BL" or "CEP F/1O"; empty if it is not listed."""
        rows = self._catalog.rows_of(object_id, np.nan if ra is None else ra, np.nan if dec is None else dec)
        return " ".join(dict.fromkeys(row[name] for row in rows for name in ("var_class", "subtype") if row[name]))


def with_known(
    curves: Iterable[Curve], path: str | PathLike[str] | None, options: ReadOptions | None = None
) -> Iterator[Curve]:
    """The curves, with what the catalog at `path`, if any, says of each added to the `subtype` in its `meta`."""
    if path is None:
        return iter(curves)
    return _marked(curves, KnownTypes(path, options or ReadOptions()), Path(path))


def _marked(curves: Iterable[Curve], known: KnownTypes, path: Path) -> Iterator[Curve]:
    matched = False
    for curve in curves:
        if types := known.of(curve.object_id, curve.ra, curve.dec):
            meta, matched = curve.meta or {}, True
            curve = replace(curve, meta=meta | {"subtype": f"{meta.get('subtype') or ''} {types}".lstrip()})
        yield curve
    if not matched:
        log.warning("the catalog %s has none of these stars, by id or by position", path)
