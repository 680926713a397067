"""The table with a row for each star: what `scan --stars` and `export --stars` write."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamer.curve import StarId
from streamer.engine import table as curves
from streamer.engine.batch import Extras
from streamer.engine.snapshot import Origin, Snapshot, StarCopy
from streamer.method.findings.record import Figure, decode_record
from streamer.output import column, with_provenance
from streamer.vocabulary import CATEGORIES

_AT_ONCE = 256  # stars, for which the scoring waits
_UNITS = {"period": "d", "_days": "d", "_mag": "mag", "_s_per_year": "s/yr", "_per_year": "1/yr", "_msun": "solMass"}


def _measured(name: str, description: str, unit: str = "", ucd: str = "") -> list[pa.Field]:
    error = column(f"{name}_err", pa.float64(), f"Standard error of {name}", unit, "stat.error" + f";{ucd}" * bool(ucd))
    return [column(name, pa.float64(), description, unit, ucd), error]


def _of_curves(*names: str) -> list[pa.Field]:
    return [curves.SCHEMA.field(name) for name in names]


SCHEMA = pa.schema(
    [
        *_of_curves("object_id", "survey"),
        column("ra", pa.float64(), "Right ascension", "deg", "pos.eq.ra;meta.main"),
        column("dec", pa.float64(), "Declination", "deg", "pos.eq.dec;meta.main"),
        *_of_curves("var_class", "period"),
        *_measured("fitted_period", "Period of the whole model", "d", "time.period"),
        *_measured("epoch", "Time of a primary eclipse, or of maximum light", "d", "time.epoch"),
        column("bands", pa.string(), "Its bands, parted by commas", ucd="instr.bandpass"),
        column("n_points", pa.int64(), "Usable points in all bands", ucd="meta.number"),
        *_of_curves("shortlisted", "priority", "false_alarm", "reason"),
        column("category", pa.string(), "Astrophysical, a catalog error or a data fault", ucd="meta.code.class"),
        *_of_curves("phenomenon", "known"),
        column("explanation", pa.string(), "The leading finding of a listed star", ucd="meta.note"),
        column("other_phenomena", pa.string(), "What else a listed star shows", ucd="meta.code.class"),
        column("other_class", pa.string(), "The class that it is like, if not its own", ucd="src.class"),
        *_measured("second_period", "Period of its other mode, modulation or eclipses", "d", "time.period"),
        *_measured("suggested_period", "The period that its finding suggests", "d", "time.period"),
        *_measured("primary_depth", "Depth of the primary eclipse", "mag", "src.var.amplitude"),
        *_measured("primary_width", "Its width at half depth, in cycles", ucd="time.phase"),
        *_measured("secondary_epoch", "Time of the next secondary eclipse", "d", "time.epoch"),
        *_measured("secondary_phase", "Phase of the secondary eclipse", ucd="time.phase"),
        *_measured("secondary_depth", "Depth of the secondary eclipse", "mag", "src.var.amplitude"),
        *_measured("secondary_width", "Its width at half depth, in cycles", ucd="time.phase"),
        *_of_curves("period_source", "class_source", "period_confidence", "class_confidence", "verdict"),
        column("note", pa.string(), "The reviewer's note", ucd="meta.note"),
        column("reviewer", pa.string(), "Who gave the verdict", ucd="meta.id"),
        *_of_curves("moved_by"),
    ]
)
_PART = SCHEMA.set(SCHEMA.get_field_index("priority"), pa.field("interest", pa.float64()))


def stars_of(ranker: Origin) -> pa.Table:
    """In order of priority. After `SCHEMA` come the figures of the leading findings, a column each."""
    return joined([part_of(ranker)])


def part_of(ranker: Origin) -> pa.Table:
    """One worker's rows, for `joined`. Each begins as the row of the star's longest curve."""
    snapshot, by_curve = ranker.snapshot(), curves.part_of(ranker).sort_by("n_points")
    stars = map(StarId, by_curve["survey"].to_pylist(), by_curve["object_id"].to_pylist())
    longest, parts = list({star: at for at, star in enumerate(stars)}.values()), [_PART.empty_table()]
    for start in range(0, len(longest), _AT_ONCE):
        rows = list(_rows(snapshot, by_curve.take(longest[start : start + _AT_ONCE]).to_pylist()))
        figures = {name for row in rows for name in row.get("evidence", ()) if not name.endswith("_err")}
        more = [field for name in figures - set(_PART.names) for field in _evidence(name)]
        columns = [pa.array([row.get(f.name) for row in rows], f.type, from_pandas=True) for f in (*_PART, *more)]
        parts.append(pa.table(columns, schema=pa.schema([*_PART, *more])))
    return with_provenance(pa.concat_tables(parts, promote_options="default"), snapshot.settings)


def joined(parts: Sequence[pa.Table]) -> pa.Table:
    """The table of these parts, as of different workers."""
    table = pa.concat_tables([*parts, _PART.empty_table()], promote_options="default")
    table = table.append_column(SCHEMA.field("priority"), curves.priorities(table))
    evidence = sorted(set(table.column_names) - {"interest", *SCHEMA.names})
    order = [(key, "ascending") for key in ("priority", "survey", "object_id")]
    return table.select([*SCHEMA.names, *evidence]).sort_by(order)


def _evidence(name: str) -> list[pa.Field]:
    unit = next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")
    return _measured(name, f"Evidence of the leading finding: {name.replace('_', ' ')}", unit, "stat.fit.param")


def _rows(snapshot: Snapshot, rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    stars = [StarId(row["survey"], row["object_id"]) for row in rows]
    copies, extras = snapshot.ask_shortlist(lambda _: _look_up(snapshot, stars))
    for star, row in zip(stars, rows, strict=True):
        if not (copy := copies.get(star)):  # it has been deleted since
            continue
        placed = next((each for at in copy.serials.tolist() if (each := extras[at]).ra is not None), Extras())
        row |= {"ra": placed.ra, "dec": placed.dec, "bands": ",".join(sorted(copy.bands)), "n_points": copy.n_points}
        row["suggested_period"] = None  # a flagged curve's is no finding of the star
        if entry := copy.entry:
            row |= entry.evidence | {name: getattr(entry, name) for name in ("evidence", "explanation", "other_class")}
            row["other_phenomena"] = ",".join(each.phenomenon for each in entry.other_findings) or None
        if verdict := snapshot.verdicts.get(str(star)):
            row |= {"note": verdict.note or None, "reviewer": verdict.reviewer or None}
        if (examined := snapshot.examined.get(star)) and examined.record:
            for name, figure in _fitted(examined.record).items():
                row[name], row[f"{name}_err"] = figure
        yield row | {"category": CATEGORIES.get(row["reason"])}


def _look_up(snapshot: Snapshot, stars: list[StarId]) -> tuple[dict[StarId, StarCopy], dict[int, Extras]]:
    """The positions are stored with the points."""
    copies = snapshot.stars(stars)
    serials = np.concatenate([np.empty(0, np.int64), *(copy.serials for copy in copies.values())])
    return copies, dict(zip(serials.tolist(), snapshot.points_of(serials)[1] if copies else (), strict=True))


def _fitted(encoded: bytes) -> dict[str, Figure]:
    record = decode_record(encoded)
    figures = {"fitted_period": record.fitted_period, "epoch": record.epoch}
    for name, eclipse in zip(("primary", "secondary"), record.eclipses, strict=False):
        figures |= {f"{name}_depth": eclipse.depth, f"{name}_width": eclipse.width}
    for time, phase in list(record.eclipse_times())[1:2]:
        figures |= {"secondary_epoch": time, "secondary_phase": phase}
    return figures
