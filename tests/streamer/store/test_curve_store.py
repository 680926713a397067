import dataclasses
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pytest

import streamer
from consumers.runtime.health import Health
from consumers.scorer.routing import Router
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from streamer.engine.table import table_of
from streamer.errors import FoldwatchError
from streamer.messages.alerts import Alert
from streamer.method.paper.centroid import Centroid
from streamer.method.paper.cleaning import clean
from streamer.settings import Settings
from streamer.store.copies import back_up, open_existing, reprocess, restore
from streamer.store.curve_store import FILE_NAME, Changes, CurveStore
from streamer.store.loading import load
from streamer.store.schema import MIGRATIONS
from streamer.store.worker_store import Checkpoint, merged
from tests.curves import changed, messages, survey
from tests.support import ROOT

STARS = survey(150, points=60)
STARS[3] = changed(STARS[3], ra=1.5, dec=-2.0, meta={"a": [1]})
STARS[4] = changed(STARS[4], time=None, phase=STARS[4].time / STARS[4].period % 1, period=None, mag_err=None)
STARS[5] = changed(STARS[5], instrument=np.resize(["north", "", "south"], len(STARS[5].time)))
CHECKPOINT = Checkpoint({0: 100, 1: 50}, {("alerts", 0): 7})
ALIGNED = Settings(method="aligned")


@pytest.fixture
def scorer(tmp_path):
    """Has scored and audited the stars in two partitions, and written all of it."""
    with closing(CurveStore(tmp_path / FILE_NAME)) as store:
        scorer = Scorer(store, ALIGNED, Auditing(), Health())
        scorer.router = Router(partitions=2)
        store.write(scorer.score(messages(STARS, 2)).changes)
        store.write(scorer.close().changes)
        store.write(Changes(), CHECKPOINT)
        yield scorer


def same_ranking(*rankers):
    for ranker in rankers:
        ranker.shortlist.examinations.complete()
    one, other = (table_of(ranker).to_pydict() for ranker in rankers)
    for column in ("score", "fast_score"):
        assert one.pop(column) == pytest.approx(other.pop(column), rel=1e-6)
    assert one == other


def test_a_loaded_ranker_is_the_one_that_was_stored(scorer):
    updates = [changed(curve, mag=curve.mag + 1) for curve in STARS[:20]] + STARS[20:30]
    scorer.store.write(scorer.score(messages(updates, 2)).changes)
    scorer.ranker.populations.settle()
    loaded = load(scorer.store, ALIGNED)
    scorer.examiner.abandon()
    same_ranking(loaded, scorer.ranker)
    assert table_of(loaded)["exact_score"].null_count == 20
    assert loaded.flags.last == scorer.ranker.flags.last
    (population,) = loaded.populations.values()
    assert scorer.store.sums() == {(partition, population.key): sums for partition, sums in population.sums.items()}


def test_points_come_back_in_the_order_asked_whether_written_or_not(scorer):
    unwritten = changed(STARS[0], object_id="new")
    scorer.score(messages([unwritten], 2))
    points, extras = scorer.store.get(np.array([4, 150, 3, 5]))
    expected = clean([STARS[4], unwritten, STARS[3], STARS[5]], 20).points
    for field in dataclasses.fields(points):
        np.testing.assert_array_equal(getattr(points, field.name), getattr(expected, field.name), strict=True)
    assert extras == [(None, None, None), (None, None, None), (1.5, -2.0, {"a": [1]}), (None, None, None)]


def test_a_lost_partition_takes_its_stars_and_alerts_along(scorer):
    assert not scorer.store.keep_only([0, 1])
    assert scorer.store.keep_only([1])
    loaded, kept = (
        load(scorer.store, ALIGNED),
        {c.curve_id for c in STARS if scorer.router.home(c.curve_id.star_id) == 1},
    )
    assert set(loaded.populations.by_curve) == kept
    assert set(loaded.flags.last) == kept & set(scorer.ranker.flags.last)
    assert scorer.store.checkpoint() == CHECKPOINT._replace(source={1: 50})


def test_a_store_can_change_method(scorer):
    scorer.store.connection.execute("UPDATE curves SET features = '' WHERE serial % 2 = 0")
    expected = streamer.rank(STARS, "auto", audit=True).to_arrow()
    assert table_of(load(scorer.store, Settings()))["score"].to_numpy() == pytest.approx(expected["score"], rel=1e-5)


def test_other_preprocessing_is_refused_until_the_points_are_processed_again(scorer, tmp_path):
    wider, alerts = dataclasses.replace(ALIGNED, box_width=0.03), scorer.store.latest(Alert, 1000)
    with pytest.raises(FoldwatchError, match=r"foldwatch reprocess --state \S+ --box-width 0.03"):
        scorer.store.use(wider)
    assert reprocess(scorer.store, wider) == 150
    with closing(open_existing(tmp_path)) as store:
        store.use(wider)
        loaded = load(store, wider)
        fresh = streamer.rank(STARS, settings=wider).to_arrow()
        assert table_of(loaded).sort_by("object_id")["fast_score"] == fresh.sort_by("object_id")["fast_score"]
        assert (store.latest(Alert, 1000), store.checkpoint()) == (alerts, CHECKPOINT)
        assert list(store.sums().values()) == list(next(iter(loaded.populations.values())).sums.values())


def test_a_backup_restores_whole_and_overwrites_no_store(scorer, tmp_path):
    back_up(scorer.store, tmp_path / "it's.backup")
    restore(tmp_path / "it's.backup", tmp_path / "new")
    with closing(open_existing(tmp_path / "new")) as store:
        same_ranking(load(store, store.settings), scorer.ranker)
        assert store.checkpoint() == CHECKPOINT
    with pytest.raises(FoldwatchError, match="already holds a store"):
        restore(tmp_path / "it's.backup", tmp_path / "new")


def test_a_worker_starts_from_the_stored_centroids(scorer):
    scorer.store.connection.execute("UPDATE sums SET sums = list_transform(sums, lambda value: 2 * value)")
    (before,), (after,) = scorer.ranker.populations.values(), load(scorer.store, ALIGNED).populations.values()
    assert after.centroid.mean == pytest.approx(2 * before.centroid.mean)


def test_the_centroids_follow_a_change_of_grouping(scorer):
    (before,) = scorer.ranker.populations.values()
    for group_by in (("var_class",), ALIGNED.group_by):
        scorer.store.use(settings := dataclasses.replace(ALIGNED, group_by=group_by))
        (after,) = load(scorer.store, settings).populations.values()
        assert (after.centroid, after.key == before.key) == (before.centroid, group_by == ALIGNED.group_by)


def test_the_manuals_query_gives_the_centroids_of_a_backup(scorer, tmp_path):
    back_up(scorer.store, tmp_path / "a.duckdb")
    manual = (ROOT / "docs/how-to/operations.md").read_text(encoding="utf-8")
    with duckdb.connect(tmp_path / "a.duckdb", read_only=True) as connection:
        ((var_class, band, count, mean),) = connection.execute(
            re.search(r"```sql\n(.*?)```", manual, re.S)[1]
        ).fetchall()
    (population,) = scorer.ranker.populations.values()
    assert (var_class, band, count) == ("CEP", "I", 150)
    assert mean == pytest.approx(population.centroid.mean)


def test_a_file_that_is_no_backup_restores_nothing(tmp_path):
    (tmp_path / "notes.txt").write_text("hello\n" * 5000)
    with pytest.raises(FoldwatchError, match=r"notes\.txt"):
        restore(tmp_path / "notes.txt", tmp_path / "state")
    assert not list((tmp_path / "state").iterdir())


def test_a_second_process_is_refused(scorer):
    code = "import sys, pathlib, streamer.store.database as d; d.open_database(pathlib.Path(sys.argv[1]), ())"
    done = subprocess.run([sys.executable, "-c", code, scorer.store.path], capture_output=True, text=True, cwd=ROOT)
    assert "another process is using" in done.stderr


def test_a_newer_format_is_refused(scorer):
    scorer.store.connection.execute("UPDATE facts SET value = '99' WHERE name = 'format'")
    scorer.store.close()
    with pytest.raises(FoldwatchError, match=r"format 99, newer .* upgrade Foldwatch"):
        CurveStore(scorer.store.path)


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_store_of_each_format_opens_whole(version, tmp_path):
    """Each script is a dump of a small store of simulated stars, as the release with that format wrote it."""
    with duckdb.connect(tmp_path / FILE_NAME) as connection:
        connection.execute((Path(__file__).parent / f"format_{version}.sql").read_text(encoding="utf-8"))
    with closing(open_existing(tmp_path)) as store:
        ranker = load(store, store.settings)
        table = table_of(ranker).to_pydict()
        assert None not in table["exact_score"]
        (star,) = filter(ranker.flags.standing, ranker.populations.by_curve)
        assert len(table["object_id"]) == 4
        assert table["flagged"] == [name == star.object_id for name in table["object_id"]]
        assert [alert.status for alert in store.alerts_of(star)] == ["flagged", "confirmed"]
        assert store.get(np.arange(4))[0].counts.tolist() == ranker.populations.by_curve[star].rows.n_points.tolist()
        assert list(store.sums().values()) == [Centroid.of(ranker.populations.by_curve[star].rows.shape)]
        assert store.checkpoint().source == {0: 4}


def test_examinations_are_taken_back_in_steps_while_curves_come_and_go(scorer, monkeypatch):
    monkeypatch.setattr("streamer.engine.examinations._LOADED_AT_ONCE", 40)
    scorer.reload()
    examinations = scorer.ranker.shortlist.examinations
    assert (len(examinations.stars), examinations.loading) == (40, True)
    gone, grown = [curve for curve in STARS if curve.curve_id.star_id not in examinations.stars][:2]
    scorer.ranker.remove([gone.curve_id])
    scorer.replay(messages([changed(grown, mag=grown.mag + 1), changed(gone, object_id="new")], 2))
    assert [examinations.next_job() for _ in range(6)] == [None] * 6  # each star is visited twice
    examinations.adopt(examinations.next_job().run())  # the class's judge
    job = examinations.next_job()
    assert sorted(candidate.star.object_id for candidate, _ in job.candidates) == sorted([grown.object_id, "new"])
    assert len(examinations.stars) == len(STARS) - 1
    assert list(scorer.store.take_changes().examinations.values()) == [None]  # that of the star that has gone


def test_turns_that_are_written_together_leave_what_they_would_one_by_one(tmp_path):
    def stored(name, together):
        with closing(CurveStore(tmp_path / name / FILE_NAME)) as store:
            scorer, turns = Scorer(store, ALIGNED, Auditing(audit_cpu=0), Health()), []
            updates = [changed(star, mag=star.mag[::-1]) for star in STARS[:40]]
            stream = messages([*STARS, *updates, *STARS[:10]])
            for start in range(0, len(stream), 50):
                turns += [scorer.score(stream[start : start + 50]).changes, scorer.close().changes]
            for changes in [merged(Changes(), turns)] if together else turns:
                store.write(changes, CHECKPOINT)
            assert not store.has_changes
            ranker = load(store, ALIGNED)
            notices = sorted((notice.TOPIC, notice.key, notice.sequence) for notice in store.last_notices())
            return repr(table_of(ranker).to_pylist()), store.sums(), notices, len(list(store.examinations()))

    assert stored("together", True) == stored("apart", False)
