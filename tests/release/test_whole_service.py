"""The latest release runs `fold`, `search`, `run` and `notify`, and today's code goes on from all that they left."""

import json
import shutil
from collections import Counter
from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pyarrow.parquet as pq
import pytest

from consumers.cli import main
from streamer.messages.curves import decode_curve, encode_curve
from tests import period_support
from tests.alert_support import DEC, RA, detection, ztf_alert
from tests.curves import changed, survey
from tests.event_support import only
from tests.faults.evidence import breaches_among
from tests.kafka_support import Kafka
from tests.notify_support import Hook
from tests.release.stars import fading, two_modes
from tests.release.trees import LATEST, TODAY, released

ORDINARY = survey(110, points=80, odd_share=0)
DOUBLED = changed(ORDINARY[0], period=2 * ORDINARY[0].period)
(UNLABELLED,) = period_support.withheld(period_support.stars(1, 2, bands="g", visits=80)[0])
NIGHTS = np.arange(60)
MAGS = 14 + 0.3 * np.sin(2 * np.pi * NIGHTS / 0.57)
UNTIL_IDLE = ("--until-idle", "--http", "127.0.0.1:0")


class Observatory:
    """Topics and folders. In each `round` a fading star, a searched one and two of `fold`'s get more points."""

    def __init__(self, broker, folder, hook):
        self.kafka, self.folder, self.hook, self.round = Kafka(broker, partitions=2), folder, hook, 0
        self.env = self.kafka.env | {"FOLDWATCH_MIN_PERIOD": "0.1", "FOLDWATCH_TO": f"team={hook.url}"}
        self.env |= {"no_proxy": "127.0.0.1"}
        rows = (f"ZTF{number},RRab,0.57,{RA + number - 1},{DEC}\n" for number in (1, 2))
        (folder / "catalog.csv").write_text("object_id,var_class,period,ra,dec\n" + "".join(rows))

    @property
    def points(self):
        """ZTF2 has too few for the release to publish, so its history alone holds them."""
        folded = {"ZTF1": 36 + 4 * self.round, "ZTF2": 10 if self.round < 2 else 16 + 4 * self.round}
        return folded | {UNLABELLED.object_id: 60 + 2 * self.round, "fading": len(self._fading.time)}

    @property
    def _fading(self):
        return fading((0, 14, 30, 35, 40)[self.round])[0]

    def next_round(self, state, first=()):
        """The commands that take it from the survey to the chat. Today's `fold` never sees the release's alerts."""
        before, self.round = ({}, 0) if first else (self.points, self.round + 1)
        topic = f"{self.kafka.group}.survey{int(self.round > 1)}"
        for star in ("ZTF1", "ZTF2"):
            if len(new := NIGHTS[before.get(star, 0) : self.points[star]]):
                alert = ztf_alert(star, [detection(2_460_000.7 + night, MAGS[night]) for night in new])
                self.kafka.send(topic, [(None, alert)])
        curves = [*first, self._fading, only(UNLABELLED, slice(self.points[UNLABELLED.object_id]))]
        (fed := self.folder / f"curves-{self.round}.jsonl").write_bytes(b"\n".join(map(encode_curve, curves)))
        state = self.folder / state
        return [
            ["feed", fed, "--find-periods"],
            [
                "fold",
                "--topic",
                topic,
                "--catalog",
                self.folder / "catalog.csv",
                "--state",
                state / "fold",
                *UNTIL_IDLE,
            ],
            ["search", "--state", state / "search", *UNTIL_IDLE],
            ["run", "--state", state / "run", *UNTIL_IDLE],
            ["notify", "--from-start", "--no-plots", "--per-minute=60000", "--status", "listed,raised", *UNTIL_IDLE],
        ]

    def messages(self, role):
        return [json.loads(record.value) for record in self.kafka.read(self.kafka.topics.of(role))]

    def export(self, state):
        assert main(["export", "--state", str(self.folder / state), "--out", str(self.folder / "now.parquet")]) == 0
        return pq.read_table(self.folder / "now.parquet").to_pylist()


def printed(kafka, *command):
    """The JSON lines of one of today's commands."""
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(StringIO()) as output:
        for name, value in kafka.env.items():
            patch.setenv(name, value)
        assert main([*map(str, command), "--json"]) == 0
    return [json.loads(line) for line in output.getvalue().splitlines()]


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    """The backups are older than the stores, and one verdict is newer than both."""
    release, folder = released(LATEST), tmp_path_factory.mktemp("observatory")
    with Hook() as hook:
        site = Observatory(broker, folder, hook)
        verdicts = ["verdicts", "--survey", "simulated", "--reviewer", "ada"]
        release.run(
            *site.next_round("store", first=[DOUBLED, *ORDINARY[1:], *two_modes()]),
            *(["backup", "--state", folder / "store" / name, "--out", folder / name] for name in ("run", "fold")),
            [*verdicts, DOUBLED.object_id, "--accept-period", repr(ORDINARY[0].period)],
            [*verdicts, two_modes()[0].object_id, "--give", "interesting", "--note", '=two, "modes"\nσ'],
            env=site.env,
        )
        export = ["export", "--state", folder / "store" / "run", "--out", folder / "then.parquet"]
        release.run(*site.next_round("store"), export, env=site.env)
        shutil.copytree(folder / "store" / "run", folder / "untouched")
        release.run(
            [*verdicts, "fading", "--episode", site.messages("events")[0]["episode_id"], "--give", "boring"],
            ["verdicts", "--save", folder / "verdicts.csv"],
            env=site.env,
        )
        site.then = {role: site.messages(role) for role in ("alerts", "shortlist", "events", "verdicts", "periods")}
        assert all(site.then.values()) and "ended" not in [event["status"] for event in site.then["events"]]
        yield site


def held_in(messages, fields):
    """Today's messages may have more fields than the release's."""
    return sorted(json.dumps([message[field] for field in fields], sort_keys=True) for message in messages)


def test_the_workers_store_opens_whole(site):
    """Scores are the method's of the day, and so are reasons once a worker has examined the stars again."""
    columns = ["survey", "object_id", "band", "var_class", "period", "n_points", "flagged", "diagnosis", "shortlisted"]
    columns += ["exact_score", "verdict", "period_source", "class_source", "period_confidence", "class_confidence"]
    then = pq.read_table(site.folder / "then.parquet").to_pylist()
    assert held_in(site.export("untouched"), columns) == held_in(then, columns)
    assert all(any(row[column] for row in then) for column in ("flagged", "shortlisted", "verdict"))


@pytest.mark.parametrize("role", ["alerts", "shortlist", "events"])
def test_subscribers_read_every_notice_of_the_release(site, role):
    read, fields = printed(site.kafka, role, "--from-start", "--until-idle"), list(site.then[role][0])
    names = [field for field in fields if not isinstance(site.then[role][0][field], list)]
    assert set(held_in(read, names)) >= set(held_in(site.then[role], names))
    assert all(message.keys() >= set(fields) for message in read)


def test_verdicts_are_read_from_the_topic_and_from_a_saved_file(site, broker):
    fields = ["survey", "object_id", "episode_id", "verdict", "note", "period", "var_class", "reviewer"]
    loaded = printed(Kafka(broker), "verdicts", "--load", site.folder / "verdicts.csv")
    assert held_in(loaded, fields) == held_in(site.then["verdicts"], fields)
    assert held_in(printed(site.kafka, "verdicts"), fields) == held_in(loaded, fields)


@pytest.mark.parametrize("start", ["store", "backup", "empty folder"])
def test_the_services_go_on(site, start):
    names = ("run", "fold") if start == "backup" else ()
    restoring = (["restore", site.folder / name, "--state", site.folder / start / name] for name in names)
    TODAY.run(*restoring, *site.next_round(start), env=site.env)

    rows = site.export(f"{start}/run")
    notices = {role: site.messages(role) for role in ("alerts", "shortlist", "events")}
    assert breaches_among(notices, rows) == {}
    points = {curve.object_id: len(curve.time) for curve in (*ORDINARY, *two_modes())} | site.points
    assert sorted((row["object_id"], row["n_points"]) for row in rows) == sorted(points.items())
    assert site.messages("rejects") == []

    row = {row["object_id"]: row for row in rows}
    assert row[DOUBLED.object_id]["period"] == ORDINARY[0].period
    assert row[two_modes()[0].object_id]["verdict"] == "interesting"
    assert any(row[entry["object_id"]]["shortlisted"] for entry in site.then["shortlist"])
    episode = [event for event in notices["events"] if event["episode_id"] == site.then["events"][0]["episode_id"]]
    assert episode[-1]["status"] == "ended"

    records = site.kafka.read(site.kafka.topics.curves_topic)
    curves = [decode_curve(record.value) for record in records if not record.headers]
    for star in ("ZTF1", "ZTF2"):
        last = [curve for curve in curves if curve.object_id == star][-1]
        assert list(last.mag) == pytest.approx(MAGS[: site.points[star]], abs=1e-4)
    searched = [(len(curve.time), curve.period) for curve in curves if curve.object_id == UNLABELLED.object_id]
    assert searched == [(60 + 2 * number, site.then["periods"][0]["period"]) for number in range(site.round + 1)]

    news = [notice for role in ("shortlist", "events") for notice in notices[role]]
    assert Counter(site.hook.stars) == Counter(n["object_id"] for n in news if n["status"] in ("listed", "raised"))
