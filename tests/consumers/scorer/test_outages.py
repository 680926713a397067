"""Workers whose broker is absent, frozen or killed."""

import os
import signal
from contextlib import closing, contextmanager

import pytest

from tests.faults.evidence import await_drained, breaches
from tests.faults.fleet import Fleet
from tests.faults.harness import run
from tests.faults.traffic import stars
from tests.kafka_support import Kafka, local_broker

# A worker that waited for either of these would outlast the test's patience.
ENDLESS = ("--session-timeout", 300, "--broker-timeout", 3600)


@pytest.fixture(scope="module")
def own_broker():
    """Each test starts it when it needs it."""
    with closing(local_broker(properties={"group.min.session.timeout.ms": "2000"})) as broker:
        yield broker


@contextmanager
def frozen(broker):
    os.kill(broker.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(broker.pid, signal.SIGCONT)


def test_a_service_waits_for_its_broker_and_a_drain_does_not(own_broker, tmp_path):
    own_broker.kill()
    with Fleet(Kafka(own_broker), tmp_path, traps=False, broker_timeout=1, session_timeout=30) as fleet:
        service, drain, stopped = fleet.add().start(), fleet.add().start("--until-idle"), fleet.add().start(*ENDLESS)
        drain.wait(1)
        cause = f"cannot reach Kafka at {own_broker.bootstrap} in 1 s: connection refused"
        assert drain.log.splitlines()[-1] == f"foldwatch run: {cause}"
        stopped.until(lambda: "connecting" in stopped.get("/readyz")[1], "it to look for the broker")
        stopped.stop()

        service.says(f"{cause}; trying again")
        assert service.get("/readyz") == (503, f"connecting to Kafka at {own_broker.bootstrap}\n")
        assert service.get("/healthz")[0] == 200
        own_broker.start()
        fleet.send(stars(10))
        await_drained(fleet.kafka)


def test_no_worker_hangs_on_a_frozen_broker(own_broker, tmp_path):
    own_broker.start()
    with (
        Fleet(Kafka(own_broker), tmp_path / "idle") as idle_fleet,
        Fleet(Kafka(own_broker), tmp_path / "busy") as busy_fleet,
        Fleet(Kafka(own_broker), tmp_path / "drain") as drain_fleet,
    ):
        idle, busy, drain = idle_fleet.add().start(), busy_fleet.add(), drain_fleet.add()
        for fleet, worker, flags in (
            (busy_fleet, busy, ENDLESS),
            (drain_fleet, drain, ("--until-idle", "--broker-timeout", 3)),
        ):
            fleet.send(stars(10))
            worker.arm("scoring", "dawdle")
            worker.start(*flags).await_trap()
        idle_fleet.await_sharing([idle])

        with frozen(own_broker):
            busy.signal(signal.SIGTERM)
            busy.release()
            drain.release()
            idle.until(lambda: "has not answered" in idle.get("/readyz")[1], "it to miss the broker")
            assert (idle.get("/healthz")[0], idle.ready, idle.metric("ready")) == (200, False, 0)
            busy.wait()
            drain.wait(1)
            assert f"Kafka at {own_broker.bootstrap}" in drain.log.splitlines()[-1]

        idle_fleet.await_sharing([idle])
        for fleet, worker in ((idle_fleet, idle), (busy_fleet, busy.start())):
            fleet.send(stars(5, seed=1))
            await_drained(fleet.kafka)
            assert worker.metric("population_size") == (5 if worker is idle else 10)


def test_a_session_that_the_broker_refuses_is_explained(own_broker, tmp_path):
    own_broker.start()
    with Fleet(Kafka(own_broker), tmp_path, session_timeout=1) as fleet:
        worker = fleet.add().start()
        worker.wait(1)
        assert "refuses --session-timeout 1" in worker.log


def test_the_guarantees_hold_when_the_broker_is_killed(own_broker, tmp_path):
    own_broker.start()
    assert breaches(run(own_broker, tmp_path, ["broker killed"], seed=3, method="auto")) == {}
