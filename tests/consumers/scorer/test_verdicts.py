"""Verdicts reach every worker through Kafka, and what a reviewer accepts holds until it is undone."""

import json
import shutil
from contextlib import closing

import pyarrow.parquet as pq
import pytest

import streamer
from consumers.cli import main
from consumers.kafka.clients import admin
from consumers.kafka.feeder import feed
from consumers.kafka.verdicts import Logged, publish_verdicts, standing_verdicts
from consumers.runtime.health import Health
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from consumers.scorer.verdict_book import VerdictBook
from streamer.engine.table import table_of
from streamer.engine.versions import Version
from streamer.errors import FoldwatchError
from streamer.messages.alerts import Alert
from streamer.messages.entries import Entry
from streamer.messages.verdicts import Verdict
from streamer.settings import Settings
from streamer.simulation import simulate
from streamer.store.curve_store import CurveStore
from tests.curves import changed, messages, survey
from tests.faults.evidence import await_drained
from tests.faults.fleet import Fleet
from tests.support import schema, wait_until

ORDINARY = survey(130, points=80, odd_share=0)
TRUE, MISFILED = ORDINARY[:2]
DOUBLED = changed(TRUE, period=2 * TRUE.period, period_confidence=0.5)
TWO_MODES = [
    changed(star.curve, object_id=f"two-{number}")
    for number, star in enumerate(simulate(100, 1, points=120, classes=["CEP"], odd_share=1))
    if star.oddity == "second period"
]
CURVES = [DOUBLED, *ORDINARY[1:]]


def on(curve, **said):
    return Verdict(object_id=curve.object_id, survey=curve.survey, **said)


def row_of(curve, rows):
    return next(row for row in rows if row["object_id"] == curve.object_id)


@pytest.fixture
def scorer(tmp_path):
    with closing(CurveStore(tmp_path / "stars.duckdb")) as store:
        scorer = Scorer(store, Settings(method="aligned"), Auditing(audit_cpu=0), Health())
        yield scorer
        scorer.examiner.abandon()


def settle(scorer, curves=()):
    """The table after a turn and a close, and the statuses of the notices that these issued on the doubled star."""
    notices = []
    for step in (lambda: scorer.score(messages(curves)), scorer.close):
        scorer.store.write(changes := step().changes)
        notices += [notice for _, notice, _ in changes.notices if notice.object_id == TRUE.object_id]
    for notice in notices:
        schema(type(notice).__name__.lower()).validate(json.loads(notice.encode()))
    return table_of(scorer.ranker).to_pylist(), {(type(notice), notice.status) for notice in notices}


def test_an_accepted_period_clears_the_star_outlasts_its_update_and_can_be_undone(scorer):
    rows, _ = settle(scorer, CURVES)
    before = row_of(TRUE, rows)
    assert (before["flagged"], before["reason"], before["period_source"]) == (True, "wrong_period", "found")

    scorer.verdicts.record(on(TRUE, verdict="boring", period=TRUE.period))
    rows, notices = settle(scorer)
    assert notices == {(Alert, "retracted"), (Entry, "withdrawn")}
    wanted = {"period": TRUE.period, "period_source": "accepted", "period_confidence": None, "verdict": "boring"}
    assert row_of(TRUE, rows).items() >= (wanted | {"flagged": False, "shortlisted": False}).items()
    assert sum(row["verdict"] is not None for row in rows) == 1

    scorer.reload()
    shorter = changed(DOUBLED, time=DOUBLED.time[1:], mag=DOUBLED.mag[1:], mag_err=DOUBLED.mag_err[1:])
    rows, notices = settle(scorer, [shorter])
    assert row_of(TRUE, rows).items() >= (wanted | {"n_points": before["n_points"] - 1}).items() and not notices

    scorer.reload()
    scorer.verdicts.record(on(TRUE))
    rows, notices = settle(scorer)
    assert notices >= {(Alert, "flagged"), (Entry, "listed")}
    assert all(row_of(TRUE, rows)[name] == before[name] for name in (*wanted, "flagged", "reason"))
    assert scorer.store.verdicts() == {}


def test_a_curve_moves_as_its_producer_gave_it_and_a_folded_one_keeps_its_period(scorer):
    folded = changed(MISFILED, time=None, phase=MISFILED.time / MISFILED.period % 1)
    for curve in (DOUBLED, folded):
        scorer.verdicts.record(on(curve, period=1.5, var_class="RRL"))
    rows, _ = settle(scorer, [DOUBLED, folded])
    assert [(row_of(c, rows)["period"], row_of(c, rows)["var_class"]) for c in (DOUBLED, folded)] == [
        (1.5, "RRL"),
        (folded.period, "RRL"),
    ]
    (copy,) = scorer.move([DOUBLED.curve_id], own=()).copies
    assert json.loads(copy.value).items() >= {"period": DOUBLED.period, "var_class": "CEP"}.items()


def test_the_book_keeps_the_topics_order_whichever_it_hears_of_first():
    book, key = VerdictBook({}), on(TRUE).key
    book._take([Logged(key, on(TRUE, verdict="boring"), Version(1000, 0, 6))])
    book._take([Logged(key, on(TRUE, verdict="artefact"), Version(2000, 0, 5))])
    assert book.standing[key].verdict == "boring"
    book.keep_in("verdicts")
    with pytest.raises(FoldwatchError, match="not saved"):
        book.record(on(TRUE))


@pytest.fixture
def command(kafka, capsys, monkeypatch):
    for name, value in kafka.env.items():
        monkeypatch.setenv(name, value)

    def run(*arguments, expect=0):
        status, printed = main(list(map(str, arguments))), capsys.readouterr()
        assert status == expect, printed
        return printed.err if expect else printed.out

    return run


def test_the_command_gives_lists_saves_and_loads(kafka, command, tmp_path):
    topic = kafka.topics.verdicts_topic
    kafka.send(kafka.topics.shortlist_topic, [(key, b"") for key in (b"a/V1", b"a/V2", b"b/V2")])
    kafka.send(topic, [(b"a/V1", b"no verdict"), (b"/V3", b'{"object_id": "V3", "note": "x"}'), (b"/V3", None)])
    command("verdicts", "V1", "--give", "artefact", "--reviewer", "ada")
    command("verdicts", "V1", "--note", "=1+1, \x1b[2J", "--accept-period", 0.5, "--reviewer", "bob")
    assert command("verdicts").startswith('a V1: artefact, period 0.5 d, "=1+1, \\x1b[2J" (ada, bob, 20')
    assert "needs a survey: one of a, b" in command("verdicts", "V2", "--give", "boring", expect=1)
    assert "positive number of days" in command("verdicts", "V1", "--accept-period", -1, expect=1)
    assert "name the stars" in command("verdicts", "--undo", expect=1)

    standing = command("verdicts", "--json")
    schema("verdict").validate(json.loads(standing))
    command("verdicts", "--save", tmp_path / "saved.csv")
    assert "undone" in command("verdicts", "V1", "--undo") and command("verdicts") == ""
    command("verdicts", "--load", tmp_path / "saved.csv")
    assert command("verdicts", "--json") == standing
    command("verdicts", "V1", "--give", "boring", "--reviewer", "eve")
    assert command("verdicts", "--load", tmp_path / "saved.csv").startswith("a V1: boring")  # the file's is older
    assert kafka.configs(topic)["cleanup.policy"] == "compact"


def test_a_topic_that_is_deleted_is_mended_from_the_store_but_an_undo_holds(kafka, command, tmp_path):
    def delete_topic():
        with admin(kafka.cluster) as client:
            client.delete_topics([topic])
            wait_until(lambda: topic not in client.list_topics(), "the topic to go")

    def published():
        return {key: verdict.verdict for key, verdict in standing_verdicts(kafka.cluster, kafka.topics).items()}

    topic, third = kafka.topics.verdicts_topic, ORDINARY[2]
    feed(ORDINARY[:3], kafka.cluster, kafka.topics)
    command("verdicts", *(curve.object_id for curve in ORDINARY[:3]), "--survey", TRUE.survey, "--give", "boring")
    with Fleet(kafka, tmp_path) as fleet:
        worker = fleet.add().start()
        await_drained(kafka)
        delete_topic()
        wait_until(lambda: len(published()) == 3, "the running worker to mend the topic")
        command("verdicts", third.object_id, "--survey", TRUE.survey, "--give", "interesting")
        wait_until(lambda: row_of(third, worker.export())["verdict"] == "interesting", "it to follow the new topic")
        fleet.stop([worker])

        delete_topic()
        command("verdicts", MISFILED.object_id, "--survey", TRUE.survey, "--undo")
        publish_verdicts([on(third, verdict="boring", issued_at="2001")], kafka.cluster, topic, restored=True)
        worker.start("--until-idle").wait()
    assert published() == {on(TRUE).key: "boring", on(third).key: "interesting"}
    with closing(CurveStore(worker.state / "stars.duckdb")) as store:
        assert store.verdicts() == standing_verdicts(kafka.cluster, kafka.topics)


def test_workers_learn_alike_and_follow_the_topic_through_a_restart_and_a_lost_disk(kafka, command, tmp_path):
    def table(*source):
        command("export", "--out", tmp_path / "out.parquet", *source)
        return pq.read_table(tmp_path / "out.parquet")

    def learned(table):
        rows = [row for row in table.sort_by("priority").to_pylist() if row["object_id"].startswith("two-")]
        return [
            (row["object_id"], row["priority"], row["moved_by"]) for row in rows if row["reason"] == "several_modes"
        ]

    def exported(*source):
        rows = table(*source).to_pylist()
        first, second = row_of(TRUE, rows), row_of(MISFILED, rows)
        return first["period"], first["verdict"], second["var_class"], second["verdict"]

    accepted = TRUE.period, "boring", "RRL", "interesting"
    ranking = streamer.rank([*CURVES, *TWO_MODES], "aligned")
    liked = {learned(ranking.to_arrow())[-1][0]: "interesting"}
    ranking.learn(liked)
    feed([*CURVES, *TWO_MODES], kafka.cluster, kafka.topics)
    with Fleet(kafka, tmp_path) as fleet:
        _, second = workers = [fleet.add().start() for _ in range(2)]
        fleet.await_sharing(workers)
        await_drained(kafka)
        command("verdicts", *liked, "--survey", TRUE.survey, "--give", "interesting")
        wait_until(lambda: learned(table()) == learned(ranking.to_arrow()), "both workers to learn as a scan does")
        for worker in workers:
            assert any(row["moved_by"] and not row["verdict"] for row in worker.export())

        said = [on(TRUE, verdict="boring", period=TRUE.period), on(MISFILED, verdict="interesting", var_class="RRL")]
        publish_verdicts(said, kafka.cluster, kafka.topics.verdicts_topic)
        wait_until(lambda: exported() == accepted, "the verdicts to take effect")
        assert [worker.metric("verdicts") for worker in workers] == [3, 3]

        feed([DOUBLED, MISFILED], kafka.cluster, kafka.topics)
        await_drained(kafka)
        fleet.stop(workers)
        shutil.rmtree(second.state)
        second.start("--until-idle").wait()
        assert exported("--state", second.state) == accepted

        command("verdicts", TRUE.object_id, MISFILED.object_id, "--survey", TRUE.survey, "--undo")
        second.start("--until-idle").wait()
        assert exported("--state", second.state) == (DOUBLED.period, None, "CEP", None)
