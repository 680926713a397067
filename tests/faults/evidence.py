"""What a run leaves behind, and the guarantees that it must meet."""

import json
import time
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise

import msgspec
from kafka import TopicPartition

from consumers.kafka.clients import consumer
from consumers.kafka.partitioning import home_partition
from consumers.scorer.routing import Envelope
from streamer.curve import subject_in
from streamer.messages.curves import decode_curve
from streamer.messages.events import Event
from streamer.method.paper.centroid import Centroid
from streamer.store.copies import open_existing
from tests.curves import shapes
from tests.event_support import gist
from tests.faults.eruptions import is_changing, replayed
from tests.faults.traffic import is_bad
from tests.faults.tributaries import FOLDED, PERIOD, SEARCHED
from tests.support import wait_until

# For each topic of notices: the field that names one, and the statuses that may follow each.
_NOTICES = {
    "alerts": (
        "alert_id",
        {None: "flagged", "flagged": "confirmed retracted", "confirmed": "retracted", "retracted": "flagged"},
    ),
    "shortlist": (
        "entry_id",
        {None: "listed", "listed": "updated withdrawn", "updated": "updated withdrawn", "withdrawn": "listed"},
    ),
    "events": ("event_id", {None: "raised", "raised": "updated ended", "updated": "updated ended", "ended": "raised"}),
}


@dataclass
class Evidence:
    """Topics are as a `read_committed` subscriber sees them. A message is known by (partition, offset)."""

    good: list
    bad: list
    scored: list
    rejected: list
    alerts: list
    shortlist: list
    events: list
    replayed_events: list
    searched: list  # the curves that `search` published
    expected_tributaries: list
    exported: list  # the rows of every worker
    sums: list  # every worker's (partition, population, count, and the bytes of the sums)
    expected: list  # the curves that are left if the messages are taken in the order of their sending
    expected_sums: list


def await_drained(kafka):
    """Until the group has committed the whole curves topic."""
    places = [TopicPartition(kafka.topics.curves_topic, number) for number in range(kafka.topics.partitions)]
    with (
        consumer(kafka.cluster, group_id=kafka.group) as client,
        consumer(kafka.cluster, isolation_level="read_uncommitted") as probe,
    ):

        def drained():
            ends = client.end_offsets(places)
            committed = all((client.committed(place) or 0) == end for place, end in ends.items())
            return committed and ends == probe.end_offsets(places)  # workers write to the topic too

        wait_until(drained, "the group to drain")


def gather(fleet, workers, traffic):
    """Let `workers` drain the topic, and stop them."""
    kafka, topics = fleet.kafka, fleet.kafka.topics
    fleet.await_sharing(workers)
    await_drained(kafka)
    fleet.await_sharing(workers)
    fleet.stop(workers)
    fleet.tape.record()

    def values(topic):
        return [json.loads(record.value) for record in fleet.tape.records[topic]]

    produced = [record for record in fleet.tape.records[topics.curves_topic] if record.value and not record.headers]
    theirs = [record for record in produced if record.key.decode().startswith((FOLDED, SEARCHED))]
    ours = sum(value is not None for _, value in traffic.sent)
    assert len(produced) - len(theirs) == ours, "Kafka has lost or doubled a message"
    theirs = [(record.key, record.value) for record in sorted(theirs, key=lambda record: record.timestamp)]
    # A release's workers write no receipts. What they forwarded may have been left for today's to score.
    later = (r for r in fleet.tape.records[topics.curves_topic] if r.offset >= fleet.upgraded_at.get(r.partition, 0))
    left = {sent.arrival.version[1:] for sent in map(Envelope.of, later) if not sent.judged}
    good = [r for r in produced if not is_bad(r.value) and (r.partition, r.offset) in left]
    expected = _last_curves([*traffic.sent, *theirs])
    return Evidence(
        good=[(record.partition, record.offset) for record in good],
        bad=[(record.partition, record.offset) for record in produced if is_bad(record.value)],
        scored=[tuple(place) for receipt in values(fleet.receipts_topic) for place in receipt],
        rejected=[(r["origin"]["partition"], r["origin"]["offset"]) for r in values(topics.rejects_topic)],
        **{role: values(topics.of(role)) for role in _NOTICES},
        replayed_events=_with_released_sizes(replayed(produced), values(topics.events_topic), fleet.upgraded_on),
        searched=[decode_curve(value) for key, value in theirs if key.decode().startswith(SEARCHED)],
        expected_tributaries=traffic.tributaries.expected if traffic.tributaries else [],
        exported=[row for worker in workers for row in worker.export()],
        sums=[entry for worker in workers for entry in _stored_sums(worker)],
        expected=[(*curve.curve_id, curve.var_class, curve.period, len(curve.time)) for curve in expected],
        expected_sums=_sums_of(expected, topics.partitions),
    )


def _with_released_sizes(events, published, upgraded_on):
    """A release gave an outburst's mean size, where today's code gives its peak. All else must be the same."""
    sizes = {event["event_id"]: event["size"] for event in published if event["issued_at"] < upgraded_on}
    return [msgspec.structs.replace(event, size=sizes.get(event.event_id, event.size)) for event in events]


def alerts_of(kafka):
    return [json.loads(record.value) for record in kafka.read(kafka.topics.alerts_topic)]


def flags_in(rows):
    return {row["object_id"] for row in rows if row["flagged"]}


def overlap(these, those):
    """The share of the larger set that is in both."""
    return len(these & those) / max(len(these), len(those))


def await_audited(workers, stars):
    """Until each worker knows of all `stars`, has audited its own, and has issued no alert for two seconds."""

    def calm():
        if any(w.metric("population_size") != stars or w.metric("population_unaudited") for w in workers):
            return False
        before = [worker.metric("alerts_total") for worker in workers]
        time.sleep(2)
        return before == [worker.metric("alerts_total") for worker in workers]

    wait_until(calm, "the audits", timeout=180)


def _last_curves(sent):
    curves = {}
    for key, value in sent:
        if value is None:
            curves = {name: value for name, value in curves.items() if name.star_id != subject_in(key)}
        elif not is_bad(value):
            curves[subject_in(key)] = value
    return list(map(decode_curve, curves.values()))


def _sums_of(curves, partitions):
    groups = defaultdict(list)
    for curve in curves:
        home = home_partition(curve.curve_id.star_id, partitions)
        groups[home, (curve.survey, curve.var_class, curve.band)].append(curve)
    return _listed({place: Centroid.of(shapes(some)) for place, some in groups.items()})


def _stored_sums(worker):
    with closing(open_existing(worker.state)) as store:
        return _listed(store.sums())


def _listed(sums):
    return [(*place, centroid.count, centroid.sums.tobytes()) for place, centroid in sums.items()]


def breaches(evidence):
    """For each guarantee that was broken, some of the cases."""
    rows = evidence.exported
    held = [(*_subject(row), row["var_class"], row["period"], row["n_points"]) for row in rows]
    events = [Event.decode(json.dumps(event).encode()) for event in evidence.events]
    found = {
        "each good message is scored once": _difference(evidence.scored, evidence.good),
        "each bad message is rejected once": _difference(evidence.rejected, evidence.bad),
        "the events are those of a replay": _difference(
            gist(filter(is_changing, events)), gist(evidence.replayed_events)
        ),
        "no point and no star is lost by fold or search": _difference(
            [(*_subject(row)[:2], row["n_points"]) for row in rows if row["survey"] in (FOLDED, SEARCHED)],
            evidence.expected_tributaries,
        ),
        "each star is given its period once": _repeated(curve.object_id for curve in evidence.searched)
        + [curve.object_id for curve in evidence.searched if abs(curve.period - PERIOD) > 0.01],
        "no curve is with two workers": _repeated(map(_subject, rows)),
        "each curve is its last version": _difference(set(held), evidence.expected),
        "the centroids are undisturbed": [entry[:3] for entry in _difference(evidence.sums, evidence.expected_sums)],
    }
    found |= breaches_among({role: getattr(evidence, role) for role in _NOTICES}, rows)
    return {guarantee: cases[:5] for guarantee, cases in found.items() if cases}


def breaches_among(notices, rows):
    """Those that show in each topic's notices, and in the exported `rows`."""
    found = {
        "the last alerts agree with export": _difference(
            _standing(notices["alerts"], "retracted"), {_subject(row) for row in rows if row["flagged"]}
        ),
        "the last entries agree with export": _difference(
            _standing(notices["shortlist"], "withdrawn"), {_subject(row)[:2] for row in rows if row["shortlisted"]}
        ),
    }
    for role, (name, legal) in _NOTICES.items():
        found[f"{role}: none comes twice"] = _repeated(notice[name] for notice in notices[role])
        found[f"{role}: they follow each other"] = [
            subject for subject, history in _histories(notices[role]).items() if not _follows(history, legal)
        ]
    return {guarantee: cases for guarantee, cases in found.items() if cases}


def _subject(row):
    return tuple(row[field] for field in ("survey", "object_id", "band") if field in row)


def _histories(notices):
    histories = defaultdict(list)
    for notice in notices:
        histories[_subject(notice)].append(notice)
    return histories


def _standing(notices, ended):
    return [subject for subject, history in _histories(notices).items() if history[-1]["status"] != ended]


def _follows(history, legal):
    numbered = [notice["sequence"] for notice in history] == list(range(1, len(history) + 1))
    steps = pairwise([None, *(notice["status"] for notice in history)])
    return numbered and all(after in legal[before].split() for before, after in steps)


def _difference(these, those):
    these, those = Counter(these), Counter(those)
    return [*(these - those), *(those - these)]


def _repeated(items):
    return [item for item, count in Counter(items).items() if count > 1]
