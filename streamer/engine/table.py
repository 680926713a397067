"""The ranking as a table: what `scan` and `export` write."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import StarId
from streamer.engine import status
from streamer.engine.snapshot import Origin, PopulationCopy, Snapshot
from streamer.method.findings.record import decode_record
from streamer.method.reference.class_reference import false_alarm
from streamer.method.reference.diagnosis import diagnosis_name

SCHEMA = pa.schema(
    {
        "object_id": pa.string(),
        "survey": pa.string(),
        "var_class": pa.string(),
        "band": pa.string(),
        "period": pa.float64(),
        "n_points": pa.int64(),
        "score": pa.float64(),
        "rank": pa.int64(),
        "percentile": pa.float64(),
        "flagged": pa.bool_(),
        "diagnosis": pa.string(),
        "suggested_period": pa.float64(),
        "fast_score": pa.float64(),
        "exact_score": pa.float64(),
        "shortlisted": pa.bool_(),
        "priority": pa.int64(),
        "false_alarm": pa.float64(),
        "reason": pa.string(),
        "second_period": pa.float64(),
        "period_source": pa.string(),
        "class_source": pa.string(),
        "period_confidence": pa.float64(),
        "class_confidence": pa.float64(),
        "verdict": pa.string(),
        "moved_by": pa.string(),
        "phenomenon": pa.string(),
        "known": pa.bool_(),
        "fitted_period": pa.float64(),
        "secondary_phase": pa.float64(),
    }
)
_PART = SCHEMA.set(SCHEMA.get_field_index("priority"), pa.field("interest", pa.float64()))


def table_of(ranker: Origin) -> pa.Table:
    """Oddest first: by percentile, which compares across populations as scores do not."""
    return joined([part_of(ranker)])


def part_of(ranker: Origin) -> pa.Table:
    """One worker's rows, for `joined`. They have their star's `interest`, and no priority yet."""
    snapshot = ranker.snapshot()
    parts = [_part(population, snapshot) for population in snapshot.populations.values()]
    table = pa.concat_tables([_PART.empty_table(), *parts])
    return _with_order(table, snapshot) if snapshot.settings.shortlist else table


def joined(parts: Sequence[pa.Table]) -> pa.Table:
    """The table of these parts, as of different workers. `priority` counts the stars of them all."""
    table = pa.concat_tables([_PART.empty_table(), *parts], promote_options="default")  # a worker may be older
    keys = ("percentile", "score", "survey", "object_id", "band")
    table = table.append_column("priority", _priorities(table)).select(SCHEMA.names)
    return table.sort_by([(key, "ascending") for key in keys])


def _with_order(table: pa.Table, snapshot: Snapshot) -> pa.Table:
    curves = list(map(StarId, table["survey"].to_pylist(), table["object_id"].to_pylist()))
    numbers = {star: number for number, star in enumerate(dict.fromkeys(curves))}
    order = snapshot.learning.order(list(numbers), explained=snapshot.listed)
    named = [", ".join(map(str, influences)) or None for influences in order.moved_by]
    rows = np.array([numbers[star] for star in curves], np.int64)
    for name, by_star in (("interest", pa.array(order.interest)), ("moved_by", pa.array(named, pa.string()))):
        table = table.set_column(_PART.get_field_index(name), name, by_star.take(rows))
    return table


def _priorities(table: pa.Table) -> pa.Array:
    keys = [("interest", "descending"), ("survey", "ascending"), ("object_id", "ascending")]
    order, priorities = pc.sort_indices(table, keys).to_numpy(), np.ones(len(table), np.int64)
    survey, name = (table[key].take(order).to_numpy() for key in ("survey", "object_id"))
    priorities[order[1:]] += np.cumsum((survey[1:] != survey[:-1]) | (name[1:] != name[:-1]))
    return pa.array(priorities, mask=table["interest"].is_null().to_numpy())


def _part(population: PopulationCopy, snapshot: Snapshot) -> pa.Table:
    rows, living = population.rows, population.living
    curves, scores = rows.curve_id[living].tolist(), rows.score[living]
    flagged = status.standing(rows.status[living])
    reasons = [snapshot.diagnosis(curve) if odd else None for curve, odd in zip(curves, flagged.tolist(), strict=True)]
    stars = [curve.star_id for curve in curves]
    standing, examined = list(map(snapshot.listed.get, stars)), list(map(snapshot.examined.get, stars))
    surprises = np.array([each.surprise if each else np.nan for each in examined])
    records = [decode_record(each.record) if each and each.record else None for each in examined]
    findings = [
        next(iter(each.findings(lead=entry.reason)), None) if entry and each else None
        for entry, each in zip(standing, examined, strict=True)
    ]
    leads = [finding or entry for finding, entry in zip(findings, standing, strict=True)]
    percentiles = population.ranks
    columns = {
        "object_id": [curve.object_id for curve in curves],
        "survey": [curve.survey for curve in curves],
        "var_class": rows.var_class[living],
        "band": [curve.band for curve in curves],
        "period": rows.period[living],
        "n_points": rows.n_points[living],
        "score": population.reported(scores),
        "rank": np.rint(percentiles.rank(scores)).astype(np.int64),
        "percentile": 100 * percentiles.share(scores),
        "flagged": flagged,
        "diagnosis": [
            why and (diagnosis_name(lead) if lead else why.name) for why, lead in zip(reasons, findings, strict=True)
        ],
        "suggested_period": [
            (each := lead or why) and each.suggested_period for why, lead in zip(reasons, leads, strict=True)
        ],
        "fast_score": rows.correlation[living],
        "exact_score": rows.exact_score[living],
        "shortlisted": [entry is not None for entry in standing],
        **dict.fromkeys(("interest", "moved_by"), [None] * len(stars)),
        "false_alarm": false_alarm(surprises),
        **{
            name: [lead and getattr(lead, name) for lead in leads]
            for name in ("reason", "second_period", "phenomenon", "known")
        },
        "fitted_period": [star and star.fitted_period.value for star in records],
        "secondary_phase": [star.eclipses[1].phase.value if star and star.eclipses[1:] else None for star in records],
        **rows.provenances(living),
        "verdict": list(map(snapshot.judged.get, stars)),
    }
    return pa.table([pa.array(columns[field.name], field.type, from_pandas=True) for field in _PART], schema=_PART)
