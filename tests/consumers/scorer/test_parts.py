"""`export --bootstrap`, `status` and the pages see several workers as one service."""

import json
import signal

import httpx
import pyarrow.parquet as pq
import pytest

from consumers.cli import main
from consumers.kafka.feeder import feed
from tests.curves import changed, survey
from tests.faults.evidence import await_drained
from tests.faults.fleet import Fleet
from tests.support import wait_until

CURVES = [changed(curve, band=band) for curve in survey(120, points=60) for band in "VI"]


@pytest.fixture
def command(kafka, capsys, monkeypatch):
    for name, value in kafka.env.items():
        monkeypatch.setenv(name, value)

    def run(*arguments, expect=0):
        status, printed = main(list(map(str, arguments))), capsys.readouterr()
        assert status == expect, printed
        return printed

    return run


def test_the_whole_is_exported_and_shown_and_a_missing_part_is_named(kafka, command, tmp_path):
    out = tmp_path / "whole.parquet"
    feed(CURVES, kafka.cluster, kafka.topics)
    idle = json.loads(command("status", "--json", "--max-lag", 10, expect=1).out)
    assert sum(partition["lag"] for partition in idle["partitions"]) == len(CURVES)
    assert idle["problems"] == [
        f"no worker of the group {kafka.group} is running",
        "partitions 0, 1, 2 lag by over 10 messages",
    ]
    assert "no worker" in command("export", "--out", out, expect=1).err

    with Fleet(kafka, tmp_path, session_timeout=60) as fleet:
        first, second = workers = [fleet.add().start() for _ in range(2)]
        fleet.await_sharing(workers)
        await_drained(kafka)
        command("export", "--out", out, "--stars", stars := tmp_path / "stars.parquet")
        by_star = pq.read_table(stars).to_pydict()
        assert by_star["priority"] == list(range(1, 121)) and set(by_star["bands"]) == {"I,V"}
        command("export", "--stars", stars, "--state", first.state)
        assert set(pq.read_table(stars)["object_id"].to_pylist()) == {row["object_id"] for row in first.export()}
        rows = pq.read_table(out).to_pylist()
        assert sorted((row["object_id"], row["band"]) for row in rows) == sorted(c.curve_id[1:] for c in CURVES)
        assert [row["percentile"] for row in rows] == sorted(row["percentile"] for row in rows)
        status = json.loads(command("status", "--json").out)
        assert sorted(worker["partitions"] for worker in status["workers"]) == sorted(w.partitions for w in workers)
        assert [
            (population["band"], population["curves"]) for population in sorted(status["populations"], key=str)
        ] == [
            ("I", 120),
            ("V", 120),
        ]
        assert "Nothing needs attention" in command("status").out
        urls = {tuple(worker["partitions"]): worker["url"] for worker in status["workers"]}

        def api(worker, path="stars", **body):
            url = f"{urls[tuple(worker.partitions)]}/api/{path}"
            return httpx.request("POST" if body else "GET", url, json=body or None, timeout=120, trust_env=False).json()

        assert [(found["total"], found["missing"]) for found in map(api, workers)] == [(len(CURVES), None)] * 2
        theirs = second.export()[0]
        given = api(first, "verdicts", survey=theirs["survey"], object_id=theirs["object_id"], verdict="boring")
        wait_until(lambda: api(second, "verdicts")["verdicts"] == [given], "the verdict to reach the star's worker")

        second.signal(signal.SIGKILL)
        lost = ", ".join(map(str, second.partitions))
        error = command("export", "--out", out, "--broker-timeout", 2, expect=1).err
        assert f"partitions {lost} of 3 are missing" in error and "does not answer at http://127.0.0.1:" in error
        assert sorted(pq.read_table(out)["object_id"].to_pylist()) == sorted(row["object_id"] for row in first.export())
        found = api(first)
        assert found["total"] == len(first.export()) and f"partitions {lost} of 3 are missing" in found["missing"]
        assert "does not answer" in command("status", expect=1).out
        command("export", "--stars", stars, "--state", second.state)
        stopped = pq.read_table(stars)
        assert 0 < len(stopped) == 120 - found["total"] / 2 and stopped["fitted_period_err"].null_count == 0
        assert json.loads(stopped.schema.metadata[b"settings"])["method"] == "aligned"


def test_status_names_a_misconfigured_topic(kafka, command):
    kafka.create_plain(kafka.topics.curves_topic, {})
    assert "cleanup.policy=compact" in command("status", expect=1).out
