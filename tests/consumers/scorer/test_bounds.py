"""What bounds a worker: the number of its populations, the size of its messages, and the notices that it keeps."""

import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from consumers.runtime.health import Health
from consumers.scorer.peers import Peers
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from streamer.engine.audit_messages import encode_audits
from streamer.engine.rows import objects
from streamer.engine.versions import Arrival, Version
from streamer.messages.alerts import Alert
from streamer.messages.events import Event
from streamer.settings import Settings
from streamer.store.copies import open_existing, worker_starting
from streamer.store.curve_store import FILE_NAME, CurveStore
from streamer.store.database import StoreBusy
from streamer.store.notice_store import KEPT_NOTICES
from tests.curves import Message, changed, messages, sawtooth, survey
from tests.event_support import NOW, star, until

LONGEST = "\x01" * 196  # JSON writes each in six bytes


@pytest.fixture
def scorer_with(tmp_path):
    with closing(CurveStore(tmp_path / FILE_NAME)) as store:
        yield lambda **given: Scorer(store, Settings(shortlist=False, **given), Auditing(audit_cpu=0), Health())


def turn(scorer, curves):
    scorer.store.write((outcome := scorer.score(messages(curves))).changes)
    return outcome


@pytest.mark.parametrize("mending", ["corrected", "deleted"])
def test_junk_classes_give_up_their_places(scorer_with, mending):
    scorer, junk = scorer_with(max_populations=3), [sawtooth(str(i), i, var_class=f"junk {i // 2}") for i in range(6)]
    turn(scorer, junk)
    assert [each.reason for each in turn(scorer, [sawtooth("real", var_class="RRL")]).rejects] == [
        "too_many_populations"
    ]
    for curve in junk:
        if mending == "corrected":
            assert not turn(scorer, [changed(curve, var_class="CEP")]).rejects
        else:
            scorer.ranker.delete(curve.curve_id, Arrival(0, Version(0, 0, 2**40)))
    assert not turn(scorer, [sawtooth(name, var_class=name) for name in ("RRL", "EB")]).rejects
    expected = {"RRL", "EB", *["CEP"] * (mending == "corrected")}
    assert {key.var_class for key in scorer.ranker.populations} == expected
    assert {name for (name,) in scorer.store.connection.execute("SELECT var_class FROM sums").fetchall()} == expected


@pytest.mark.parametrize("first", [0, 3])
def test_a_place_is_free_within_the_batch_that_empties_it(scorer_with, first):
    scorer, junk = scorer_with(max_populations=3), [sawtooth(str(i), i, var_class=f"junk {i}") for i in range(3)]
    real = [sawtooth(name, var_class=name) for name in ("RRL", "EB", "one too many")]
    curves = [*junk, *(changed(curve, var_class="CEP") for curve in junk), *real]
    assert sum(len(turn(scorer, some).rejects) for some in (curves[:first], curves[first:])) == 1
    assert {key.var_class for key in scorer.ranker.populations} == {"CEP", "RRL", "EB"}


@pytest.mark.parametrize("restarts", [False, True])
def test_peers_hear_that_a_junk_class_has_gone(scorer_with, tmp_path, restarts):
    def peers_of(scorer, partition):
        return Peers((SimpleNamespace(partitions=2), {partition}, None), scorer, "populations")

    with closing(CurveStore(tmp_path / "other.duckdb")) as store:
        scorer = scorer_with()
        other = Scorer(store, scorer.settings, Auditing(audit_cpu=0), Health())
        teller, listener = peers_of(scorer, 0), peers_of(other, 1)
        for var_class in ("junk", "CEP"):
            turn(scorer, [sawtooth(var_class=var_class)])
            listener._apply(told := teller.news(parting=True))
            turn(other, [])
            assert [key.var_class for key in other.ranker.populations] == [var_class]
            if restarts:
                (teller := peers_of(scorer, 0))._apply(told)


def test_junk_bands_give_up_their_places_too(scorer_with):
    ranker = scorer_with(max_populations=2).ranker
    *junk, real = (sawtooth(band=band, points=8) for band in ("x", "y", "g"))
    ranker.process(junk)
    assert not ranker.populations.takes_sparse(real.curve_id)
    ranker.remove([junk[0].curve_id])
    assert ranker.populations.takes_sparse(real.curve_id)


def test_no_notice_or_reject_comes_near_the_brokers_limit(scorer_with):
    scorer = scorer_with(min_population=5, flag_fraction=0.3, group_by=("var_class",))
    names = {"survey": LONGEST, "var_class": LONGEST, "meta": {"text": "\x01" * 2700}}
    bands = star(LONGEST, "outburst", bands=[f"{LONGEST}{i:04}" for i in range(500)], history=30, nights=14)
    curves = [changed(curve, mag=curve.mag - i, **names) for i, curve in enumerate(bands)]
    notices = [*turn(scorer, until(curves, NOW)).changes.notices, *turn(scorer, curves).changes.notices]
    for kind in (Alert, Event):
        assert max(len(stored.message) for stored in notices if isinstance(stored.notice, kind)) < 100_000
    junk = b"\x01" * 2**23
    (reject,) = scorer.score([Message("curves", 0, 0, junk[: 2**19], junk)]).rejects
    assert len(reject.message) < 20_000


def test_an_audits_messages_fit_their_topic_whatever_the_names(scorer_with):
    scorer = scorer_with()
    turn(scorer, survey(2))
    (population,) = scorer.ranker.populations.values()
    population.members.rows = rows = population.rows[np.zeros(10_000, int)]
    rows.curve_id, rows.exact_score[:] = objects([("🔭" * 200,) * 3] * 10_000), 0.5
    assert max(len(value) for _, value in encode_audits(population)) < 8e6


def test_the_store_keeps_only_the_latest_notices_of_a_key(scorer_with):
    scorer = scorer_with(min_population=20)
    flapping, other, *_ = (stored.notice for stored in turn(scorer, survey(60, points=60)).changes.notices)
    for first in range(2, 100, 7):
        scorer.store.write(scorer.apply(replace(flapping, sequence=first + i) for i in range(7)).changes)
    assert [alert.sequence for alert in scorer.store.alerts_of(flapping.curve_id)] == [*range(100)][-KEPT_NOTICES:]
    assert scorer.store.alerts_of(other.curve_id) == [other]
    scorer.reload()
    assert scorer.ranker.outbox.next_sequence(Alert, flapping.key) == 100


def test_a_worker_that_starts_waits_for_a_command_that_has_its_store(tmp_path):
    CurveStore(tmp_path / FILE_NAME).close()
    stop, steps = threading.Event(), []

    def start():
        with worker_starting(tmp_path, stop) as started:
            steps.append(started)

    with closing(open_existing(tmp_path)):
        (worker := threading.Thread(target=start)).start()
        worker.join(0.7)
        steps.append("exported")
    worker.join()
    with worker_starting(tmp_path, stop), pytest.raises(StoreBusy):
        open_existing(tmp_path)
    with closing(open_existing(tmp_path)):
        stop.set()
        start()
    assert steps == ["exported", True, False]
