"""`foldwatch notify` between a real Kafka and web servers on loopback."""

import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from datetime import time as TimeOfDay

import httpx
import numpy as np
import pytest

from consumers.kafka.clients import discard, producer
from consumers.notify import sender
from consumers.notify.sender import next_digest
from consumers.notify.service import notify
from consumers.notify.settings import Filter, NotifySettings
from streamer.errors import FoldwatchError
from tests.notify_support import SECRET, Hook, entry, event
from tests.support import FOLDWATCH, ROOT, wait_until

DOWN, BAD = (503, {}, ""), (400, {}, "")


@pytest.fixture(autouse=True)
def _brief_waits(monkeypatch):
    monkeypatch.setattr(sender, "FIRST_WAIT", 0.005)


def publish(kafka, *news, at=None, aborted=()):
    """In transactions, as a worker does. `at` is in seconds since 1970."""
    kafka.create(kafka.topics.shortlist_topic, kafka.topics.events_topic)
    writer = producer(kafka.cluster, transactional_id=kafka.group)
    try:
        writer.init_transactions()
        for batch, end in ((aborted, writer.abort_transaction), (news, writer.commit_transaction)):
            if batch:
                writer.begin_transaction()
                for one in batch:
                    stamp = at and round(1000 * at)
                    writer.send(kafka.topics.of(one.TOPIC), one.encode(), one.key.encode(), None, 0, stamp)
                writer.flush()
                end()
    finally:
        discard(writer)


def settings(kafka, *to, **options):
    usual = {"from_start": True, "plots": False, "per_minute": 60_000, "http": "127.0.0.1:0"}
    return NotifySettings(to=to, cluster=kafka.cluster, topics=kafka.topics, group=kafka.group, **usual | options)


def send_waiting(kafka, *to, **options):
    return notify(settings(kafka, *to, until_idle=True, **options), threading.Event())


@contextmanager
def running(kafka, *to, **options):
    with ThreadPoolExecutor(1) as thread:
        end = thread.submit(notify, settings(kafka, *to, **options), stop := threading.Event())
        try:
            yield
        finally:
            stop.set()
            end.result()


def test_a_new_target_begins_now_and_then_misses_nothing_and_repeats_nothing(kafka, hook):
    publish(kafka, entry("old"))
    assert send_waiting(kafka, f"team={hook.url}", from_start=False) == "Messages sent: 0 to team"
    publish(kafka, entry("a"), entry("b", status="withdrawn"), entry("c", var_class="EB"), aborted=[entry("never")])
    kafka.send(kafka.topics.shortlist_topic, [(b"junk", b"{"), (b"gone", None)])
    publish(kafka, event("d"))
    options = {"from_start": False, "wanted": Filter(var_class=("RRL", "CEP"))}
    assert send_waiting(kafka, f"team={hook.url}/a-new-token", **options) == "Messages sent: 2 to team"
    assert send_waiting(kafka, f"team={hook.url}") == "Messages sent: 0 to team"
    assert sorted(hook.stars) == ["a", "d"]


def test_retries_keep_the_order_the_pace_and_the_wait_that_is_asked_for(kafka, hook):
    publish(kafka, *map(entry, "abc"))
    hook.answers += [(500, {}, ""), (429, {"Retry-After": "1"}, ""), (200, {}, ""), (413, {}, "")]
    send_waiting(kafka, hook.url, per_minute=300, plots=True)
    assert hook.stars == ["a", "b", "c"]
    assert [len(message["attachments"]) for message in hook.taken] == [1, 0, 1]  # b was too large with its plot
    assert all(np.diff([request.at for request in hook.requests]) >= [0.2, 1, 0.2, 0.2, 0.2])


def test_a_target_that_is_down_holds_up_no_other_and_gets_all_later(kafka, hook):
    publish(kafka, *map(entry, "abc"))
    with Hook() as flaky:
        flaky.answers.append(flaky.usual)
        flaky.usual = DOWN
        with pytest.raises(FoldwatchError, match=r"^flaky does not take a message \(it answered 503\); the next run"):
            send_waiting(kafka, f"flaky={flaky.url}", hook.url)
        assert (flaky.stars, hook.stars) == (["a"], ["a", "b", "c"])
        flaky.usual = hook.usual
        send_waiting(kafka, hook.url, f"flaky={flaky.url}")
        assert flaky.stars == hook.stars == ["a", "b", "c"]


def test_a_message_that_is_refused_for_good_is_set_aside_but_not_all_of_them(kafka, hook, caplog):
    publish(kafka, *map(entry, "abc"))
    hook.answers += [hook.usual, BAD, BAD]  # with its plot, and without
    assert send_waiting(kafka, f"team={hook.url}", plots=True) == "Messages sent: 2 to team (1 set aside)"
    assert hook.stars == ["a", "c"]
    assert re.search(r"team refuses a message for good \(it answered 400\).*object_id=b", caplog.text)

    publish(kafka, *(entry(f"S{number}") for number in range(12)))
    usual, hook.usual = hook.usual, BAD
    with pytest.raises(FoldwatchError, match="the next run goes on from it"):
        send_waiting(kafka, f"team={hook.url}")
    hook.usual = usual
    send_waiting(kafka, f"team={hook.url}")
    assert hook.stars[2:] == ["S10", "S11"]


def test_a_topic_that_is_deleted_is_followed_from_its_new_start(kafka, hook, caplog):
    publish(kafka, *map(entry, "abc"), event("d"))
    with running(kafka, hook.url):
        wait_until(lambda: len(hook.stars) == 4, "the first messages")
        kafka.delete(kafka.topics.shortlist_topic)
        kafka.topics = replace(kafka.topics, partitions=1)
        publish(kafka, *map(entry, "efghi"))  # more than before, so that the old position is a valid one
        wait_until(lambda: len(hook.stars) >= 9, "those of the new topic")
        kafka.delete(kafka.topics.events_topic)
        wait_until(lambda: caplog.text.count("was deleted") >= 2, "it to notice")
    kafka.delete(kafka.topics.shortlist_topic)
    publish(kafka, entry("j"), event("k"))
    send_waiting(kafka, hook.url, from_start=False)
    assert sorted(hook.stars) == list("abcdefghijk")


def test_an_event_does_not_wait_behind_a_long_shortlist(kafka, hook):
    publish(kafka, *(entry(f"S{number}", bands=[]) for number in range(1000)))
    with running(kafka, hook.url, per_minute=600):
        wait_until(lambda: hook.stars, "the first entry")
        publish(kafka, event("urgent"))
        before = len(hook.stars)
        wait_until(lambda: "urgent" in hook.stars, "the event")
    assert hook.stars.index("urgent") < before + 50


def test_a_digest_waits_for_its_time_and_one_that_was_missed_goes_out_at_the_start(kafka, hook, caplog):
    caplog.set_level("INFO")
    in_twelve_hours = f"{datetime.fromtimestamp(time.time() + 43_200, UTC):%H:%M}"
    publish(kafka, entry("a"), entry("brief"), event("b"), entry("brief", status="withdrawn"), at=time.time() - 86_400)
    with running(kafka, hook.url, digest=in_twelve_hours):
        wait_until(lambda: hook.taken, "yesterday's digest")
        publish(kafka, entry("c"))
        metrics = re.search(r"serving (\S+)", caplog.text)[1] + "/metrics"
        wait_until(lambda: re.search(r'outcome="wanted".* 4\.0', httpx.get(metrics).text), "c to be read")
    assert [message["title"] for message in hook.taken] == ["Foldwatch: 1 event and 1 entry"]
    send_waiting(kafka, hook.url, digest=in_twelve_hours)
    send_waiting(kafka, hook.url, digest=in_twelve_hours)
    assert [re.findall(r"object_id=(\w+)", message["message"]) for message in hook.taken] == [["b", "a"], ["c"]]


def test_a_digest_goes_out_when_its_time_comes(kafka, hook, monkeypatch):
    monkeypatch.setattr(sender, "next_digest", lambda after, _: after + 1.5)
    with running(kafka, hook.url, digest="07:30"):
        publish(kafka, entry("a"), entry("b"), at=(written := time.time()))
        wait_until(lambda: hook.taken, "the digest")
        assert time.time() >= written + 1.499
    assert [message["title"] for message in hook.taken] == ["Foldwatch: 2 entries"]


@pytest.mark.parametrize(("now", "due"), [("01T07:29", "01T07:30"), ("01T07:30", "02T07:30"), ("01T23:59", "02T07:30")])
def test_the_next_digest(now, due):
    now, due = (datetime.fromisoformat(f"2026-03-{moment}Z").timestamp() for moment in (now, due))
    assert next_digest(now, TimeOfDay(7, 30)) == due


def test_the_command_shows_an_outage_without_its_secret_and_a_kill_loses_nothing(kafka, hook, tmp_path):
    publish(kafka, *map(entry, "abc"))
    hook.answers.append(hook.usual)
    usual, hook.usual = hook.usual, DOWN
    command = [*FOLDWATCH, "notify", "--from-start", "--per-minute", "6000", "--http", "127.0.0.1:0"]
    env = kafka.env | {"FOLDWATCH_TO": f"team={hook.url}"}

    @contextmanager
    def process(name):
        with (log := tmp_path / name).open("w") as file:
            started = subprocess.Popen(command, env=env, cwd=ROOT, stdout=file, stderr=file)
        try:
            url = wait_until(lambda: re.search(r"serving (\S+)", log.read_text()), "its address")[1]
            with closing(httpx.Client(base_url=url)) as client:
                yield started, client
        finally:
            started.kill()
            started.wait()
        assert SECRET not in log.read_text()

    with process("first") as (_, client):
        wait_until(
            lambda: "team: it does not take a message (it answered 503)" in client.get("/readyz").text, "unready"
        )
        assert (client.get("/readyz").status_code, client.get("/healthz").status_code) == (503, 200)
        metrics = client.get("/metrics").text
        assert SECRET not in metrics
        assert {
            'failing{target="team"} 1.0',
            'messages_total{target="team"} 1.0',
            'lag_messages{target="team"} 3.0',
        } <= {line.removeprefix("foldwatch_notify_") for line in metrics.splitlines()}
    hook.usual = usual
    with process("second") as (started, client):
        wait_until(lambda: len(hook.stars) == 3 and client.get("/readyz").status_code == 200, "the rest")
        started.send_signal(signal.SIGTERM)
        assert started.wait(60) == 0
    assert hook.stars == ["a", "b", "c"]
    assert "Messages sent: 2 to team" in (tmp_path / "second").read_text()
