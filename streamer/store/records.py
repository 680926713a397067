"""Examinations as rows of the table `examinations`, and back."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from streamer.curve import StarId
from streamer.engine.classes import Examined, Outline
from streamer.method.findings.record import VERSION

_NAMES = [*StarId._fields, *Outline._fields, "record", "version"]
COLUMNS = ", ".join(_NAMES)


def table_from(stars: Sequence[Examined]) -> pa.Table:
    rows = [(*examined.star, *examined.outline, examined.record, VERSION) for examined in stars]
    return pa.table(list(zip(*rows, strict=True)), _NAMES)


def examined_from(table: pa.Table) -> Iterator[Examined]:
    """`table` has `COLUMNS`. What an older release examined differently is left out."""
    columns = (column.to_numpy().tolist() for column in table.columns)
    for survey, object_id, *outline, record, version in zip(*columns, strict=True):
        if version == VERSION:
            yield Examined(StarId(survey, object_id), Outline(*outline), record)
