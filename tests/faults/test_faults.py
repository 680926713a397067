"""The short set. `make soak` has every kind of fault, many times over."""

from dataclasses import replace

import pytest

from tests.faults.evidence import breaches
from tests.faults.harness import CATCH_UP_STEPS, COMMIT_STEPS, run
from tests.kafka_support import local_broker


@pytest.fixture(scope="module")
def evidence(broker, tmp_path_factory):
    faults = [
        *(f"kill at {step}" for step in (*COMMIT_STEPS, CATCH_UP_STEPS[1], "audit")),
        *("freeze at after_sends", "kill at standby", "fold loses its disk", "search killed", "cut off", "disk full"),
    ]
    return run(broker, tmp_path_factory.mktemp("faults"), faults, seed=1, burst=6)


def test_the_guarantees_hold_through_faults(evidence):
    assert breaches(evidence) == {}
    assert evidence.rejected
    assert {alert["status"] for alert in evidence.alerts} == {"flagged", "confirmed", "retracted"}
    assert {event["status"] for event in evidence.events} >= {"raised", "ended"}


def test_the_guarantees_hold_on_a_cluster_that_loses_a_broker(tmp_path):
    with local_broker(nodes=3) as cluster:
        assert breaches(run(cluster, tmp_path, ["transaction coordinator killed"], seed=4, burst=6)) == {}


@pytest.mark.parametrize(
    ("defect", "fault", "guarantees"),
    [
        # An alert that is lost shows in its star's next one, or else in the export.
        (
            "store_first",
            "kill at before_kafka",
            {"alerts: they follow each other", "the last alerts agree with export"},
        ),
        # One that is forgotten is missing from the export until it is issued again.
        ("no_changelogs", "store deleted", {"alerts: none comes twice", "the last alerts agree with export"}),
        ("no_fencing", "freeze at before_kafka", {"each good message is scored once"}),
    ],
)
def test_a_defect_is_caught(broker, tmp_path, defect, fault, guarantees):
    assert guarantees & breaches(run(broker, tmp_path, [fault], seed=2, workers=1, defect=defect)).keys()


@pytest.mark.parametrize(
    ("field", "spoil", "guarantee"),
    [
        ("scored", lambda places: places[1:], "each good message is scored once"),
        ("scored", lambda places: [*places, places[0]], "each good message is scored once"),
        ("rejected", lambda places: places[1:], "each bad message is rejected once"),
        ("rejected", lambda places: [*places, places[0]], "each bad message is rejected once"),
        ("alerts", lambda alerts: [*alerts, alerts[0]], "alerts: none comes twice"),
        ("alerts", lambda alerts: [a for a in alerts if a["sequence"] != 1], "alerts: they follow each other"),
        ("alerts", lambda alerts: [a | {"status": "flagged"} for a in alerts], "alerts: they follow each other"),
        ("exported", lambda rows: [row | {"flagged": False} for row in rows], "the last alerts agree with export"),
        ("shortlist", lambda entries: [*entries, entries[0]], "shortlist: none comes twice"),
        ("shortlist", lambda entries: [], "the last entries agree with export"),
        ("events", lambda events: [e for e in events if e["sequence"] != 1], "the events are those of a replay"),
        ("events", lambda events: events[::-1], "events: they follow each other"),
        ("exported", lambda rows: [*rows, rows[0]], "no curve is with two workers"),
        ("exported", lambda rows: [rows[0] | {"period": 1.0}, *rows[1:]], "each curve is its last version"),
        ("searched", lambda curves: [*curves, curves[0]], "each star is given its period once"),
        ("expected_tributaries", lambda curves: curves[1:], "no point and no star is lost by fold or search"),
        ("sums", lambda sums: [(*sums[0][:3], *sums[1][3:]), *sums[1:]], "the centroids are undisturbed"),
    ],
)
def test_each_check_can_fail(evidence, field, spoil, guarantee):
    assert guarantee in breaches(replace(evidence, **{field: spoil(getattr(evidence, field))}))
