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
from streamer.output import column, with_provenance

SCHEMA = pa.schema(
    [
        column("object_id", pa.string(), "The star's id", ucd="meta.id;meta.main"),
        column("survey", pa.string(), "Its survey", ucd="meta.dataset"),
        column("var_class", pa.string(), "Its class of variability", ucd="src.class"),
        column("band", pa.string(), "The curve's band", ucd="instr.bandpass"),
        column("period", pa.float64(), "The period that was given, found or accepted", "d", "time.period"),
        column("n_points", pa.int64(), "Usable points", ucd="meta.number"),
        column("score", pa.float64(), "The curve's score; lower is odder", ucd="stat.value"),
        column("rank", pa.int64(), "Its place in its population, the oddest first", ucd="stat.rank"),
        column("percentile", pa.float64(), "Its place in its population, from 0 to 100", ucd="stat.rank"),
        column("flagged", pa.bool_(), "Whether the curve stands flagged or confirmed", ucd="meta.code"),
        column("diagnosis", pa.string(), "Why a flagged curve is odd", ucd="meta.code.class"),
        column("suggested_period", pa.float64(), "A period that fits better than the given one", "d", "time.period"),
        column("fast_score", pa.float64(), "Its correlation with the class average", ucd="stat.correlation"),
        column("exact_score", pa.float64(), "Its mean r² with all others, if audited", ucd="stat.correlation"),
        column("shortlisted", pa.bool_(), "Whether the star is on the shortlist", ucd="meta.code"),
        column("priority", pa.int64(), "1 for the star to look at first", ucd="stat.rank"),
        column(
            "false_alarm", pa.float64(), "The share of ordinary stars that would seem as odd", ucd="stat.probability"
        ),
        column("reason", pa.string(), "Why a listed star is listed", ucd="meta.code.class"),
        column("second_period", pa.float64(), "Period of its other mode, modulation or eclipses", "d", "time.period"),
        column("period_source", pa.string(), "Whether the period was given, found or accepted", ucd="meta.code"),
        column("class_source", pa.string(), "Whether the class was given, found or accepted", ucd="meta.code"),
        column(
            "period_confidence", pa.float64(), "The probability that a found period is right", ucd="stat.probability"
        ),
        column("class_confidence", pa.float64(), "The probability that a found class is right", ucd="stat.probability"),
        column("verdict", pa.string(), "The reviewer's verdict on the star", ucd="meta.code.qual"),
        column("moved_by", pa.string(), "The judged stars that have moved its priority most", ucd="meta.note"),
        column("phenomenon", pa.string(), "A finer name than the reason", ucd="meta.code.class"),
        column("known", pa.bool_(), "Whether its subtype or a catalog says so already", ucd="meta.code"),
        column("fitted_period", pa.float64(), "Period of the whole model", "d", "time.period"),
        column("secondary_phase", pa.float64(), "Phase of the secondary eclipse", ucd="time.phase"),
    ]
)
_PART = SCHEMA.set(SCHEMA.get_field_index("priority"), pa.field("interest", pa.float64()))

_PROVENANCE = ("period_source", "period_confidence", "class_source", "class_confidence")


def table_of(ranker: Origin) -> pa.Table:
    """Oddest first: by percentile, which compares across populations as scores do not."""
    return joined([part_of(ranker)])


def part_of(ranker: Origin) -> pa.Table:
    """One worker's rows, for `joined`. They have their star's `interest`, and no priority yet."""
    snapshot = ranker.snapshot()
    parts = [_part(population, snapshot) for population in snapshot.populations.values()]
    table = pa.concat_tables([_PART.empty_table(), *parts])
    return with_provenance(_with_order(table, snapshot) if snapshot.settings.shortlist else table, snapshot.settings)


def joined(parts: Sequence[pa.Table]) -> pa.Table:
    """The table of these parts, as of different workers. `priority` counts the stars of them all."""
    table = pa.concat_tables([_PART.empty_table(), *parts], promote_options="default")  # a worker may be older
    keys = ("percentile", "score", "survey", "object_id", "band")
    table = table.append_column(SCHEMA.field("priority"), priorities(table)).select(SCHEMA.names)
    table = table.replace_schema_metadata(parts[0].schema.metadata if parts else None)
    return table.sort_by([(key, "ascending") for key in keys])


def _with_order(table: pa.Table, snapshot: Snapshot) -> pa.Table:
    curves = list(map(StarId, table["survey"].to_pylist(), table["object_id"].to_pylist()))
    numbers = {star: number for number, star in enumerate(dict.fromkeys(curves))}
    order = snapshot.learning.order(list(numbers), explained=snapshot.listed)
    named = [", ".join(map(str, influences)) or None for influences in order.moved_by]
    rows = np.array([numbers[star] for star in curves], np.int64)
    for name, by_star in (("interest", pa.array(order.interest)), ("moved_by", pa.array(named, pa.string()))):
        table = table.set_column(_PART.get_field_index(name), _PART.field(name), by_star.take(rows))
    return table


def priorities(table: pa.Table) -> pa.Array:
    """The place of each row's star, by its `interest`."""
    keys = [("interest", "descending"), ("survey", "ascending"), ("object_id", "ascending")]
    order, places = pc.sort_indices(table, keys).to_numpy(), np.ones(len(table), np.int64)
    survey, name = (table[key].take(order).to_numpy() for key in ("survey", "object_id"))
    places[order[1:]] += np.cumsum((survey[1:] != survey[:-1]) | (name[1:] != name[:-1]))
    return pa.array(places, mask=table["interest"].is_null().to_numpy())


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
    percentiles, provenances = population.ranks, list(map(rows.provenance, living.tolist()))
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
        **{name: [each[name] for each in provenances] for name in _PROVENANCE},
        "verdict": list(map(snapshot.judged.get, stars)),
    }
    return pa.table([pa.array(columns[field.name], field.type, from_pandas=True) for field in _PART], schema=_PART)
