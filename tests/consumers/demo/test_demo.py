"""The demo as a user runs it. tests/test_packaging.py runs it to its end through Kafka."""

import os
import re
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from consumers.cli import main
from consumers.demo import environment, warm_up
from consumers.kafka.feeder import feed
from consumers.kafka.settings import Cluster, Topics
from streamer import Settings, rank, read
from streamer.messages.curves import encode_curve
from streamer.method.reference.score import features
from streamer.simulation import simulate
from tests.kafka_support import local_broker
from tests.support import FOLDWATCH, survey_data, wait_until

ENTRY = re.compile(r"^ *\d+\. (\S+) \(", re.MULTILINE)

ERUPTION = re.compile(r" raised +outburst +(\S+)")


class Demo:
    """A demo in a process of its own, whose temporary files and children can be told from all others."""

    def __init__(self, folder, *flags, **env):
        self.tmp, self._out, self._err = folder / "tmp", folder / "out", folder / "err"
        self.tmp.mkdir()
        env = os.environ | {"TMPDIR": str(self.tmp)} | env
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen([*FOLDWATCH, "demo", *flags], cwd=folder, env=env, stdout=out, stderr=err)

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def await_output(self, pattern):
        def look():
            assert self.process.poll() is None, self.err
            return re.search(pattern, self.out + self.err)

        return wait_until(look, pattern, timeout=300)

    def processes(self):
        """Its own and those that it started, which inherit its TMPDIR. Only Linux lists them."""
        found = []
        for environ in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                if f"TMPDIR={self.tmp}".encode() in environ.read_bytes().split(b"\0"):
                    found.append(int(environ.parent.name))
        return found

    def end(self, number):
        assert list(self.tmp.iterdir())
        self.process.send_signal(number)
        return self.process.wait(120)

    def is_gone(self):
        return not self.processes() and not list(self.tmp.iterdir())


@contextmanager
def running(folder, *flags, **env):
    local_broker().close()  # skips where there is no Kafka
    demo = Demo(folder, *flags, **env)
    try:
        yield demo
    finally:
        demo.process.kill()
        demo.process.wait()


@pytest.fixture
def without_kafka(tmp_path, monkeypatch):
    """The jars have no place to go. No warm-up runs either: this process compiles for itself."""
    (tmp_path / "cache").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(environment, "_WARM_UP", ["true"])
    monkeypatch.chdir(tmp_path)


def test_it_serves_and_takes_more_curves_whatever_the_environment_says_of_kafka(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as decoy:
        address = f"127.0.0.1:{decoy.getsockname()[1]}"
        env = {"FOLDWATCH_BOOTSTRAP": address, "FOLDWATCH_HTTP": address, "FOLDWATCH_STATE": str(tmp_path / "state")}
        env |= {"FOLDWATCH_SASL": "PLAIN", "FOLDWATCH_CURVES_TOPIC": "elsewhere"}
        with running(tmp_path, "--serve", "--stars", "400", "--rate", "1000", **env) as demo:
            url, bootstrap = demo.await_output(r"Review page: (\S+)\n.* --bootstrap (\S+)\n").groups()
            assert ENTRY.search(demo.out) and len(ERUPTION.findall(demo.out)) == 3
            assert "SIM-" in (tmp_path / "foldwatch-demo.html").read_text()
            assert re.search(r"no period or class: (\d); the search got \1 periods and \1 classes right", demo.out)

            odd = list(simulate(405, seed=1, odd_share=1))[400:]
            feed([star.curve for star in odd], Cluster(bootstrap=bootstrap), Topics())
            demo.await_output("listed +SIM-000040[1-5]")
            wait_until(lambda: "\nfoldwatch_curves_total 705.0" in httpx.get(f"{url}/metrics").text, "all to be scored")

            assert demo.end(signal.SIGTERM) == 0
            assert demo.is_gone()
        decoy.setblocking(False)
        with pytest.raises(BlockingIOError):
            decoy.accept()
    assert not (tmp_path / "state").exists()
    assert "\x1b" not in demo.out + demo.err


@pytest.mark.parametrize(
    ("moment", "number"), [("Starting Apache Kafka", signal.SIGTERM), ("Streaming", signal.SIGINT)]
)
def test_a_signal_leaves_no_process_and_no_file(tmp_path, moment, number):
    with running(tmp_path, "--rate", "1") as demo:
        demo.await_output(moment)
        assert demo.end(number) == 130
        assert demo.is_gone()
    assert "Traceback" not in demo.err
    assert not list(tmp_path.glob("*.html"))


def test_nor_does_a_kill(tmp_path):
    with running(tmp_path) as demo:
        wait_until(lambda: list(demo.tmp.glob("*/data")), "Kafka to write")
        demo.end(signal.SIGKILL)
        wait_until(demo.is_gone, "the watchdogs to clean up")


def test_without_kafka_it_says_so_first_and_lists_the_planted_stars_on_one_screen(without_kafka, capsys):
    assert main(["demo", "--rate", "1e6", "--report", "found.html"]) == 0
    out, err = capsys.readouterr()
    assert "without Kafka" in err.splitlines()[0]
    assert err.count("Kafka") == err.splitlines()[0].count("Kafka")
    assert "1,500 simulated stars" in Path("found.html").read_text()

    odd = {star.curve.object_id for star in simulate(1500) if star.oddity}
    (planted, found), (ordinary, others) = (
        map(int, re.search(rf"^{name} +(\d+) +(\d+)", out.replace(",", ""), re.MULTILINE).groups())
        for name in ("any oddity", "nothing")
    )
    assert (planted, ordinary) == (len(odd), 1500 - len(odd))
    assert found >= 0.95 * planted and others <= 3
    assert out.startswith(f"Shortlist: {found + others} of 1,500 stars")
    assert odd >= set(ENTRY.findall(out)) != set()
    assert sorted(ERUPTION.findall(out)) == sorted({f"SIM-{n:07}" for n in range(1, 1501)} - odd)[:60:20]
    assert out.count(" raised ") == 3
    sent, periods, classes = map(
        int, re.search(r"or class: (\d+); the search got (\d+) periods and (\d+)", out).groups()
    )
    assert sent >= 12 and min(periods, classes) >= sent - 1
    assert len((out + err).splitlines()) <= 30
    assert not re.search(r"10\^|to one|\de-\d", out)


def test_the_page_is_served_at_the_address_that_is_asked_for(without_kafka, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address, answers = f"127.0.0.1:{free.getsockname()[1]}", []
    monkeypatch.setattr(
        "consumers.demo.routes.InProcess.serve", lambda _: answers.append(httpx.get(f"http://{address}"))
    )
    assert main(["demo", "--serve", "--http", address, "--stars", "30"]) == 0
    assert [answer.status_code for answer in answers] == [200]
    assert f"Review page: http://{address}\n" in capsys.readouterr().out


def test_a_few_stars_are_examined_all_the_same(without_kafka, capsys):
    assert main(["demo", "--stars", "30"]) == 0
    assert re.search(r"Shortlist: \d+ of 30 stars\n", capsys.readouterr().out)


def test_with_no_shortlist_real_cepheids_end_with_the_audited_ranking_and_the_papers_oddest(without_kafka, capsys):
    path = survey_data("ogle2_lmc_cep.parquet")
    assert main(["demo", str(path), "--band", "I", "--method", "aligned", "--rate", "1e6", "--no-shortlist"]) == 0
    out, err = capsys.readouterr()
    shown = re.findall(r"^ +\d+ +(LMC\S+)", out, re.MULTILINE)
    ranking = rank(read(path, band="I"), "aligned", audit=True, settings=Settings(shortlist=False))
    assert shown == ranking.to_arrow()["object_id"].to_pylist()[:6]
    assert shown[0] == "LMC_SC17_70123"
    assert "simulated" not in out + err


@pytest.mark.parametrize(("usable", "status"), [(3, 0), (0, 1)])
def test_curves_that_cannot_be_used_are_accounted_for(without_kafka, capsys, usable, status):
    stars = [*simulate(usable), *simulate(2, points=8)]
    Path("few.jsonl").write_bytes(b"\n".join(encode_curve(star.curve) for star in stars))
    assert main(["demo", "few.jsonl"]) == status
    assert "rejected 2 as too_few_points" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["absent.csv"], "there is no file or folder absent.csv"),
        (["cache"], "cache"),
        (["--report", "absent/demo.html"], "there is no folder absent"),
        (["--report", "demo.csv"], "a report is HTML"),
        (["--stars", "0"], "stars must be at least 1"),
        (["--seed=-1"], "seed must be at least 0"),
        (["--rate", "0"], "rate must be above 0"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(without_kafka, capsys, flags, complaint):
    assert main(["demo", *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line


def test_working_ahead_compiles_the_very_kernel_that_scoring_needs():
    warm_up.work_ahead()
    ahead = set(features._measure_all.signatures)
    warm_up.warm_up()
    assert set(features._measure_all.signatures) == ahead
    assert len(ahead) == 1
    assert warm_up.is_warm()
