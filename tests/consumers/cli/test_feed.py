"""`foldwatch feed` against Apache Kafka."""

import re
import signal
import subprocess
import threading

import numpy as np
import pytest

from consumers.cli import main
from consumers.kafka import feeder
from consumers.kafka.feeder import feed
from streamer.curve import MAX_POINTS, Curve
from streamer.errors import FoldwatchError
from streamer.messages.curves import decode_curve, encode_curve
from tests.support import FOLDWATCH, ROOT, wait_until


def curve(name, points=3, band="I"):
    time = np.arange(points, dtype=float)
    return Curve(object_id=name, var_class="CEP", band=band, period=2.5, time=time, mag=15 + time)


def save(path, curves):
    path.write_bytes(b"\n".join(map(encode_curve, curves)))
    return str(path)


def published(kafka):
    return {record.key.decode(): record.value for record in kafka.read(kafka.topics.curves_topic)}


def test_files_arrive_keyed_by_star_and_a_huge_curve_is_named(kafka, tmp_path, capsys, caplog):
    wanted = [curve("a/1"), curve("b")]
    path = save(tmp_path / "t.jsonl", [*wanted, curve("b", band="V")])
    (huge := tmp_path / "huge.dat").write_text("1 15\n" * (MAX_POINTS + 1))
    flags = ["--bootstrap", kafka.cluster.bootstrap, "--curves-topic", kafka.topics.curves_topic, "--partitions", "2"]
    assert main(["feed", str(huge), path, "--band", "I", "--class", "X", "--period", "1", *flags]) == 0
    assert published(kafka) == {str(each.curve_id): encode_curve(each) for each in wanted}
    assert capsys.readouterr().out == f"Sent 2 curves to {kafka.topics.curves_topic}\n"
    assert "Did not send 1 curve too large for a message: /huge/I has 100,001 points" in caplog.text


def test_known_types_travel_with_the_curves(kafka, tmp_path):
    (known := tmp_path / "vsx.csv").write_text("name,type\na,CEP(B)\n")
    flags = ["--bootstrap", kafka.cluster.bootstrap, "--curves-topic", kafka.topics.curves_topic]
    assert main(["feed", save(tmp_path / "t.jsonl", [curve("a"), curve("b")]), "--known", str(known), *flags]) == 0
    sent = {key: decode_curve(value).meta for key, value in published(kafka).items()}
    assert sent == {"/a/I": {"subtype": "CEP(B)"}, "/b/I": None}


def test_a_bad_name_or_a_failing_source_costs_no_other_curve(kafka):
    def damaged():
        yield from (curve("\udce9"), curve("a"))
        raise FoldwatchError("damaged")

    with pytest.raises(FoldwatchError, match="damaged"):
        feed(damaged(), kafka.cluster, kafka.topics)
    assert [decode_curve(value).object_id for value in published(kafka).values()] == ["a"]


def test_ctrl_c_delivers_what_it_says_was_sent(kafka, tmp_path):
    command = [*FOLDWATCH, "feed", save(tmp_path / "t.jsonl", map(curve, map(str, range(5000)))), "--rate", "20"]
    kafka.create(kafka.topics.curves_topic)
    with subprocess.Popen(command, env=kafka.env, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: published(kafka), "the first curve")
            process.send_signal(signal.SIGINT)
            output, _ = process.communicate(timeout=90)
        finally:
            process.kill()
    assert process.returncode == 130
    assert int(re.fullmatch(r"Stopped after sending ([\d,]+) .*\n", output)[1].replace(",", "")) == len(
        published(kafka)
    )


def test_the_rate_is_kept_and_a_stall_is_not_made_up_in_a_burst(monkeypatch):
    class Clock(threading.Event):
        now = 0.0

        def monotonic(self):
            return self.now

        def wait(self, seconds):
            self.now += max(seconds, 0)

    clock, moments = Clock(), []
    monkeypatch.setattr(feeder, "time", clock)
    for number in feeder._paced(range(6), 2, clock):
        moments.append(clock.now)
        clock.now += 10 if number == 2 else 0.125
    assert moments == pytest.approx([0, 0.5, 1, 11, 11.4, 11.9])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "PATH is required"),
        (["absent"], "there is no file or folder"),
        (["x", "--rate", "0"], "rate must be above"),
    ],
)
def test_mistakes_are_told_before_kafka_is_needed(capsys, arguments, message):
    assert main(["feed", *arguments]) == 1
    assert message in capsys.readouterr().err
